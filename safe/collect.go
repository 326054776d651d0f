package safe

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

const (
	collectPage = 500
	// A put that is still writing a temporary file touches it more often than this.
	minTidyAge = 10 * time.Minute
)

// CollectOptions say what Collect may free.
type CollectOptions struct {
	Grace        time.Duration // that data must have been unreferenced for
	DryRun       bool
	DiscardForks bool // delete log entries that were set aside, which otherwise stop collection
}

// A CollectReport is what Collect freed or, in a dry run, would free.
type CollectReport struct {
	Expired          int64 `json:"expired"`
	AbandonedUploads int64 `json:"abandoned_uploads"`
	Compacted        int64 `json:"compacted"` // segments
	Segments         int64 `json:"segments"`
	Orphans          int64 `json:"orphans"`
	FreedBytes       int64 `json:"freed_bytes"`
	WaitingBytes     int64 `json:"waiting_bytes"` // unreferenced, and within the grace period
	// Problems say why something was left.
	Problems []string `json:"problems"`
}

// A collection is one pass over the safes.
type collection struct {
	CollectOptions
	CollectReport
	routine bool // leave what is not worth the work
	sweep   bool // list the backends for orphans
	pace    replica.Pace
}

// Collect frees what nothing refers to. Any doubt about a safe's log stops it for that safe.
func (s *Store) Collect(ctx context.Context, o CollectOptions) (CollectReport, error) {
	c := &collection{CollectOptions: o, sweep: true}
	if !o.DryRun {
		if err := s.TakeOver(ctx); err != nil {
			return c.CollectReport, err
		}
	}
	for _, store := range append([]*Store{s}, s.activeGuests()...) {
		done := store.hurry()
		store.replica.ProbePatiently(ctx)
		_, err := store.collect(ctx, c)
		if done(); err != nil {
			return c.CollectReport, err
		}
	}
	return c.CollectReport, nil
}

func (s *Store) collect(ctx context.Context, c *collection) (CollectReport, error) {
	c.Problems = append([]string{}, c.Problems...)
	if c.Grace < 0 {
		return c.CollectReport, errors.New("a grace period cannot be negative")
	}
	if err := s.collecting.take(ctx); err != nil {
		return c.CollectReport, err
	}
	defer s.collecting.give()
	if err := s.writable(); err != nil {
		c.note(err)
		return c.CollectReport, nil
	}
	for _, safe := range s.ownLanes() {
		c.note(safe.named(c.collectSafe(ctx, safe)))
	}
	if c.DryRun || s.host != nil {
		return c.CollectReport, ctx.Err()
	}
	c.note(s.erase(ctx))
	if !c.routine {
		c.note(s.state.named(errors.Join(c.trust(ctx, s.state), s.state.log.Shrink(ctx, true))))
	}
	if c.sweep {
		s.replica.Tidy(ctx, max(c.Grace, minTidyAge))
	}
	return c.CollectReport, ctx.Err()
}

func (c *collection) note(err error) {
	if err != nil {
		c.Problems = append(c.Problems, err.Error())
	}
}

// trust fails unless every mirror was listed and agrees with the index.
func (c *collection) trust(ctx context.Context, safe *Safe) error {
	if !c.DryRun { // That would end a rehearsal.
		if err := safe.stillWrites(ctx); err != nil {
			return err
		}
	}
	result, err := safe.log.Reconcile(ctx, journal.ReconcileOptions{LookOnly: c.DryRun, DiscardForks: c.DiscardForks})
	if err == nil && len(result.Doubts) > 0 {
		err = errors.New("nothing is collected while there is doubt: " + strings.Join(result.Doubts, "; "))
	}
	return err
}

// fence is asked between finding orphans and deleting them.
func (s *Safe) fence(ctx context.Context) error {
	if err := s.stillWrites(ctx); err != nil {
		return err
	}
	return s.log.Fence(ctx)
}

func (c *collection) collectSafe(ctx context.Context, safe *Safe) error {
	if g := safe.group.Load(); g != nil {
		if err := c.tidyLane(ctx, g, safe); err != nil {
			return err
		}
	}
	expired, expireErr := safe.expire(ctx, c.DryRun)
	abandoned, abandonErr := safe.abandonUploads(ctx, c.DryRun)
	c.Expired, c.AbandonedUploads = c.Expired+expired, c.AbandonedUploads+abandoned
	if err := errors.Join(expireErr, abandonErr); err != nil {
		return err
	}
	if c.routine && !c.sweep {
		if due, err := c.hasWork(ctx, safe); err != nil || !due {
			return err
		}
	}
	if err := c.trust(ctx, safe); err != nil {
		return err
	}
	if !safe.inCustody() {
		c.note(safe.named(c.compact(ctx, safe)))
	}
	if !c.DryRun {
		if err := c.eachDead(ctx, safe, false, c.condemn); err != nil {
			return err
		}
	}
	if err := c.eachDead(ctx, safe, true, c.free); err != nil {
		return err
	}
	if c.sweep {
		swept, err := safe.store.replica.Sweep(ctx, safe.laneID, replica.SweepOptions{Permit: safe.fence, Grace: c.Grace, DryRun: c.DryRun, Pace: c.pace})
		c.Orphans, c.FreedBytes, c.WaitingBytes = c.Orphans+swept.Orphans, c.FreedBytes+swept.FreedBytes, c.WaitingBytes+swept.WaitingBytes
		if err != nil {
			return err
		}
	}
	return c.finish(ctx, safe)
}

