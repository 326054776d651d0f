package safe

import (
	"context"
	"errors"

	"github.com/p2cstore/p2cstore/safe/internal/index"
)

// A turn is a lock that can be given up waiting for.
type turn chan struct{}

func newTurn() turn { return make(turn, 1) }

func (t turn) take(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t turn) give() { <-t }

// An exclusive is a turn that the whole fleet shares.
type exclusive struct {
	local turn
	store *Store
	name  string
	held  *index.Lock
}

func (s *Store) newExclusive(name string) *exclusive {
	return &exclusive{local: newTurn(), store: s, name: name}
}

// take also learns what the last holder has changed.
func (e *exclusive) take(ctx context.Context) error {
	err := e.takeAsIs(ctx)
	if err == nil {
		if err = e.store.Refresh(ctx); err != nil {
			e.give()
		}
	}
	return err
}

func (e *exclusive) takeAsIs(ctx context.Context) (err error) {
	if err := e.local.take(ctx); err != nil {
		return err
	}
	if e.held, err = e.store.db.Lock(ctx, e.name); err != nil {
		e.local.give()
	}
	return err
}

// check fails if another gateway may have taken over.
func (e *exclusive) check(ctx context.Context) error {
	return errors.Join(ctx.Err(), e.held.Check(ctx))
}

func (e *exclusive) give() {
	e.held.Release(context.Background())
	e.local.give()
}
