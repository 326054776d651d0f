package safe

import (
	"context"

	"github.com/p2cstore/p2cstore/replica"
)

// AuditBackend audits one backend now, and also returns the totals of all its
// checks. It fails if the backend cannot be reached.
func (s *Store) AuditBackend(ctx context.Context, name string) (replica.AuditResult, replica.Audits, error) {
	result, totals, err := s.replica.AuditBackend(ctx, idsOf(s.allLanes()), name)
	if err == nil {
		err = s.saveStandings(ctx)
	}
	return result, totals, err
}
