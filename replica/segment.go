package replica

import (
	"errors"
	"fmt"
	"slices"

	"lukechampine.com/blake3"

	"github.com/p2cstore/p2cstore/internal/blobs"
	"github.com/p2cstore/p2cstore/pos"
	"github.com/p2cstore/p2cstore/replica/internal/erasure"
)

const (
	maxSegmentSize = 16 << 20
	maxShards      = 255
	maxLayouts     = 32
)

// A Code is a Reed-Solomon coding: any K of its K+M shards give the segment.
type Code struct {
	K int `cbor:"1,keyasint"`
	M int `cbor:"2,keyasint"`
}

func (c Code) String() string { return fmt.Sprintf("%d+%d", c.K, c.M) }

func (c Code) width() int  { return c.K + c.M }
func (c Code) valid() bool { return c.K >= 1 && c.M >= 0 && c.M < maxShards && c.K <= maxShards-c.M }

// A Segment is up to 16 MiB of ciphertext, and where its shards lie. The
// numbered fields are its record in the log.
type Segment struct {
	Safe    ID       `cbor:"-"`
	ID      ID       `cbor:"1,keyasint"`
	Size    int64    `cbor:"2,keyasint"`
	Policy  string   `cbor:"3,keyasint"`
	Layouts []Layout `cbor:"4,keyasint"`
	// Foreign is set if another member keeps the record, so that it cannot be replaced.
	Foreign bool `cbor:"-"`
}

// A Layout is one coding of a segment over one group of backends.
type Layout struct {
	Code   Code    `cbor:"1,keyasint"`
	On     string  `cbor:"2,keyasint"`
	Shards []Shard `cbor:"3,keyasint"`
}

// A Shard is one of a layout's blobs.
type Shard struct {
	Backend ID       `cbor:"1,keyasint"`
	Name    ID       `cbor:"2,keyasint"`
	Root    pos.Root `cbor:"3,keyasint"`
	Fault   Fault    `cbor:"-"`
}

// A Fault is what this index has found wrong with a shard.
type Fault byte

const (
	faultNone Fault = iota
	faultMissing
	faultDamaged
)

// An Extent is a range of a segment.
type Extent struct {
	Segment ID    `cbor:"1,keyasint"`
	Offset  int64 `cbor:"2,keyasint"`
	Length  int64 `cbor:"3,keyasint"`
}

// Check refuses a record that no writer could have made.
func (s Segment) Check() error {
	if s.Size < 1 || s.Size > maxSegmentSize || len(s.Layouts) == 0 || len(s.Layouts) > maxLayouts {
		return errors.New("segment has no layout or an impossible size")
	}
	for _, layout := range s.Layouts {
		if !layout.Code.valid() || len(layout.Shards) != layout.Code.width() {
			return errors.New("segment has an impossible layout")
		}
	}
	return nil
}

// Shape is the same for segments of one policy whose shards lie on the same
// backends with the same faults. They are equally healthy and need the same
// repair, so that looking after a store costs by shapes, not by segments.
func (s Segment) Shape() ID {
	text := fmt.Appendf(nil, "%q", s.Policy)
	if s.Foreign {
		text = append(text, '!')
	}
	for _, layout := range s.Layouts {
		text = fmt.Appendf(text, "%q%d+%d", layout.On, layout.Code.K, layout.Code.M)
		shards := slices.Clone(layout.Shards)
		slices.SortFunc(shards, func(a, b Shard) int { return a.Backend.Compare(b.Backend) })
		for _, shard := range shards {
			text = append(append(text, shard.Backend[:]...), byte(shard.Fault))
		}
	}
	sum := blake3.Sum256(text)
	return ID(sum[:len(ID{})])
}

// Held lists the shards of all the segment's layouts.
func (s Segment) Held() []HeldShard {
	var held []HeldShard
	for _, layout := range s.Layouts {
		for i := range layout.Shards {
			held = append(held, s.held(layout, i))
		}
	}
	return held
}

func (s Segment) held(layout Layout, i int) HeldShard {
	return HeldShard{Shard: layout.Shards[i], Safe: s.Safe, Segment: s.ID, Size: s.pieceSize(layout)}
}

func (s Segment) pieceSize(layout Layout) int64 { return erasure.PieceSize(s.Size, layout.Code.K) }

func (s Segment) clone() Segment {
	s.Layouts = slices.Clone(s.Layouts)
	for i := range s.Layouts {
		s.Layouts[i].Shards = slices.Clone(s.Layouts[i].Shards)
	}
	return s
}

// A HeldShard is a shard with all that it takes to find and check its blob.
type HeldShard struct {
	Shard
	Safe, Segment ID
	Size          int64 // of the coded bytes
}

// BlobSize returns the space that the shard takes on its backend.
func (h HeldShard) BlobSize() int64 { return h.Size + pos.TrailerSize(h.Size) }

func (h HeldShard) blobName() string { return blobName(h.Safe, h.Name.String()) }

// blobName spreads shards over 256 folders. Given only the start of a name,
// it returns the prefix of all such blobs.
func blobName(safe ID, name string) string {
	folder := safe.String() + blobs.ShardFolder
	if len(name) <= 2 {
		return folder + name
	}
	return folder + name[:2] + "/" + name
}

// Possible says whether a segment could have the extent.
func (e Extent) Possible() bool { return e.within(maxSegmentSize) }

func (e Extent) within(size int64) bool {
	return e.Offset >= 0 && e.Length >= 1 && e.Length <= size-e.Offset
}
