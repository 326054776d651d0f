package safe

import (
	"context"
	"errors"
	"slices"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// Copy is Put from a Reader that has not been read, and ignores Size. Within
// one safe, policy and customer key it moves no data, and the copy keeps its
// source's ETag, hash and parts.
func (s *Safe) Copy(ctx context.Context, name string, source *Reader, o PutOptions) (Object, error) {
	if err := checkName(name); err != nil {
		return Object{}, err
	}
	o.Size = source.length
	from := source.version
	policy := s.policyFor(name, o.Size, o.Attributes)
	shares := source.lane == s && source.length == from.Info.Size && seal.KeyMatches(from.Info.KeyCheck, o.CustomerKey) &&
		(!o.HashContent || len(from.Info.SHA256) > 0) && s.allUnder(ctx, source.pinned.extents, policy)
	if shares {
		if err := s.admit(ctx, policy); err != nil {
			return Object{}, err
		}
		info := record.Info{Size: from.Info.Size, ETag: from.Info.ETag, SHA256: from.Info.SHA256, KeyCheck: from.Info.KeyCheck, Attributes: o.Attributes}
		copied, err := s.publish(ctx, &staging{safe: s, contents: source.pinned.contents},
			record.Version{Key: record.Key{Name: name}, Info: info, Body: from.Body}, o.Finish, o.If, nil)
		if !errors.Is(err, errCondemned) {
			return copied, err
		}
	}
	o.HashContent = o.HashContent || len(from.Info.SHA256) > 0 // So that it is still found by its hash.
	return s.Put(ctx, name, source, o)
}

// allUnder says whether pinned extents all lie in segments of a policy.
func (s *Safe) allUnder(ctx context.Context, extents []replica.Extent, policy string) bool {
	return !slices.ContainsFunc(extents, func(extent replica.Extent) bool {
		segment, err := s.store.db.Segment(ctx, s.id, extent.Segment)
		return err != nil || segment.Policy != policy
	})
}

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
				s.store.replica.ReadThrough(ctx, s.id, pinned.extents) == nil {
				staged.contents, staged.releases = pinned.contents, append(staged.releases, pinned.release)
				return twin.Body.Slices, true
			}
		}
		pinned.release()
	}
	return nil, false
}
