package replica

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/pos"
)

const (
	// A backend that lost 1% of its bytes passes this many samples one time in
	// 227, and their proofs stay under 10 MiB.
	auditSamples = 540
	// A shard that cannot be read this many times in a row is condemned.
	auditTries = 3

	defaultAuditBudget = 1.0
	month              = 30 * 24 * time.Hour
)

// An AuditResult counts the checks of one backend: sampled leaves, or whole
// shards in a full audit, and the shards that the presence sweep missed.
type AuditResult struct {
	Name      string `json:"name"`
	Passed    int64  `json:"passed"`
	Failed    int64  `json:"failed"`
	Offline   int64  `json:"offline"`
	BytesRead int64  `json:"bytes_read"`
	Problem   string `json:"problem"`
}

// Audit checks every backend now: a presence sweep of the given safes, then a
// challenge or, if full, a read of every byte.
func (s *Store) Audit(ctx context.Context, safes []ID, full bool) ([]AuditResult, error) {
	s.ProbePatiently(ctx)
	v := s.view()
	members := slices.DeleteFunc(slices.Concat(v.backends, v.strays), func(m *backendView) bool { return m.Service == Drained })
	results, errs := make([]AuditResult, len(members)), make([]error, len(members))
	parallel.Each(members, func(i int, m *backendView) {
		results[i].Name = m.Name
		err := m.problem
		if err == nil {
			err = s.auditOne(ctx, m, safes, full, &results[i])
		}
		var offline *offlineError
		if !m.online() || errors.As(err, &offline) {
			results[i].Offline, results[i].Problem = max(1, results[i].Offline), err.Error()
		} else {
			errs[i] = err
		}
	})
	return results, errors.Join(append(errs, ctx.Err())...)
}

func (s *Store) auditOne(ctx context.Context, m *backendView, safes []ID, full bool, result *AuditResult) error {
	if full {
		defer func() { s.countChecks(m.ID, result.Passed) }()
		for _, safe := range safes {
			if _, _, err := s.scrub(ctx, m, safe, ID{}, -1, nil, result); err != nil {
				return err
			}
		}
		return nil
	}
	for _, safe := range safes {
		swept, err := s.sweepBackend(ctx, m, safe, SweepOptions{})
		if result.Failed += swept.Faulty; err != nil {
			return err
		}
	}
	return s.challenge(ctx, m, result)
}

// challenge samples all that a backend holds, and acts on the verdicts.
func (s *Store) challenge(ctx context.Context, m *backendView, result *AuditResult) error {
	drawn, err := s.catalog.Sample(ctx, m.ID, auditSamples, s.random())
	if err != nil {
		return err
	}
	shards := map[string]HeldShard{}
	var samples []pos.Sample
	for _, b := range drawn {
		sample := pos.Sample{Name: b.blobName(), Size: b.Size, Leaf: b.Offset / pos.LeafSize, Root: b.Root}
		if shards[sample.Name] = b.HeldShard; !slices.Contains(samples, sample) {
			samples = append(samples, sample)
		}
	}

	faults, asked := map[string]Fault{}, len(samples)
	for try := 1; len(samples) > 0; try++ {
		verdicts, read := pos.Challenge(ctx, m.backend, samples)
		s.spend(m, read)
		result.BytesRead += read
		// Our link may be down, or its disk unmounted: then nothing was shown.
		if err := m.backend.observe(ctx, m.backend.confirm(ctx)); err != nil {
			result.Offline += int64(len(samples))
			return &offlineError{m.Name, err}
		}
		var again []pos.Sample
		for i, verdict := range verdicts {
			switch {
			case verdict == pos.Passed:
				result.Passed++
			case verdict == pos.Missing:
				faults[samples[i].Name] = faultMissing
			case verdict == pos.Wrong, verdict == pos.Failed && try == auditTries:
				faults[samples[i].Name] = faultDamaged
			case try < auditTries:
				again = append(again, samples[i])
			default:
				result.Offline++
			}
		}
		samples = again
	}
	for name, fault := range faults {
		result.Failed += int64(s.blame(ctx, fault, shards[name]))
	}
	if asked > 0 {
		s.countChecks(m.ID, result.Passed)
	}
	if asked > 0 && result.Failed == 0 {
		s.judge(m.ID, result.Offline == 0) // A backend that is there but never proves loses trust too.
	}
	return nil
}

func monthOf(t time.Time) int { return t.UTC().Year()*12 + int(t.UTC().Month()) }

func (s *Store) spend(m *backendView, bytes int64) {
	s.updateStanding(m.ID, func(standing *Standing) {
		if now := monthOf(s.now()); standing.AuditMonth != now {
			standing.AuditMonth, standing.AuditBytes = now, 0
		}
		standing.AuditBytes += bytes
	})
}

// auditEvery returns the time between a backend's routine audits, stretched
// so that its budget lasts the month, and whether the budget has room for one.
func (m *backendView) auditEvery(pace time.Duration, now time.Time) (time.Duration, bool) {
	if m.price.EgressTB <= 0 || m.backend == nil {
		return pace, true
	}
	budget := cmp.Or(m.backend.AuditBudget, defaultAuditBudget) / m.price.EgressTB * terabyte
	spent := float64(m.AuditBytes) * float64(boolInt(m.AuditMonth == monthOf(now)))
	const most = auditSamples * (pos.MaxProofSize / pos.MaxSamples)
	return max(pace, time.Duration(min(1, most/budget)*float64(month))), spent+most <= budget
}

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
	return result, s.view().backend(m.ID).Audits, err
}
