package safe

import (
	"context"
	"errors"
	"slices"

	"github.com/p2cstore/p2cstore/replica"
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
			record.Version{Key: record.Key{Name: name}, Info: info, Body: from.Body}, o.hooks())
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
		segment, err := s.store.db.Segment(ctx, s.laneID, extent.Segment)
		return err != nil || segment.Policy != policy
	})
}
