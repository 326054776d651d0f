package safe

import (
	"context"

	"github.com/p2cstore/p2cstore/replica"
)

// Locate says where each of a version's shards lies, and asks whether it is
// still there. An object that rides in the log has none.
func (s *Safe) Locate(ctx context.Context, name, version string) ([]replica.SegmentReport, error) {
	r, err := s.open(ctx, name, GetOptions{Version: version}, false)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return r.lane.locate(ctx, r.pinned.extents)
}

// A MirrorState is one of the backends that keep a safe's log.
type MirrorState struct {
	Name   string `json:"name"`
	Online bool   `json:"online"`
}

// Mirrors returns them, by what is known now.
func (s *Safe) Mirrors() (states []MirrorState) {
	set := s.log.Status().Mirrors
	for _, m := range s.store.replica.Mirrors() {
		if set.Has(m.ID) {
			states = append(states, MirrorState{m.Name, m.Online})
		}
	}
	return states
}

func (s *Safe) locate(ctx context.Context, extents []replica.Extent) ([]replica.SegmentReport, error) {
	reports, seen := []replica.SegmentReport{}, map[replica.ID]bool{}
	for _, extent := range extents {
		if seen[extent.Segment] {
			continue
		}
		report, err := s.store.replica.Locate(ctx, s.laneID, extent)
		if err != nil {
			return nil, err
		}
		reports, seen[extent.Segment] = append(reports, report), true
	}
	return reports, nil
}
