package safe

import (
	"context"
	"slices"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// How many versions with the right hash are looked at for one that is whole.
const twinCandidates = 4

// findTwin looks for content with that hash, and stages it instead of any
// other. It is read first: adding a file again must heal it, and not point a
// new name at a loss that nobody has noticed yet.
func (s *Safe) findTwin(ctx context.Context, staged *staging, name string, sha256 []byte, o PutOptions) ([]record.Slice, bool) {
	if sha256 == nil || len(o.CustomerKey) > 0 {
		return nil, false
	}
	// An error here only costs the space of a second copy.
	twins, _ := read(ctx, s, func(v index.View) ([]record.Version, error) { return v.WithHash(ctx, sha256, twinCandidates) })
	for _, twin := range twins {
		if !s.owns(twin) || len(twin.Info.KeyCheck) > 0 || twin.Info.Size <= record.InlineLimit {
			continue
		}
		pinned, err := s.pin(ctx, planRead(twin.Body.Slices, 0, twin.Info.Size))
		if err != nil {
			continue
		}
		if s.allUnder(ctx, pinned.extents, s.policyFor(name, twin.Info.Size, o.Attributes)) {
			reports, err := s.locate(ctx, pinned.extents)
			if err == nil && !slices.ContainsFunc(reports, func(r replica.SegmentReport) bool { return !r.Whole() }) &&
				s.store.replica.ReadThrough(ctx, s.laneID, pinned.extents) == nil {
				staged.contents, staged.releases = pinned.contents, append(staged.releases, pinned.release)
				return twin.Body.Slices, true
			}
		}
		pinned.release()
	}
	return nil, false
}