func (c *collection) finish(ctx context.Context, safe *Safe) error {
	if c.DryRun {
		return nil
	}
	if !safe.settings.Load().Deleted || safe.laneID != safe.safeID {
		return safe.log.Shrink(ctx, !c.routine)
	}
	left, err := read(ctx, safe, func(v index.View) (bool, error) { return v.HasSegments(ctx) })
	if err != nil || left {
		return err
	}
	return safe.store.startErasing(ctx, safe)
}

// hasWork asks only the index, so that an idle pass costs no request.
func (c *collection) hasWork(ctx context.Context, safe *Safe) (bool, error) {
	return read(ctx, safe, func(v index.View) (bool, error) {
		dead, err := v.Dead(ctx, index.Segment{}, 1)
		if err != nil || len(dead) > 0 && (dead[0].Condemned == 0 || c.due(safe, dead[0])) || len(dead) == 0 && safe.settings.Load().Deleted {
			return true, err
		}
		sparse, err := v.Sparse(ctx, c.sparsePercent(), 0, 1)
		return len(sparse) > 0 && !safe.inCustody(), err
	})
}

func (c *collection) due(safe *Safe, segment index.Segment) bool {
	return c.Grace == 0 || segment.Condemned != 0 && safe.store.now().Sub(segment.CondemnedAt()) >= c.Grace
}

// eachDead hands over the dead segments that nothing has pinned: those not
// condemned yet, or with all, those that are as well.
func (c *collection) eachDead(ctx context.Context, safe *Safe, all bool, do func(context.Context, *Safe, []index.Segment) error) error {
	for after := (index.Segment{}); ; {
		page, err := read(ctx, safe, func(v index.View) ([]index.Segment, error) { return v.Dead(ctx, after, collectPage) })
		if !all {
			page = slices.DeleteFunc(page, func(s index.Segment) bool { return s.Condemned != 0 })
		}
		if err != nil || len(page) == 0 {
			return err
		}
		after = page[len(page)-1]
		elsewhere, err := safe.store.pinsElsewhere(ctx)
		if err != nil {
			return err
		}
		safe.awaitPinning() // For whoever saw one of these while it was live.
		page = slices.DeleteFunc(page, func(s index.Segment) bool { return safe.store.replica.Pinned(s.ID) || elsewhere.Segments[s.ID] })
		if err := do(ctx, safe, page); err != nil {
			return err
		}
		if all && c.routine && after.Condemned != 0 && !c.due(safe, after) {
			return nil // The rest are younger still.
		}
	}
}

func (c *collection) condemn(ctx context.Context, safe *Safe, segments []index.Segment) error {
	return safe.commitEvenIfDeleted(ctx, func(tx *journal.Tx) (changes record.Changes, _ error) {
		at := max(1, safe.store.now().UnixNano())
		for _, segment := range segments {
			now, err := tx.Segment(ctx, segment.ID)
			if err != nil {
				return changes, err
			}
			// A copy may have brought it back to life, or be about to.
			if now.Live == 0 && now.Condemned == 0 && !safe.store.replica.Pinned(now.ID) {
				changes.Place(record.PlacementChange{Condemn: &record.Condemnation{Segment: now.ID, At: at}})
			}
		}
		return changes, nil
	})
}

// free deletes the condemned segments whose grace is over. The shards go
// first, so that a crash leaves a record to resume from.
func (c *collection) free(ctx context.Context, safe *Safe, segments []index.Segment) error {
	var due []replica.Segment
	var changes record.Changes
	for _, segment := range segments {
		var size int64
		for _, shard := range segment.Held() {
			size += shard.BlobSize()
		}
		switch {
		case !c.due(safe, segment) || segment.Condemned == 0 && !c.DryRun:
			c.WaitingBytes += size
		case c.DryRun:
			c.Segments, c.FreedBytes = c.Segments+1, c.FreedBytes+size
		default:
			due = append(due, segment.Segment)
			changes.Place(record.PlacementChange{DropSegment: &segment.ID})
		}
	}
	if len(due) == 0 {
		return nil
	}
	if c.pace != nil {
		c.pace(ctx)
	}
	c.FreedBytes += safe.store.replica.DeleteShards(ctx, due)
	err := safe.commitEvenIfDeleted(ctx, func(*journal.Tx) (record.Changes, error) { return changes, nil })
	if err == nil {
		c.Segments += int64(len(due))
	}
	return err
}
