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
	due, err := read(ctx, s.state, func(v index.View) ([]replica.ID, error) { return v.SafesWithExpired(ctx, s.now()) })
	for _, safe := range s.stored() {
		if slices.Contains(due, safe.id) {
			_, expireErr := safe.expire(ctx, false)
			err = errors.Join(err, safe.named(expireErr))
		}
	}
	return err
}

// expire deletes the versions whose time is up, and that no lock holds.
func (s *Safe) expire(ctx context.Context, dryRun bool) (int64, error) {
	return s.dropAll(ctx, dryRun, func(v index.View, limit int) (changes record.Changes, err error) {
		now := s.store.now()
		versions, err := v.Expired(ctx, now, limit)
		for _, version := range versions {
			if checkUnlocked(version.Info.Attributes, now, false) == nil {
				changes.Name(record.NameChange{DropVersion: &version.Key})
			}
		}
		return changes, err
	})
}

// abandonUploads drops the uploads that have been idle for too long.
func (s *Safe) abandonUploads(ctx context.Context, dryRun bool) (int64, error) {
	idle := s.store.options.AbandonedUploads
	if idle <= 0 {
		return 0, nil
	}
	return s.dropAll(ctx, dryRun, func(v index.View, limit int) (changes record.Changes, err error) {
		uploads, err := v.IdleUploads(ctx, s.store.now().Add(-idle), limit)
		for _, u := range uploads {
			changes.Name(record.NameChange{DropUpload: &u.Key})
		}
		return changes, err
	})
}

// dropAll commits what find returns until that is nothing. It decides inside
// the commit, so whatever was renewed or locked a moment before is spared.
func (s *Safe) dropAll(ctx context.Context, dryRun bool, find func(v index.View, limit int) (record.Changes, error)) (dropped int64, err error) {
	limit := 1
	if dryRun {
		limit = 100 * expirePage
	}
	for {
		due, err := read(ctx, s, func(v index.View) (record.Changes, error) { return find(v, limit) })
		if err != nil || due.Len() == 0 || dryRun {
			return dropped + int64(due.Len()), err
		}
		err = s.commitCare(ctx, func(tx *journal.Tx) (_ record.Changes, err error) {
			due, err = find(tx.View, expirePage)
			return due, err
		})
		if err != nil {
			return dropped, err
		}
		dropped += int64(due.Len())
	}
}
