package safe

import (
	"bytes"
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"path"
	"slices"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

const (
	linkFormat = 1
	// A sealed manifest starts with its format and its number.
	linkHeader = 1 + 8
	// With this, a sealed manifest stays under 32 MiB.
	maxManifestBody = 31 << 20
)

// ErrShareEnded means that a share was ended, or its object deleted or overwritten.
var ErrShareEnded = errors.New("the share has ended")

// A Holder is a peer that serves a link.
type Holder struct {
	Peer   string   `cbor:"1,keyasint"`
	Addrs  []string `cbor:"2,keyasint,omitempty"`
	Routes []Route  `cbor:"3,keyasint,omitempty"`
}

// A Route is a backend whose shards a Holder serves.
type Route struct {
	Backend replica.ID `cbor:"1,keyasint"`
	// Marker is empty if the holder is that backend, and set if it is a proxy.
	Marker string `cbor:"2,keyasint,omitempty"`
}

type linkBody struct {
	Name     string            `cbor:"1,keyasint"`
	Size     int64             `cbor:"2,keyasint,omitempty"`
	SHA256   []byte            `cbor:"3,keyasint"`
	Safe     replica.ID        `cbor:"4,keyasint"`
	Contents []sharedContent   `cbor:"5,keyasint,omitempty"`
	Segments []replica.Segment `cbor:"6,keyasint,omitempty"`
	Holders  []Holder          `cbor:"7,keyasint,omitempty"`
}

type sharedContent struct {
	ID      replica.ID       `cbor:"1,keyasint"`
	Size    int64            `cbor:"2,keyasint"`
	Key     []byte           `cbor:"3,keyasint"` // not wrapped
	Inline  []byte           `cbor:"4,keyasint,omitempty"`
	Extents []replica.Extent `cbor:"5,keyasint,omitempty"`
	Zip     *record.Zip      `cbor:"6,keyasint,omitempty"`
}

// slice is all of the content, with its key not wrapped.
func (c sharedContent) slice() record.Slice {
	slice := record.Slice{Content: c.ID, Size: c.Size, Length: c.Size, Key: c.Key, Inline: c.Inline, Zip: c.Zip}
	slice.Length = slice.PlainSize()
	return slice
}

// A Publication is what peers need to serve a share.
type Publication struct {
	// Sealed is the manifest, which only the share's key opens.
	Sealed []byte
	// Stamp is the same for publications that say the same.
	Stamp [seal.KeySize]byte
	// Blobs are the shards that a reader may need, by backend.
	Blobs map[replica.ID][]string

	segments []replica.Segment
}

// ReadableFrom says whether the shards on some backends give the whole object.
func (p Publication) ReadableFrom(has func(backend replica.ID) bool) bool {
	return !slices.ContainsFunc(p.segments, func(s replica.Segment) bool { return !s.ReadableFrom(has) })
}

// Publish describes where a share's object lies now. If that has changed, it
// first logs a higher number for the manifest. A home that may lack part of a
// log publishes nothing, and takes no object for deleted.
func (s *Store) Publish(ctx context.Context, share Share, holders []Holder) (Publication, error) {
	if share.Ended {
		return Publication{}, ErrShareEnded
	}
	if err := s.state.upToDate(); err != nil {
		return Publication{}, err
	}
	safe := s.safeOf(share.record.Safe)
	if safe == nil {
		return Publication{}, ErrShareEnded
	}
	body, err := safe.describe(ctx, *share.record)
	if err != nil {
		return Publication{}, err
	}
	p := Publication{Blobs: map[replica.ID][]string{}}
	for _, segment := range body.Segments {
		p.segments = append(p.segments, segment)
		for _, shard := range segment.Held() {
			p.Blobs[shard.Backend] = append(p.Blobs[shard.Backend], shard.Blob())
		}
	}
	for _, holder := range holders {
		holder.Routes = slices.DeleteFunc(slices.Clone(holder.Routes), func(r Route) bool { return p.Blobs[r.Backend] == nil })
		body.Holders = append(body.Holders, holder)
	}
	plain := record.Encode(body)
	if len(plain) > maxManifestBody {
		return p, fmt.Errorf("%w: the list of its shards is longer than %d MiB", ErrCannotShare, maxManifestBody>>20)
	}
	number, err := s.numberManifest(ctx, share, plain)
	if err != nil {
		return p, err
	}
	p.Sealed = share.Key.seal(s.identity, number, plain)
	p.Stamp = [seal.KeySize]byte(seal.Derive(share.Key.secret[:], slices.Concat(p.Sealed[:linkHeader], plain), "link stamp"))
	return p, nil
}

// upToDate fails while the mirrors may know of changes that the index lacks.
func (s *Safe) upToDate() error {
	status := s.log.Status()
	if err := cmp.Or(status.Writable(), s.knowsAll()); err != nil || status.CaughtUp {
		return err
	}
	return fmt.Errorf("%w: the log of %s has not been checked against its mirrors", replica.ErrUnavailable, s.title())
}

func (s *Store) numberManifest(ctx context.Context, share Share, plain []byte) (number uint64, err error) {
	digest := sha256.Sum256(plain)
	if bytes.Equal(digest[:], share.record.Digest) {
		return share.record.Number, nil
	}
	err = s.updateShare(ctx, share, func(r *shareRecord) {
		if !bytes.Equal(digest[:], r.Digest) {
			r.Number, r.Digest = r.Number+1, digest[:]
		}
		number = r.Number
	})
	return number, err
}

// describe gathers the keys and the placement of a shared object.
func (s *Safe) describe(ctx context.Context, share shareRecord) (linkBody, error) {
	body := linkBody{Name: path.Base(share.Key.Name), Size: share.Size, SHA256: share.SHA256}
	if err := s.upToDate(); err != nil {
		return body, err
	}
	// Not through find, which would make repair give way as to a client.
	version, err := read(ctx, s, func(v index.View) (record.Version, error) { return v.Latest(ctx, share.Key.Name) })
	if errors.Is(err, index.ErrNone) || err == nil && !share.holds(s, version) {
		return body, ErrShareEnded
	} else if err != nil {
		return body, err
	}
	lane, err := s.laneOf(version)
	if err != nil {
		return body, err
	}
	body.Safe = lane.laneID
	seen := map[replica.ID]bool{}
	for _, slice := range version.Body.Slices {
		if slice.Length != slice.PlainSize() {
			return body, fmt.Errorf("%w: its key would open part of another object too", ErrCannotShare)
		}
		key, err := s.contentKey(slice)
		if err != nil {
			return body, err
		}
		pinned, err := lane.pin(ctx, []span{{&slice, 0, slice.Length}})
		if err != nil {
			return body, err
		}
		defer pinned.release()
		body.Contents = append(body.Contents, sharedContent{slice.Content, slice.Size, key, slice.Inline, pinned.extents, slice.Zip})
		for _, extent := range pinned.extents {
			if seen[extent.Segment] {
				continue
			}
			segment, err := s.store.db.Segment(ctx, lane.laneID, extent.Segment)
			if err != nil {
				return body, err
			}
			// What the owner calls its policies and backends is not the reader's business.
			segment.Policy = ""
			for i := range segment.Layouts {
				segment.Layouts[i].On = ""
			}
			body.Segments, seen[extent.Segment] = append(body.Segments, segment), true
		}
	}
	return body, nil
}

func (k LinkKey) seal(identity ed25519.PrivateKey, number uint64, plain []byte) []byte {
	header := binary.BigEndian.AppendUint64([]byte{linkFormat}, number)
	sealed := slices.Concat(header, k.box().Seal(plain, header))
	return append(sealed, ed25519.Sign(identity, k.signed(sealed))...)
}

func (k LinkKey) box() seal.Box { return seal.NewBox(k.secret[:], "link manifest") }

func (k LinkKey) signed(sealed []byte) []byte {
	token, sum := k.Token(), sha256.Sum256(sealed)
	return slices.Concat([]byte("p2cstore manifest"), token[:], sum[:])
}
