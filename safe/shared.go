package safe

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// A Manifest is all that it takes to read one shared object, with no home.
type Manifest struct {
	// Number rises with each change. The highest is the newest.
	Number  uint64
	Name    string
	Size    int64
	SHA256  []byte
	Holders []Holder

	body *manifestBody // A pointer, as it has keys.
}

// Open checks that the owner signed a sealed manifest for this key, and opens it.
func (k LinkKey) Open(sealed []byte) (Manifest, error) {
	end := len(sealed) - ed25519.SignatureSize
	if end < manifestHeader || !ed25519.Verify(k.Owner(), k.signed(sealed[:end]), sealed[end:]) {
		return Manifest{}, errors.New("the manifest is not signed by the link's owner")
	}
	if sealed[0] != manifestFormat {
		return Manifest{}, fmt.Errorf("the manifest has format %d; upgrade p2cstore", sealed[0])
	}
	plain, err := k.box().Open(sealed[manifestHeader:end], sealed[:manifestHeader])
	if err != nil {
		return Manifest{}, fmt.Errorf("the manifest: %w", err)
	}
	body, err := record.Decode[manifestBody](plain)
	if err != nil || !body.possible() {
		return Manifest{}, errors.New("the manifest is malformed, or of a newer p2cstore")
	}
	return Manifest{binary.BigEndian.Uint64(sealed[1:]), body.Name, body.Size, body.SHA256, body.Holders, &body}, nil
}

// possible refuses what no writer could have made: the owner may be a stranger.
func (b manifestBody) possible() bool {
	if checkName(b.Name) != nil || len(b.SHA256) != sha256.Size || b.Size < 0 || b.Size > maxObjectSize ||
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
		if c.Size < 1 || c.Size > left || stored != seal.SealedSize(c.Size) {
			return false
		}
		left -= c.Size
	}
	return left == 0
}

// Read returns the object's bytes from offset on, each frame only once it has
// been authenticated. sources are by backend.
func (m Manifest) Read(ctx context.Context, sources map[replica.ID]replica.Source, offset int64) io.ReadCloser {
	r := &sharedReader{contents: m.body.Contents}
	for len(r.contents) > 0 && offset >= r.contents[0].Size {
		offset, r.contents = offset-r.contents[0].Size, r.contents[1:]
	}
	r.at = offset
	var extents []replica.Extent
	skip := offset / seal.FrameSize * seal.SealedFrameSize
	for _, content := range r.contents {
		for _, e := range content.Extents {
			if skip < e.Length {
				extents = append(extents, replica.Extent{Segment: e.Segment, Offset: e.Offset + skip, Length: e.Length - skip})
			}
			skip = max(0, skip-e.Length)
		}
		skip = 0
	}
	r.sealed = replica.ReadFrom(ctx, sources, m.body.Safe, m.body.Segments, extents)
	return r
}

type sharedReader struct {
	sealed   io.ReadCloser
	contents []sharedContent // what is left
	at       int64           // in the first of them
	frames   *seal.Frames    // of the first of them
	buffer   [seal.SealedFrameSize]byte
	plain    []byte
	err      error
}

func (r *sharedReader) Read(p []byte) (int, error) {
	if len(r.plain) == 0 && r.err == nil {
		r.err = r.openFrame()
	}
	n := copy(p, r.plain)
	r.plain = r.plain[n:]
	return n, r.err
}

func (r *sharedReader) Close() error { return r.sealed.Close() }

func (r *sharedReader) openFrame() (err error) {
	if len(r.contents) == 0 {
		return io.EOF
	}
	c, number := r.contents[0], r.at/seal.FrameSize
	if r.frames == nil {
		if r.frames, err = seal.NewFrames(c.ID, c.Key, nil); err != nil {
			return err
		}
	}
	source := io.Reader(r.sealed)
	if len(c.Inline) > 0 {
		source = bytes.NewReader(c.Inline)
	}
	plain, err := readFrame(source, r.buffer[:], r.frames, c.Size, number)
	if err != nil {
		return err
	}
	r.plain = plain[r.at%seal.FrameSize:]
	if r.at += int64(len(r.plain)); r.at == c.Size {
		r.contents, r.at, r.frames = r.contents[1:], 0, nil
	}
	return nil
}
