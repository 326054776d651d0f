package safe

import (
	"context"
	"errors"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// startErasing marks a deleted safe whose segments have all been collected.
func (s *Store) startErasing(ctx context.Context, safe *Safe) error {
	return s.updateSafeRecord(ctx, safe.laneID, func(r *safeRecord) error {
		r.Erasing = idsOf(safe.lanes())
		return nil
	})
}

// erase removes what is left of such safes, and then their records.
func (s *Store) erase(ctx context.Context) error {
	var errs []error
	for name, value := range s.notesOf(noteSafe) {
		rec, err := record.Decode[safeRecord](value)
		if err != nil || len(rec.Erasing) == 0 {
			continue
		}
		for i := 0; i < len(rec.Erasing) && err == nil; i++ {
			err = s.eraseLane(ctx, rec.Erasing[i])
		}
		if err == nil {
			err = s.setNote(ctx, noteKey{noteSafe, name}, nil)
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}

func (s *Store) eraseLane(ctx context.Context, id replica.ID) error {
	if err := s.replica.Erase(ctx, id); err != nil {
		return err
	}
	return s.db.Update(ctx, id, func(tx *index.Tx) error { return errors.Join(tx.Wipe(ctx), tx.Forget(ctx)) })
}
