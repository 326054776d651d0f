package safe

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
	"github.com/p2cstore/p2cstore/safe/internal/zip"
)

// A LinkManifest is all that it takes to read one shared object, with no home.
type LinkManifest struct {
	// Number rises with each change. The highest is the newest.
	Number  uint64
	Name    string
	Size    int64
	SHA256  []byte
	Holders []Holder

	body *linkBody // A pointer, as it has keys.
}

// Open checks that the owner signed a sealed manifest for this key, and opens it.
func (k LinkKey) Open(sealed []byte) (LinkManifest, error) {
	end := len(sealed) - ed25519.SignatureSize
	if end < linkHeader || !ed25519.Verify(k.Owner(), k.signed(sealed[:end]), sealed[end:]) {
		return LinkManifest{}, errors.New("the manifest is not signed by the link's owner")
	}
	if sealed[0] != linkFormat {
		return LinkManifest{}, fmt.Errorf("the manifest has format %d; upgrade p2cstore", sealed[0])
	}
	plain, err := k.box().Open(sealed[linkHeader:end], sealed[:linkHeader])
	if err != nil {
		return LinkManifest{}, fmt.Errorf("the manifest: %w", err)
	}
	body, err := record.Decode[linkBody](plain)
	if err != nil || !body.possible() {
		return LinkManifest{}, errors.New("the manifest is malformed, or of a newer p2cstore")
	}
	return LinkManifest{binary.BigEndian.Uint64(sealed[1:]), body.Name, body.Size, body.SHA256, body.Holders, &body}, nil
}

// possible refuses what no writer could have made: the owner may be a stranger.
func (b linkBody) possible() bool {
	if checkName(b.Name) != nil || len(b.SHA256) != sha256.Size || b.Size < 0 || b.Size > record.MaxObjectSize ||
		slices.ContainsFunc(b.Segments, func(s replica.Segment) bool { return s.Check() != nil }) {
		return false
	}
	sizes := map[replica.ID]int64{}
	for _, segment := range b.Segments {
		sizes[segment.ID] = segment.Size
	}
	left := b.Size
	for _, c := range b.Contents {
		stored := int64(len(c.Inline))
		for _, e := range c.Extents {
			if len(c.Inline) > 0 || e.Offset < 0 || e.Length < 1 || e.Length > sizes[e.Segment]-e.Offset {
				return false
			}
			stored += e.Length
		}
		if slice := c.slice(); !slice.Possible() || slice.Length > left || stored != seal.SealedSize(c.Size) {
			return false
		}
		left -= c.slice().Length
	}
	return left == 0
}

// Read returns the object's bytes from offset on, each frame only once it has
// been authenticated. sources are by backend.
func (m LinkManifest) Read(ctx context.Context, sources map[replica.ID]replica.Source, offset int64) io.ReadCloser {
	var slices []record.Slice
	for _, content := range m.body.Contents {
		slices = append(slices, content.slice())
	}
	spans := planRead(slices, offset, max(0, m.Size-offset))
	var extents []replica.Extent
	for i, content := range m.body.Contents[len(slices)-len(spans):] {
		if from, _ := spans[i].sealedRange(); len(content.Inline) == 0 {
			extents = append(extents, cutExtents(content.Extents, from, math.MaxInt64)...)
		}
	}
	sealed := replica.ReadFrom(ctx, sources, m.body.Safe, m.body.Segments, extents)
	return struct {
		io.Reader
		io.Closer
	}{&plainReader{sealed: sealed, codec: new(zip.Codec), buffer: new(frameBuffer), spans: spans, open: func(slice record.Slice) (*seal.Frames, error) {
		return seal.NewFrames(slice.Content, slice.Key, nil)
	}}, sealed}
}
