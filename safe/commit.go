package safe

import (
	"context"
	"errors"

	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// A committer logs a decision.
type committer func(context.Context, journal.Decision) error

// commit makes a change to a safe that still exists.
func (s *Safe) commit(ctx context.Context, decide journal.Decision) error {
	return s.commitEvenIfDeleted(ctx, func(tx *journal.Tx) (record.Changes, error) {
		if settings, err := tx.Settings(ctx); err != nil {
			return record.Changes{}, err
		} else if settings.Deleted {
			return record.Changes{}, ErrNoSafe
		}
		return decide(tx)
	})
}

// commitEvenIfDeleted is commit for the upkeep that goes on after a safe was deleted.
func (s *Safe) commitEvenIfDeleted(ctx context.Context, decide journal.Decision) error {
	if err := s.stillWrites(ctx); err != nil {
		return err
	}
	if err := s.prepare(ctx); err != nil {
		return err
	}
	err := s.log.Commit(ctx, decide)
	if g := s.group.Load(); err == nil && g != nil {
		return g.afterCommit(ctx, s)
	}
	if errors.Is(err, ErrReadOnly) && s.settings.Load().Deleted {
		return ErrNoSafe
	}
	return err
}

// stillWrites asks the mirrors whether the lane is still this owner's to change.
func (s *Safe) stillWrites(ctx context.Context) error {
	if g := s.group.Load(); g != nil {
		return g.beforeCommit(ctx, s)
	}
	return nil
}

// beforeCommit is asked before a commit, which must not be sealed under a key that a removed member has.
func (g *group) beforeCommit(ctx context.Context, lane *Safe) error {
	if err := g.store.TakeOver(ctx); err != nil {
		return err
	}
	if g.alone() {
		return nil
	}
	if err := g.refresh(ctx); err != nil {
		return err
	}
	if g.followed.Load() != g.state.Load() || g.role().AtLeast(RoleAdd) && g.writes(lane) != nil {
		if err := g.sync(ctx, SyncOptions{}); err != nil {
			return err
		}
	}
	return g.writes(lane)
}

// prepare refuses a write to a home that is read-only. If backends were added,
// it first raises the quorum, so that a name is as safe as its content.
func (s *Safe) prepare(ctx context.Context) error {
	store := s.store
	if s.Joined() {
		return nil
	}
	state := store.state.log.Status()
	if err := state.Writable(); err != nil {
		return err
	}
	if err := store.TakeOver(ctx); err != nil {
		return err
	}
	if state.Seq == 0 {
		store.replica.Revive(ctx)
		if err := store.settle(ctx); err != nil {
			return store.explainRefusal(ctx, err)
		}
		if err := store.state.log.Status().Writable(); err != nil {
			return err
		}
	}
	generation := store.replica.Generation()
	if s.quorumChecked.Load() == generation {
		return nil
	}
	if s != store.state { // Without the state, no safe can be recovered.
		if err := store.state.prepare(ctx); err != nil {
			return err
		}
	}
	has, want := s.log.Status().Mirrors, s.chooseMirrors()
	if want.Copies > has.Copies || want.Domains > has.Domains {
		if err := s.updateMirrors(ctx); err != nil && has.Domains <= s.minTolerance() {
			return err
		}
	}
	s.quorumChecked.Store(generation)
	return nil
}

// afterCommit is asked after a commit. A removal is written before the remover reads
// the lane, so an entry that was written before no removal was seen is kept.
func (g *group) afterCommit(ctx context.Context, lane *Safe) error {
	if g.alone() {
		return nil
	}
	g.touch(ctx)
	if lane.member == g.charter.Creator {
		return nil
	}
	if err := g.refresh(ctx); err != nil {
		return err
	}
	return g.writes(lane)
}
