package safe

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// Sync probes the backends, catches up with the logs or recovers from them,
// marks new backends and deletes what has expired. Backends that are down are
// no error: see Status. After a recovery it only reads, until TakeOver.
func (s *Store) Sync(ctx context.Context) error {
	if s.host == nil && s.state.log.Status().Proven || s.host != nil && s.joined().knowsAll() == nil {
		s.replica.Probe(ctx)
	} else {
		s.replica.ProbePatiently(ctx)
	}
	if err := s.askForwardings(ctx, false); err != nil {
		return err
	}
	if err := s.catchUp(ctx, func(journal.Status) bool { return true }); err != nil {
		return err
	}
	steps := []func(context.Context) error{s.sweepStandIns}
	if !s.OnlyReads() {
		steps = append(steps, s.settle, s.updateAllMirrors, s.announceMirrors, s.expireAll)
	}
	for _, step := range steps {
		if err := step(ctx); err != nil && !passing(err) {
			return err
		}
	}
	s.replica.TimeBandwidth(ctx, replica.TimeNew, nil)
	guests := s.allGuests()
	errs := make([]error, len(guests))
	parallel.Each(guests, func(i int, guest *Store) { errs[i] = guest.Sync(ctx) })
	return cmp.Or(ctx.Err(), errors.Join(errs...))
}

// passing says whether an error is one that Status shows, and time may mend.
func passing(err error) bool {
	return errors.Is(err, replica.ErrUnavailable) || errors.Is(err, ErrReadOnly) || errors.Is(err, ErrForbidden)
}

func (s *Store) catchUp(ctx context.Context, due func(journal.Status) bool) error {
	catchUp := func(safe *Safe) error {
		if !due(safe.log.Status()) {
			return nil
		}
		g := safe.group.Load()
		if g == nil {
			return safe.named(safe.log.CatchUp(ctx))
		}
		if err := g.sync(ctx, SyncOptions{}); !passing(err) {
			return safe.named(err)
		}
		return nil
	}
	if s.host != nil {
		return catchUp(s.joined())
	}
	// A marker shows that this owner has been here, whatever the caller believes.
	if state := s.state.log.Status(); !state.Proven && !s.recovering && state.Seq == 0 && len(s.replica.Mirrors()) == 0 {
		if err := s.state.log.Begin(ctx); err != nil {
			return err
		}
	}
	if err := catchUp(s.state); err != nil {
		return err
	}
	var safes errgroup.Group
	safes.SetLimit(4)
	for _, safe := range s.allSafes() {
		safes.Go(func() error { return catchUp(safe) })
	}
	return safes.Wait()
}

// named says which safe an error is about.
func (s *Safe) named(err error) error {
	if err != nil {
		return fmt.Errorf("safe %s: %w", s.title(), err)
	}
	return nil
}

// settle marks the new backends, and brings the owner's log up to date with them.
func (s *Store) settle(ctx context.Context) error {
	if s.host != nil { // The backends are the creator's to mark.
		return nil
	}
	if err := s.settling.take(ctx); err != nil {
		return err
	}
	defer s.settling.give()
	if s.state.log.Status().Seq == 0 { // A backend that was down until now may hold the log.
		if err := s.catchUp(ctx, func(status journal.Status) bool { return status.Seq == 0 }); err != nil {
			return err
		}
	}
	if s.state.log.Status().ReadOnly != "" {
		return nil
	}
	s.replica.Adopt(ctx)
	var changes record.Changes
	logged := s.notesOf(noteBackend)
	for _, backend := range s.replica.Records() {
		if value := record.Encode(backend); !bytes.Equal(value, logged[backend.ID.String()]) {
			changes.Name(s.noteChange(noteKey{noteBackend, backend.ID.String()}, value))
		}
	}
	if s.state.log.Status().Seq == 0 {
		return s.state.log.Start(ctx, s.state.chooseMirrors(), changes)
	}
	if changes.Len() == 0 {
		return nil
	}
	return s.state.log.Commit(ctx, func(*journal.Tx) (record.Changes, error) { return changes, nil })
}

func (s *Store) updateAllMirrors(ctx context.Context) error {
	if s.writable() != nil {
		return nil //nolint:nilerr // Status says why.
	}
	var errs []error
	for _, safe := range s.ownLogs() {
		errs = append(errs, safe.named(safe.updateMirrors(ctx)))
	}
	return errors.Join(errs...)
}

// announceMirrors tells the members of this owner's safes what has become of its backends.
func (s *Store) announceMirrors(ctx context.Context) error {
	var errs []error
	for _, g := range s.groups() {
		if g.changedMirrors() != nil {
			errs = append(errs, g.own.named(g.sync(ctx, SyncOptions{})))
		}
	}
	return errors.Join(errs...)
}

// AcceptLoss makes a read-only home writable with what could be recovered.
// Writes that only the missing mirrors hold are given up: if those return,
// their entries are reported and not applied.
func (s *Store) AcceptLoss(ctx context.Context) error {
	s.noteTakeOver()
	s.replica.ProbePatiently(ctx)
	if s.state.log.Status().Seq == 0 {
		return errors.New("no log of this owner was found, so there is nothing to continue")
	}
	accept := func(safe *Safe) error {
		return safe.named(safe.log.AcceptLoss(ctx, func() replica.MirrorSet { return s.replica.ChooseOnlineMirrors(safe.laneID) }))
	}
	if err := accept(s.state); err != nil {
		return err
	}
	for _, safe := range s.allSafes() {
		if g := safe.group.Load(); g != nil { // Its keys and lanes come first.
			if err := g.acceptLoss(ctx); err != nil {
				return safe.named(err)
			}
		}
		if err := accept(safe); err != nil {
			return err
		}
	}
	return s.Sync(ctx)
}

// StartEmpty ends a recovery that has found nothing, provided that every
// backend has answered.
func (s *Store) StartEmpty(ctx context.Context) error {
	s.replica.ProbePatiently(ctx)
	if silent := s.replica.Silent(); len(silent) > 0 {
		return fmt.Errorf("%w: %q did not answer, and may hold this owner's data", replica.ErrUnavailable, silent)
	}
	if err := s.state.log.BeginIfAbsent(ctx); err != nil {
		return err
	}
	return s.Sync(ctx)
}
