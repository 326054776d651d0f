package replica

import (
	"context"
	"errors"
)

// AuditBackend is a sampling Audit of one backend. It fails if there is no
// verdict. The totals include this audit.
func (s *Store) AuditBackend(ctx context.Context, safes []ID, name string) (result AuditResult, totals Audits, _ error) {
	s.Probe(ctx)
	m, err := s.view().named(name)
	if err != nil {
		return result, totals, err
	}
	if m.Service == Drained {
		return result, m.Audits, nil
	}
	if result.Name, err = m.Name, m.problem; m.standIn != nil {
		err = &offlineError{m.Name, errors.New("only its stand-in answers")}
	} else if err == nil {
		err = s.auditOne(ctx, m, safes, false, &result)
	}
	return result, s.view().member(m.ID).Audits, err
}
