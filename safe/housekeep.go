package safe

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// Housekeeping by size sorts about this many versions at a time, to bound its memory.
const housekeepBatch = 100_000

var errUnconfirmed = errors.New("another member's last deletion may have failed, and is not acted on until that member writes again")

// tidyLane drops from a lane that this owner writes what others have deleted,
// what housekeeping removes, and the tombstones that have done their work.
func (c *collection) tidyLane(ctx context.Context, g *group, lane *Safe) error {
	hidden := func(v index.View, limit int) ([]record.Key, error) { return v.Hidden(ctx, limit) }
	if c.routine && !c.sweep {
		if due, err := read(ctx, lane, func(v index.View) ([]record.Key, error) { return hidden(v, 1) }); err != nil || len(due) == 0 {
			return err
		}
	}
	// While the turn is held, no tombstone comes in that the roster has not been read after.
	if err := g.syncing.takeAsIs(ctx); err != nil {
		return err
	}
	defer g.syncing.give()
	if err := errors.Join(g.syncSince(ctx, SyncOptions{}, g.readTouches(ctx)), g.writes(lane)); err != nil {
		return err
	}
	if g.followed.Load() != g.state.Load() || len(g.report.Load().Problems) > 0 {
		return nil // It is tried again, and Status has the reason.
	}
	unsure := func(about func(journal.Status) bool) bool {
		return slices.ContainsFunc(g.allLanes(), func(l *Safe) bool { return l.log.Binding().Foreign && about(l.log.Status()) })
	}
	if unsure(func(s journal.Status) bool { return s.HeadHides }) {
		// A failed overwrite must not cost the version that it would have replaced.
		c.note(lane.named(errUnconfirmed))
		return nil
	}
	commit := func(ctx context.Context, decide journal.Decision) error {
		return cmp.Or(lane.log.Commit(ctx, decide), g.afterCommit(ctx, lane))
	}
	dropped, err := dropAll(ctx, lane, commit, c.DryRun, hidden, dropVersion)
	if err == nil && dropped > 0 && !c.DryRun {
		err = cmp.Or(lane.log.Follow(ctx), g.afterCommit(ctx, lane))
	}
	if err == nil && c.sweep && !unsure(func(s journal.Status) bool { return s.HeadDrops }) {
		_, err = dropAll(ctx, lane, commit, c.DryRun, func(v index.View, limit int) ([]record.Key, error) { return v.SpentTombstones(ctx, limit) }, dropTombstone)
	}
	if err != nil || !c.sweep {
		return err
	}
	return c.housekeep(ctx, lane, commit)
}

func dropVersion(_ *journal.Tx, key record.Key, changes *record.Changes) error {
	changes.Name(record.NameChange{DropVersion: &key})
	return nil
}

// housekeep works out from all lanes what is too old, and drops this lane's share of it.
func (c *collection) housekeep(ctx context.Context, lane *Safe, commit committer) error {
	manifest, through := lane.Manifest(), int64(math.MinInt64)
	if manifest.MaxAge == 0 && manifest.MaxSize == 0 {
		return nil
	}
	if manifest.MaxAge > 0 {
		through = lane.store.now().Add(-manifest.MaxAge).UnixNano()
	}
	for fits := manifest.MaxSize == 0; !fits; {
		var err error
		if through, fits, err = lane.oldestBeyond(ctx, through, manifest.MaxSize); err != nil {
			return err
		}
	}
	return lane.eachVersionPage(ctx, func(page []record.Version) error {
		var changes record.Changes
		for _, v := range page {
			if lane.owns(v) && v.Info.Modified <= through {
				changes.Name(record.NameChange{DropVersion: &v.Key})
			}
		}
		if c.Expired += int64(changes.Len()); c.DryRun || changes.Len() == 0 {
			return nil
		}
		return commit(ctx, func(*journal.Tx) (record.Changes, error) { return changes, nil })
	})
}

// oldestBeyond moves on a time, up to which versions go, until the later ones
// fit in limit or a batch is used up. The newest that is sure to stay does so.
func (s *Safe) oldestBeyond(ctx context.Context, through, limit int64) (_ int64, fits bool, _ error) {
	type dated struct{ modified, size int64 }
	var oldest []dated
	trim := func() {
		slices.SortFunc(oldest, func(a, b dated) int { return cmp.Compare(a.modified, b.modified) })
		oldest = oldest[:min(len(oldest), housekeepBatch)]
	}
	// Nothing goes to make room for a write that may have failed, or because that one is newer.
	total, newest, unsureSince := 0.0, through, map[replica.ID]int64{}
	for _, lane := range s.lanes() {
		if status := lane.log.Status(); lane.log.Binding().Foreign && (status.HeadSince != 0 || status.HeadAdds > 0) {
			total, unsureSince[lane.laneID] = total-status.HeadAdds, status.HeadSince
		}
	}
	err := s.eachVersionPage(ctx, func(page []record.Version) error {
		for _, v := range page {
			if v.Info.Modified <= through {
				continue
			}
			oldest, total = append(oldest, dated{v.Info.Modified, v.Info.Size}), total+float64(v.Info.Size)
			if since, unsure := unsureSince[laneIDOf(s.safeID, v)]; !unsure || v.Info.Modified < since {
				newest = max(newest, v.Info.Modified)
			}
		}
		if len(oldest) >= 2*housekeepBatch {
			trim()
		}
		return nil
	})
	trim()
	for _, v := range oldest {
		if total <= float64(limit) || v.modified >= newest {
			return through, true, err
		}
		through, total = v.modified, total-float64(v.size)
	}
	return through, total <= float64(limit), err
}

// eachVersionPage goes through the versions of all lanes, and holds no reader meanwhile.
func (s *Safe) eachVersionPage(ctx context.Context, do func([]record.Version) error) error {
	for span := (index.Span{To: afterAll}); ; {
		var page []record.Version
		_, err := readTogether(ctx, s, func(v index.View) (struct{}, error) {
			return struct{}{}, v.ScanVersions(ctx, span, func(version record.Version) error {
				if page = append(page, version); len(page) == maxPage {
					return errPageFull
				}
				return nil
			})
		})
		if err != nil && !errors.Is(err, errPageFull) || len(page) == 0 {
			return err
		}
		if err := do(page); err != nil {
			return err
		}
		last := page[len(page)-1].Key
		span.From, span.After = last.Name, &last.ID
	}
}
