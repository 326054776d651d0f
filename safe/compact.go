package safe

import (
	"cmp"
	"context"
	"errors"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
)

const compactPage = 256

// sparsePercent is how full a segment must be to stay. Routine work rewrites
// only where that frees more than it moves.
func (c *collection) sparsePercent() int {
	if c.routine {
		return 50
	}
	return 92
}

// compact moves what is live out of sparse segments, which then die.
func (c *collection) compact(ctx context.Context, safe *Safe) error {
	var firstFailure error
	tried := map[replica.ID]bool{}
	for stuck := 0; ctx.Err() == nil; {
		page, err := read(ctx, safe, func(v index.View) ([]index.Segment, error) {
			return v.Sparse(ctx, c.sparsePercent(), stuck, compactPage)
		})
		if err != nil || len(page) == 0 {
			return cmp.Or(err, firstFailure)
		}
		byPolicy := map[string][]index.Segment{}
		for _, segment := range page {
			switch {
			// A pinned one may be a pack whose other writers have yet to commit.
			case tried[segment.ID] || safe.store.replica.Pinned(segment.ID) || !safe.store.compactable(segment):
				stuck++
			case c.DryRun:
				stuck, c.Compacted = stuck+1, c.Compacted+1
			default:
				byPolicy[segment.Policy] = append(byPolicy[segment.Policy], segment)
			}
		}
		for policy, segments := range byPolicy {
			err := c.compactSegments(ctx, safe, policy, segments)
			if err != nil && !errors.Is(err, replica.ErrLost) {
				return err
			}
			// One segment that cannot be read must not hold up the rest.
			for i := 0; err != nil && len(segments) > 1 && i < len(segments); i++ {
				_ = c.compactSegments(ctx, safe, policy, segments[i:i+1])
			}
			for _, segment := range segments {
				if err != nil {
					tried[segment.ID] = true
				}
			}
			firstFailure = cmp.Or(firstFailure, err)
		}
	}
	return ctx.Err()
}

// compactable waits while a new segment would be less safe than this one.
func (s *Store) compactable(segment index.Segment) bool {
	return s.policyNamed(segment.Policy) == segment.Policy && s.replica.CanMatch(segment.Segment)
}

func (c *collection) compactSegments(ctx context.Context, safe *Safe, policy string, segments []index.Segment) error {
	err := safe.move(ctx, destination{policy: policy, pace: c.pace}, func(v index.View) (all []index.ContentExtent, _ error) {
		for _, segment := range segments {
			pieces, err := v.ContentExtentsIn(ctx, segment.ID)
			if err != nil {
				return nil, err
			}
			all = append(all, pieces...)
		}
		return all, nil
	})
	if err == nil {
		c.Compacted += int64(len(segments))
	}
	return err
}
