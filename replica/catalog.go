package replica

import (
	"context"
	"iter"
	"math/rand/v2"
	"time"
)

// A Catalog is the record of segments that package safe keeps.
type Catalog interface {
	SegmentCatalog
	ShardCatalog
	OrphanCatalog
	// PinsElsewhere returns what other processes that use the catalog have pinned now.
	PinsElsewhere(ctx context.Context) (Pins, error)
}

// A SegmentCatalog finds segments. A segment is live while something is stored in it.
type SegmentCatalog interface {
	// Segment returns one, or ErrNoSegment.
	Segment(ctx context.Context, safe, id ID) (Segment, error)
	// Shapes groups the live segments.
	Shapes(ctx context.Context) ([]Shape, error)
	// SegmentsOfShape pages through live segments by safe and id, from behind after.
	SegmentsOfShape(ctx context.Context, shape ID, after Segment, limit int) ([]Segment, error)
	// Replace logs new layouts, or returns ErrNoSegment if the segment is
	// condemned, gone or no longer as it was.
	Replace(ctx context.Context, was, now Segment) error
}

// A Shape is a group of segments that Segment.Shape cannot tell apart.
type Shape struct {
	Example Segment
	Count   int64
}

// A ShardCatalog finds the shards that a backend should hold.
type ShardCatalog interface {
	// Shards pages through one safe's shards on a backend by name, from behind after.
	Shards(ctx context.Context, backend, safe, after ID, limit int) ([]HeldShard, error)
	// HasShard says whether any segment names the shard, on whatever backend:
	// two backends may turn out to be one place.
	HasShard(ctx context.Context, safe, name ID) (bool, error)
	// Sample draws n of a backend's coded bytes, each as likely as any other.
	Sample(ctx context.Context, backend ID, n int, random *rand.Rand) ([]SampledByte, error)
	// SetFault records the fault of each shard, and returns how many of them
	// still belong to a segment that is not condemned.
	SetFault(ctx context.Context, fault Fault, shards ...HeldShard) (int, error)
	// Usage returns how many shards and bytes a backend should hold.
	Usage(ctx context.Context, backend ID) (shards, bytes int64, err error)
}

const shardPage = 1000

// shardsOn goes through one safe's shards on a backend by name, from behind after, and reads a page of them at a time.
func (s *Store) shardsOn(ctx context.Context, backend, safe, after ID, pageSize int) iter.Seq2[HeldShard, error] {
	return func(yield func(HeldShard, error) bool) {
		for {
			page, err := s.catalog.Shards(ctx, backend, safe, after, pageSize)
			if err != nil {
				yield(HeldShard{}, err)
			}
			if err != nil || len(page) == 0 {
				return
			}
			for _, shard := range page {
				if !yield(shard, nil) {
					return
				}
				after = shard.Name
			}
		}
	}
}

// A SampledByte is one byte of a shard.
type SampledByte struct {
	HeldShard
	Offset int64
}

// An OrphanCatalog remembers since when blobs have had no segment.
type OrphanCatalog interface {
	// FirstSeen returns when each was first reported, which may be now.
	FirstSeen(ctx context.Context, backend ID, names []ID, now time.Time) ([]time.Time, error)
	// ForgetOrphans drops the record of blobs that are gone.
	ForgetOrphans(ctx context.Context, backend ID, names []ID) error
}
