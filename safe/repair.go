package safe

import (
	"context"
	"errors"
	"fmt"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
)

// A RepairReport is what Repair did, and how things stand after it.
type RepairReport struct {
	Rebuilt        int64          `json:"rebuilt"` // shards
	Recoded        int64          `json:"recoded"` // segments
	Moved          int64          `json:"moved"`   // contents, to another policy
	LogBlobsCopied int64          `json:"log_blobs_copied"`
	Segments       replica.Health `json:"segments"`
	Problems       []string       `json:"problems"`
}

func (r *RepairReport) note(err error) {
	if err != nil {
		r.Problems = append(r.Problems, err.Error())
	}
}

func (r *RepairReport) add(other RepairReport) {
	r.Rebuilt, r.Recoded, r.Moved = r.Rebuilt+other.Rebuilt, r.Recoded+other.Recoded, r.Moved+other.Moved
	r.LogBlobsCopied, r.Problems = r.LogBlobsCopied+other.LogBlobsCopied, append(r.Problems, other.Problems...)
	r.Segments.Add(other.Segments)
}

// Repair brings the mirrors level, finds missing shards, and mends all that
// the backends allow. It returns when there is no more to do.
func (s *Store) Repair(ctx context.Context) (RepairReport, error) {
	defer s.hurry()()
	r := RepairReport{Problems: []string{}}
	s.noteTakeOver()
	s.replica.ProbePatiently(ctx)
	if err := s.Sync(ctx); err != nil {
		return r, err
	}
	s.replica.TimeBandwidth(ctx, replica.TimeSlow, nil)
	for _, safe := range s.ownLogs() {
		levelled, err := safe.log.Reconcile(ctx, journal.ReconcileOptions{Deep: true})
		r.LogBlobsCopied += levelled.Copied
		r.note(safe.named(err))
	}
	for _, lane := range s.allLanes() {
		_, err := s.replica.Sweep(ctx, lane.laneID, replica.SweepOptions{})
		r.note(lane.named(err))
	}
	if err := s.repairPass(ctx, replica.RepairOptions{Urgent: true}, &r); err != nil {
		return r, err
	}
	readOnly, problems := s.logProblems()
	if r.Problems = append(r.Problems, problems...); readOnly != "" {
		r.Problems = append(r.Problems, "read-only: "+readOnly)
	}
	survey, err := s.replica.Survey(ctx)
	r.Segments = survey.Health
	for _, guest := range s.activeGuests() {
		theirs, guestErr := guest.Repair(ctx)
		r.add(theirs)
		err = errors.Join(err, guest.joined().named(guestErr))
	}
	return r, err
}

// repairPass repairs segments, moves objects to their policy, and finishes drains.
func (s *Store) repairPass(ctx context.Context, o replica.RepairOptions, r *RepairReport) error {
	if err := s.repairing.take(ctx); err != nil {
		return err
	}
	defer s.repairing.give()
	if s.writable() != nil {
		return nil
	}
	agent := s.actingAgent()
	if agent != nil {
		if err := agent.replaceGone(ctx, o.Urgent); !o.Urgent { // Repair has it from the status.
			r.note(err)
		}
	}
	r.note(s.sweepStandIns(ctx))
	if agent != nil {
		r.note(agent.salvage(ctx))
	}
	repaired, err := s.replica.Repair(ctx, o)
	r.Rebuilt, r.Recoded = r.Rebuilt+repaired.Rebuilt, r.Recoded+repaired.Recoded
	if err != nil {
		return err
	}
	if repaired.Failed > 0 {
		r.note(fmt.Errorf("%d segments could not be repaired; the first: %w", repaired.Failed, repaired.FirstFailure))
	}
	if agent != nil {
		r.note(agent.announce(ctx))
	}
	if s.host != nil { // Rules and drains are the creator's.
		return ctx.Err()
	}
	for _, safe := range s.allSafes() {
		if safe.settings.Load().Deleted {
			continue
		}
		moved, err := safe.migrate(ctx, o.Pace)
		r.Moved += moved
		r.note(safe.named(err))
	}
	for _, backend := range s.replica.Leaving() {
		if err := s.finishDrain(ctx, backend); err != nil {
			r.note(fmt.Errorf("draining backend %q: %w", backend.Name, err))
		}
	}
	return ctx.Err()
}
