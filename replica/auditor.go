package replica

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"time"
)

// An Auditor runs the routine checks, each backend at its own time.
type Auditor struct {
	store *Store
	pace  Pace
	last  map[ID]time.Time
	// distrust is each backend's as of its last sweep.
	distrust map[ID]float64
}

// NewAuditor returns an Auditor, for one goroutine to use.
func (s *Store) NewAuditor() *Auditor { return &Auditor{s, nil, map[ID]time.Time{}, map[ID]float64{}} }

// Step challenges the backends that are due, scrubs the share of each that
// has come due since, and expires the cache.
func (a *Auditor) Step(ctx context.Context, safes []ID, pace Pace) error {
	s := a.store
	a.pace = pace
	s.cache.Expire()
	paces, err := a.paces(ctx)
	if err != nil {
		return err
	}
	for _, m := range s.view().backends {
		a.sweepIfSuspect(ctx, m, safes)
		now := s.now()
		every, affordable := m.auditEvery(paces[m.ID], now)
		if paces[m.ID] == 0 || !m.online() || !affordable {
			continue
		}
		if a.last[m.ID].IsZero() { // A random start staggers the backends.
			a.last[m.ID] = now.Add(-rand.N(every))
		}
		if now.Sub(a.last[m.ID]) < every {
			continue
		}
		a.last[m.ID] = now
		if err := a.pace.wait(ctx); err != nil {
			return err
		}
		var result AuditResult
		if err = s.challenge(ctx, m, &result); err == nil && m.freeToRead() {
			err = a.scrubShare(ctx, m, safes, every)
		}
		if err != nil && ctx.Err() == nil {
			s.log.Warn("an audit did not finish", "backend", m.Name, "error", err)
		}
	}
	return ctx.Err()
}

// sweepIfSuspect looks for more missing shards on a backend that was just
// caught out, as they seldom go alone.
func (a *Auditor) sweepIfSuspect(ctx context.Context, m *backendView, safes []ID) {
	if m.online() && m.Distrust > a.distrust[m.ID] {
		for _, safe := range safes {
			if _, err := a.store.sweepBackend(ctx, m, safe, SweepOptions{Pace: a.pace}); err != nil {
				return
			}
		}
		m = a.store.view().backend(m.ID)
	}
	a.distrust[m.ID] = m.Distrust
}

// paces returns for each backend the fastest pace of what it holds.
func (a *Auditor) paces(ctx context.Context) (map[ID]time.Duration, error) {
	shapes, err := a.store.catalog.Shapes(ctx)
	paces := map[ID]time.Duration{}
	for _, shape := range shapes {
		pace := cmp.Or(a.store.policyOf(shape.Example).Audit, a.store.view().AuditEvery, defaultAuditPace)
		for _, shard := range shape.Example.Held() {
			paces[shard.Backend] = min(pace, cmp.Or(paces[shard.Backend], pace))
		}
	}
	return paces, err
}

// freeToRead takes a cloud to charge for egress even where no price is given.
func (m *backendView) freeToRead() bool {
	return m.price.EgressTB <= 0 && m.Kind != "s3" && m.Kind != "gcs"
}

func (a *Auditor) scrubShare(ctx context.Context, m *backendView, safes []ID, elapsed time.Duration) error {
	s := a.store
	_, held, err := s.catalog.Usage(ctx, m.ID)
	if err != nil {
		return err
	}
	share := 1 + int64(float64(held)*float64(elapsed)/float64(cmp.Or(s.view().ScrubEvery, month)))
	at := m.Scrubbed
	defer func() { s.updateStanding(m.ID, func(standing *Standing) { standing.Scrubbed = at }) }()
	var result AuditResult
	for _, safe := range slices.SortedFunc(slices.Values(safes), ID.Compare) {
		if safe.Compare(at[0]) < 0 {
			continue
		}
		if safe != at[0] {
			at = [2]ID{safe}
		}
		var finished bool
		if at[1], finished, err = s.scrub(ctx, m, safe, at[1], share, a.pace, &result); !finished {
			return err
		}
	}
	at = [2]ID{}
	return nil
}
