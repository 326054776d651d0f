package replica

import (
	"context"
	"slices"

	"github.com/p2cstore/p2cstore/internal/parallel"
)

// A SegmentReport shows where a segment lies.
type SegmentReport struct {
	ID        string         `json:"id"`
	Size      int64          `json:"size"`
	State     string         `json:"state"` // healthy, degraded or lost
	Tolerance int            `json:"tolerance"`
	Layouts   []LayoutReport `json:"layouts"`
}

// A LayoutReport is one layout of a SegmentReport.
type LayoutReport struct {
	Code   string        `json:"code"`
	Shards []ShardReport `json:"shards"`
}

// A ShardReport is one shard of a LayoutReport.
type ShardReport struct {
	Backend string `json:"backend"`
	Blob    string `json:"blob"`
	State   string `json:"state"` // ok, offline, missing or damaged
	Size    int64  `json:"size"`
}

// Locate asks each backend whether it has its shard of a pinned segment.
func (s *Store) Locate(ctx context.Context, safe ID, extent Extent) (SegmentReport, error) {
	segment, err := s.segmentOf(ctx, safe, extent)
	if err != nil {
		return SegmentReport{}, err
	}
	report := SegmentReport{ID: segment.ID.String(), Size: segment.Size}
	for _, layout := range segment.Layouts {
		shards := make([]ShardReport, len(layout.Shards))
		parallel.Each(layout.Shards, func(i int, _ Shard) {
			shard := segment.held(layout, i)
			m := s.view().backend(shard.Backend)
			err := statShard(ctx, m, shard)
			if fault := faultOf(err); fault != faultNone {
				s.blame(ctx, fault, shard)
				layout.Shards[i].Fault = fault
			}
			shards[i] = ShardReport{m.Name, shard.blobName(), shardState(layout.Shards[i].Fault, err), shard.BlobSize()}
		})
		report.Layouts = append(report.Layouts, LayoutReport{layout.Code.String(), shards})
	}
	state, tolerance := s.view().classify(s.policyOf(segment), segment)
	report.State, report.Tolerance = string(state), max(0, tolerance)
	return report, ctx.Err()
}

func shardState(fault Fault, err error) string {
	switch {
	case fault == faultMissing:
		return "missing"
	case fault == faultDamaged:
		return "damaged"
	case err != nil:
		return "offline"
	}
	return "ok"
}

// Whole says whether every shard is where it should be.
func (r SegmentReport) Whole() bool {
	return !slices.ContainsFunc(r.Layouts, func(layout LayoutReport) bool {
		return slices.ContainsFunc(layout.Shards, func(shard ShardReport) bool { return shard.State != shardState(faultNone, nil) })
	})
}
