package replica

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	anyBackend       = "any"
	defaultAuditPace = 10 * time.Minute
)

// A Policy picks the layouts of a segment.
type Policy struct {
	Name  string
	Place []Place
	// MinTolerance is how many domains a new write must be able to lose. nil
	// is 1, or 0 where the policy has no redundancy.
	MinTolerance *int
	Audit        time.Duration // between audits; 0 is Tuning.AuditEvery
	// MinBandwidth, in bytes a second, keeps shards off links that were timed slower. Logs still go there.
	MinBandwidth int64
}

// A Place asks for one layout.
type Place struct {
	On   string // a backend's name, its kind, a tag, or "any"
	Code Code   // zero: chosen by the number of backends
}

func (p Policy) check() error {
	if len(p.Place) == 0 {
		return errors.New("it places nothing")
	}
	if len(p.Place) > maxLayouts {
		return fmt.Errorf("it has more than %d layouts", maxLayouts)
	}
	for _, place := range p.Place {
		if place.Code != (Code{}) && !place.Code.valid() {
			return fmt.Errorf("code %v needs k of at least 1 and at most %d shards", place.Code, maxShards)
		}
	}
	return nil
}

func (s *Store) policy(name string) (Policy, bool) {
	policies := s.view().Policies
	i := slices.IndexFunc(policies, func(p Policy) bool { return p.Name == name })
	if i < 0 {
		return Policy{}, false
	}
	return policies[i], true
}

func (s *Store) policyToWrite(name string) (Policy, error) {
	policy, ok := s.policy(name)
	if !ok {
		return policy, fmt.Errorf("%w: the policy %q is no longer configured; repeat the write", ErrUnavailable, name)
	}
	return policy, nil
}

// policyOf keeps a segment as it is if its policy is no longer configured, or is another member's.
func (s *Store) policyOf(segment Segment) Policy {
	policy, ok := s.policy(segment.Policy)
	if !ok || segment.Foreign {
		policy = Policy{Name: segment.Policy}
		for _, layout := range segment.Layouts {
			policy.Place = append(policy.Place, Place{layout.On, layout.Code})
		}
	}
	return policy
}

// resolve fills in what a policy leaves to the backends in service, be they
// online or not.
func (v *view) resolve(p Policy) (places []Place, minTolerance int) {
	copies := 0
	all := map[string]int{}
	for _, place := range p.Place {
		place.On = cmp.Or(place.On, anyBackend)
		count, domains := 0, map[string]bool{}
		for _, m := range v.backends {
			if !m.leaving && m.matches(place.On) {
				count++
				domains[m.domain()] = true
				all[m.domain()] = max(all[m.domain()], count)
			}
		}
		if len(domains) > 1 {
			count = len(domains)
		}
		if place.Code == (Code{}) {
			place.Code = codeFor(count)
		}
		copies += place.Code.M + 1
		places = append(places, place)
	}
	if p.MinTolerance != nil {
		return places, *p.MinTolerance
	}
	for _, count := range all {
		if len(all) == 1 && count > 1 {
			return places, 0 // Several disks in one domain can never outlive it.
		}
	}
	return places, min(1, copies-1)
}

// codeFor picks a code for n domains. From three on it keeps one more than a
// write quorum, so that writes go on with a backend down.
func codeFor(n int) Code {
	switch {
	case n >= 12:
		return Code{8, 4}
	case n >= 9:
		return Code{6, 3}
	case n >= 6:
		return Code{4, 2}
	case n >= 4:
		return Code{n - 2, 2}
	case n >= 2:
		return Code{n - 1, 1}
	}
	return Code{1, 0}
}
