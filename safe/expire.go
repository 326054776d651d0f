package safe

import (
	"context"
	"errors"
	"slices"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

const expirePage = 1000

func (s *Store) expireAll(ctx context.Context) error {
	due, err := index.Read(ctx, s.db, replica.ID{}, func(v index.View) ([]replica.ID, error) { return v.SafesWithExpired(ctx, s.now()) })
	for _, safe := range s.ownLanes() {
		if slices.Contains(due, safe.safeID) {
			_, expireErr := safe.expire(ctx, false)
			err = errors.Join(err, safe.named(expireErr))
		}
	}
	return err
}

// expire deletes the versions whose time is up, and that no lock holds.
func (s *Safe) expire(ctx context.Context, dryRun bool) (int64, error) {
	if s.Manifest().AppendOnly {
		return 0, nil
	}
	return dropAll(ctx, s, s.commitEvenIfDeleted, dryRun, func(v index.View, limit int) ([]record.Version, error) { return v.Expired(ctx, s.store.now(), limit) },
		func(tx *journal.Tx, v record.Version, changes *record.Changes) error {
			if err := checkUnlocked(v.Info.Attributes, s.store.now(), false); err != nil {
				return err
			}
			changes.Name(record.NameChange{DropVersion: &v.Key})
			// What it replaced must not become current again.
			uncovers, err := tx.Covers(ctx, v.Key)
			if uncovers {
				var id replica.ID
				id, err = tx.IDAfter(v.Key.ID)
				changes.Name(record.NameChange{Version: &record.Version{
					Key:  record.Key{Name: v.Key.Name, ID: id},
					Info: record.Info{DeleteMarker: true, Modified: s.store.now().UnixNano(), Attributes: Attributes{Owner: v.Info.Attributes.Owner}},
				}})
			}
			return err
		})
}

// abandonUploads drops the uploads that have been idle for too long.
func (s *Safe) abandonUploads(ctx context.Context, dryRun bool) (int64, error) {
	idle := s.store.tuned().AbandonedUploads
	if idle <= 0 {
		return 0, nil
	}
	return dropAll(ctx, s, s.commitEvenIfDeleted, dryRun, func(v index.View, limit int) ([]record.Upload, error) {
		return v.IdleUploads(ctx, s.store.now().Add(-idle), limit)
	},
		func(_ *journal.Tx, u record.Upload, changes *record.Changes) error {
			changes.Name(record.NameChange{DropUpload: &u.Key})
			return nil
		})
}

// dropAll drops what find returns until that is nothing. It looks again inside
// the commit, so whatever was renewed or locked a moment before is spared.
func dropAll[T any](ctx context.Context, s *Safe, commit committer, dryRun bool,
	find func(v index.View, limit int) ([]T, error), drop func(*journal.Tx, T, *record.Changes) error,
) (dropped int64, _ error) {
	limit := 1
	if dryRun {
		limit = 100 * expirePage
	}
	for {
		due, err := read(ctx, s, func(v index.View) ([]T, error) { return find(v, limit) })
		if err != nil || len(due) == 0 || dryRun {
			return dropped + int64(len(due)), err
		}
		err = commit(ctx, func(tx *journal.Tx) (changes record.Changes, err error) {
			due, err = find(tx.View, expirePage)
			for i := 0; i < len(due) && err == nil; i++ {
				err = drop(tx, due[i], &changes)
			}
			return changes, err
		})
		if err != nil {
			return dropped, err
		}
		dropped += int64(len(due))
	}
}
