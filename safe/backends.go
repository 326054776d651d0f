package safe

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/internal/pause"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
)

// CheckBackend puts, reads, lists and deletes a test blob.
func (s *Store) CheckBackend(ctx context.Context, name string) error {
	return s.replica.Check(ctx, name)
}

// ResetBackend accepts a backend that was emptied, replaced or drained. It
// deletes nothing; what the backend lacks is queued for repair.
func (s *Store) ResetBackend(ctx context.Context, name string) error {
	defer s.hurry()()
	if err := s.repairing.take(ctx); err != nil { // A drain may be about to empty it.
		return err
	}
	defer s.repairing.give()
	if err := s.state.log.Status().Writable(); err != nil {
		return err
	}
	refilled := false
	backend, err := s.replica.Reset(ctx, name, func(m replica.Mirror) error {
		for _, safe := range s.ownLogs() {
			if err := safe.log.Refill(ctx, m); err != nil {
				return safe.named(err)
			}
		}
		refilled = true
		return s.refillGroups(ctx, m)
	})
	for _, m := range s.replica.Mirrors() {
		if err == nil && !refilled && m.ID == backend.ID && m.Online { // An earlier reset may have had less to copy from.
			err = s.refillGroups(ctx, m)
		}
	}
	if err != nil {
		return err
	}
	s.replica.Reinstate(backend)
	s.noteTakeOver()
	if err := s.Sync(ctx); err != nil {
		return err
	}
	var errs []error
	for _, safe := range s.ownLogs() {
		_, levelErr := safe.log.Reconcile(ctx, journal.ReconcileOptions{})
		_, sweepErr := s.replica.Sweep(ctx, safe.laneID, replica.SweepOptions{})
		errs = append(errs, safe.named(errors.Join(levelErr, sweepErr)))
	}
	s.replica.Reinstate(backend) // What it lacks now is not its fault.
	return errors.Join(append(errs, s.saveStandings(ctx))...)
}

func (s *Store) refillGroups(ctx context.Context, m replica.Mirror) error {
	for _, g := range s.groups() {
		if err := g.refill(ctx, m); err != nil {
			return g.own.named(err)
		}
	}
	return nil
}

// DrainBackend moves everything off a backend, and returns when it is empty.
// For one that is offline, that means giving it up. It refuses to start if
// any data would end up less safe, and goes on in Run if it is interrupted.
func (s *Store) DrainBackend(ctx context.Context, name string) error {
	defer s.hurry()()
	if err := s.state.log.Status().Writable(); err != nil {
		return err
	}
	s.replica.ProbePatiently(ctx)
	if err := s.TakeOver(ctx); err != nil {
		return err
	}
	backend, err := s.replica.PlanDrain(ctx, name)
	if err != nil || backend.Service == replica.Drained {
		return err
	}
	// That is noted in the home first: the logs' quorums may need this backend,
	// and other dead ones that are yet to be given up.
	s.replica.GiveUp(backend.ID)
	if err := s.saveStandings(ctx); err != nil {
		return err
	}
	if err = s.updateAllMirrors(ctx); err == nil {
		err = s.settle(ctx)
	}
	if err != nil {
		return s.explainRefusal(ctx, fmt.Errorf("backend %q is draining, but waits for other mirrors; bring them back, or drain them too: %w", name, err))
	}
	if err := s.announceMirrors(ctx); err != nil {
		return err
	}
	return s.drain(ctx, backend)
}

func (s *Store) drain(ctx context.Context, backend replica.BackendRecord) error {
	for idle := 0; ; {
		var r RepairReport
		if err := s.repairPass(ctx, replica.RepairOptions{}, &r); err != nil {
			return err
		}
		if !slices.ContainsFunc(s.replica.Leaving(), func(b replica.BackendRecord) bool { return b.ID == backend.ID }) {
			return nil
		}
		live, _, err := s.replica.Needed(ctx, backend.ID, idsOf(s.ownLanes()))
		if err != nil {
			return err
		}
		// A write may have committed just now, so one idle pass proves nothing.
		if idle++; r.Rebuilt+r.Recoded > 0 || live == 0 && len(r.Problems) == 0 {
			idle = 0
		}
		if idle > 1 {
			return fmt.Errorf("backend %q is still draining: %d segments cannot be moved now (see `status`). %s",
				backend.Name, live, strings.Join(r.Problems, "; "))
		}
		if !pause.For(ctx, 100*time.Millisecond) { // For reads and writes in progress.
			return ctx.Err()
		}
	}
}

// finishDrain empties a leaving backend once no segment and no log needs it.
func (s *Store) finishDrain(ctx context.Context, backend replica.BackendRecord) error {
	live, pinned, err := s.replica.Needed(ctx, backend.ID, idsOf(s.ownLanes()))
	if err != nil || live > 0 || pinned {
		return err
	}
	if err := s.creating.take(ctx); err != nil { // A new safe may have chosen it a moment ago.
		return err
	}
	defer s.creating.give()
	if err := s.updateAllMirrors(ctx); err != nil {
		return err
	}
	for _, g := range s.groups() {
		if err := g.sync(ctx, SyncOptions{}); err != nil {
			return g.own.named(err)
		}
	}
	for _, lane := range s.allLanes() {
		if lane.log.Binding().Foreign && lane.log.Status().Mirrors.Has(backend.ID) {
			return lane.named(fmt.Errorf("it is not emptied until member %v has moved its log; wait for its gateway, or revoke it", lane.member))
		}
	}
	safes := s.ownLogs()
	for _, safe := range safes {
		// Deleting needs the same certainty as collection, that the index is not behind.
		result, err := safe.log.Reconcile(ctx, journal.ReconcileOptions{})
		if err == nil && (len(result.Doubts) > 0 || safe.log.Status().Mirrors.Has(backend.ID)) {
			err = errors.New("it is not emptied while there is doubt: " + strings.Join(result.Doubts, "; "))
		}
		if err != nil {
			return safe.named(err)
		}
	}
	if live, pinned, err = s.replica.Needed(ctx, backend.ID, idsOf(safes)); err != nil || live > 0 || pinned {
		return err
	}
	if err := s.replica.Empty(ctx, backend.ID, idsOf(safes), s.repairing.check); err != nil {
		return err
	}
	backend.Service = replica.Drained
	s.replica.Remember(backend)
	return s.settle(ctx)
}
