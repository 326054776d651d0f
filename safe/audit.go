package safe

import (
	"context"

	"github.com/p2cstore/p2cstore/replica"
)

// Audit checks every backend now: that it lists each shard, and proves a
// sample of its bytes or, if full, returns all of them. Bad shards are queued
// for repair.
func (s *Store) Audit(ctx context.Context, full bool) ([]replica.AuditResult, error) {
	defer s.hurry()()
	results, err := s.replica.Audit(ctx, idsOf(s.allLanes()), full)
	if err != nil {
		return nil, err
	}
	for _, guest := range s.activeGuests() {
		theirs, err := guest.Audit(ctx, full)
		if err != nil {
			return nil, guest.joined().named(err)
		}
		for _, result := range theirs {
			result.Name = guest.joined().Name() + "/" + result.Name
			results = append(results, result)
		}
	}
	return results, s.saveStandings(ctx)
}

// AuditBackend audits one backend now, and also returns the totals of all its
// checks. It fails if the backend cannot be reached.
func (s *Store) AuditBackend(ctx context.Context, name string) (replica.AuditResult, replica.Audits, error) {
	result, totals, err := s.replica.AuditBackend(ctx, idsOf(s.allLanes()), name)
	if err == nil {
		err = s.saveStandings(ctx)
	}
	return result, totals, err
}
