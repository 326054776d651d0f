package safe

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/p2cstore/p2cstore/replica"
)

// defaultPolicy is for what no rule matches.
const defaultPolicy = "default"

// A Rule picks the policy of the objects that it matches. The first match wins.
type Rule struct {
	Safe, Prefix     string // empty matches all
	MinSize, MaxSize int64  // inclusive; 0 is no bound
	Policy           replica.Policy
}

func (r Rule) inSafe(safe string) bool { return r.Safe == "" || strings.EqualFold(r.Safe, safe) }

func (r Rule) matches(safe, name string, size int64) bool {
	return r.inSafe(safe) && strings.HasPrefix(name, r.Prefix) && size >= r.MinSize && (r.MaxSize == 0 || size <= r.MaxSize)
}

func (r Rule) matchesAll() bool {
	return r.Safe == "" && r.Prefix == "" && r.MinSize == 0 && r.MaxSize == 0
}

// policies returns the rules' policies and the default one, unless a rule
// has taken its name or leaves nothing for it.
func (o Options) policies() ([]replica.Policy, error) {
	var policies []replica.Policy
	has := func(name string) bool {
		return slices.ContainsFunc(policies, func(p replica.Policy) bool { return strings.EqualFold(p.Name, name) })
	}
	for _, rule := range o.Rules {
		if rule.Policy.Name == "" || has(rule.Policy.Name) {
			return nil, fmt.Errorf("each policy needs a name of its own, which %q is not", rule.Policy.Name)
		}
		policies = append(policies, rule.Policy)
	}
	if !has(defaultPolicy) && !slices.ContainsFunc(o.Rules, Rule.matchesAll) {
		policies = append(policies, replica.Policy{Name: defaultPolicy, Place: []replica.Place{{Code: o.Code}}})
	}
	return policies, nil
}

// HasPolicy says whether a policy has that name, in any case.
func (s *Store) HasPolicy(name string) bool { return s.policyNamed(name) != "" }

func (s *Store) policyNamed(name string) string {
	return s.tuned().policyNamed(name)
}

func (t *tuning) policyNamed(name string) string {
	if i := slices.IndexFunc(t.names, func(p string) bool { return strings.EqualFold(p, name) }); i >= 0 {
		return t.names[i]
	}
	return ""
}

// policyFor takes an object of unknown (negative) size for a large one.
func (s *Store) policyFor(safe, name string, size int64, storageClass string) string {
	t := s.tuned()
	if policy := t.policyNamed(storageClass); policy != "" {
		return policy
	}
	if size < 0 {
		size = math.MaxInt64
	}
	for _, rule := range t.Rules {
		if rule.matches(safe, name, size) {
			return rule.Policy.Name
		}
	}
	return t.policyNamed(defaultPolicy)
}

func (s *Safe) policyFor(name string, size int64, a Attributes) string {
	return s.store.policyFor(s.Name(), name, size, a.StorageClass)
}

// policies returns those that the safe's objects can have. A storage class can pick any.
func (s *Safe) policies() []string { return s.store.tuned().names }

// Explain says how an object of that name and size would be stored now.
func (s *Store) Explain(safe, name string, size int64) replica.Plan {
	return s.replica.Explain(s.policyFor(safe, name, size, ""), size)
}
