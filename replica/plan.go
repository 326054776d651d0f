package replica

import (
	"fmt"
	"slices"
	"strings"
)

// A Plan is how a policy would store something now.
type Plan struct {
	Policy       string          `json:"policy"`
	Layouts      []PlannedLayout `json:"layouts"`
	Tolerance    int             `json:"tolerance"` // in domains
	MinTolerance int             `json:"min_tolerance"`
	Overhead     float64         `json:"overhead"` // bytes stored for each byte
	MonthlyCost  float64         `json:"monthly_cost"`
	Writable     bool            `json:"writable"`
	Problem      string          `json:"problem"` // empty if the backends meet the policy
	// LeftOut says why backends that the policy names get none of its shards.
	LeftOut []string `json:"left_out"`
}

// A PlannedLayout is one layout of a Plan. Where more backends qualify than
// it needs, each segment draws its own.
type PlannedLayout struct {
	On       string   `json:"on"`
	Code     string   `json:"code"`
	Backends []string `json:"backends"`
	// Needed is how many shards give the segment.
	Needed int `json:"needed"`
	// Domains counts the shards in each: "domain NAME", or "backend NAME" for one of its own.
	Domains map[string]int `json:"domains"`
}

// Explain says how a policy would store size bytes now.
func (s *Store) Explain(policyName string, size int64) Plan {
	v := s.view()
	policy, _ := s.policy(policyName)
	p := v.place(policy, (*backendView).online)
	plan := Plan{
		Policy: policyName, Layouts: []PlannedLayout{}, Tolerance: max(0, p.tolerance), MinTolerance: p.minTolerance,
		Writable: p.writable(), Problem: v.shortfall(policy, p, (*backendView).online), LeftOut: v.tooSlow(policy),
	}
	for _, layout := range p.layouts {
		planned := PlannedLayout{On: layout.On, Code: layout.Code.String(), Needed: layout.Code.K, Domains: map[string]int{}}
		for _, shard := range layout.Shards {
			m := v.backend(shard.Backend)
			planned.Backends = append(planned.Backends, m.Name)
			if m.Domain != "" {
				planned.Domains[m.domain()]++
			} else {
				planned.Domains["backend "+m.Name]++
			}
			plan.MonthlyCost += m.price.StorageTBMonth * float64(size) / float64(layout.Code.K) / terabyte
		}
		slices.Sort(planned.Backends)
		plan.Overhead += float64(layout.Code.width()) / float64(layout.Code.K)
		plan.Layouts = append(plan.Layouts, planned)
	}
	return plan
}

// shortfall says why a placement is less than its policy asks, if it is.
func (v *view) shortfall(policy Policy, p placement, usable func(*backendView) bool) string {
	var reasons []string
	places, _ := v.resolve(policy)
	for _, place := range places {
		if have := len(v.ranked(place.On, policy.among(usable))); have < place.Code.width() {
			reasons = append(reasons, fmt.Sprintf("%v on %q needs %d backends, and %d can be used",
				place.Code, place.On, place.Code.width(), have))
		}
	}
	if len(reasons) > 0 {
		reasons = append(reasons, v.tooSlow(policy)...)
	}
	switch {
	case !p.writable() && p.tolerance >= 0:
		reasons = append(reasons, fmt.Sprintf("a write would survive the loss of %d domains and min_tolerance is %d, so writes are refused",
			p.tolerance, p.minTolerance))
	case !p.writable():
		reasons = append(reasons, "writes are refused")
	case !p.whole && len(reasons) == 0:
		reasons = append(reasons, fmt.Sprintf("the backends lie in too few domains, so layouts are narrowed to reach min_tolerance %d", p.minTolerance))
	}
	return strings.Join(reasons, "; ")
}

// refusal is the error for a write that cannot reach its min_tolerance.
func (v *view) refusal(policy Policy, p placement, usable func(*backendView) bool, causes []error) error {
	for _, m := range slices.Concat(v.backends, v.strays) {
		if !m.online() && !m.leaving && len(causes) == 0 {
			causes = append(causes, &offlineError{m.Name, m.problem})
		}
	}
	return unavailable(fmt.Sprintf("policy %q: %s", policy.Name, v.shortfall(policy, p, usable)), causes)
}

// CanMatch says whether a segment is readable, and a new one of its policy
// would now be at least as safe.
func (s *Store) CanMatch(segment Segment) bool {
	v := s.view()
	p := v.place(s.policyOf(segment), v.ready)
	tolerance := v.tolerance(segment.Layouts, v.sound)
	return tolerance >= 0 && p.writable() && p.tolerance >= min(tolerance, s.Tolerance(segment.Policy))
}

// CheckNoWeaker refuses new segments that had to narrow, and so are less safe
// than the old ones whose bytes they hold.
func (s *Store) CheckNoWeaker(old, written []Segment) error {
	v, had := s.view(), 0
	for _, segment := range old {
		had = max(had, v.tolerance(segment.Layouts, v.sound))
	}
	for _, segment := range written {
		if has := v.tolerance(segment.Layouts, v.sound); has < min(had, s.Tolerance(segment.Policy)) {
			return fmt.Errorf("%w: moved data would survive the loss of %d domains instead of %d", ErrUnavailable, has, had)
		}
	}
	return nil
}

// Tolerance returns what a policy gives when all its backends are online.
func (s *Store) Tolerance(policyName string) int {
	policy, _ := s.policy(policyName)
	return s.view().place(policy, func(*backendView) bool { return true }).tolerance
}
