// Package policy parses and evaluates bucket policies. What it does not
// understand it refuses, so that no statement is ever silently skipped.
package policy

import (
	"slices"
	"strings"
)

// Policy is a parsed bucket policy. The nil Policy says nothing.
type Policy struct {
	statements []statement
}

type statement struct {
	deny                                 bool
	notPrincipal, notAction, notResource bool
	principals                           []Principal // the zero Principal is everyone
	actions, resources                   []pattern
	conditions                           []condition
}

// Principal is who makes a request: a key of an account. Both are empty for an anonymous one.
type Principal struct{ Account, Key string }

// Facts gives the values of condition keys for one request.
type Facts interface {
	// Fact takes a key in lower case, except for the name of a tag. It returns nil if the request lacks it.
	Fact(key string) []string
}

// Request is what a policy is asked about.
type Request struct {
	Principal Principal
	Action    string // such as s3:GetObject
	Resource  string // bucket or bucket/key
	Facts     Facts
}

// Effect is a policy's answer.
type Effect int

// A policy denies, allows, or has no statement on the request.
const (
	Silent Effect = iota
	Allow
	Deny
)

// Evaluate answers a request. A denial beats any number of allowances.
func (p *Policy) Evaluate(r Request) Effect {
	effect := Silent
	if p == nil {
		return effect
	}
	r.Action = strings.ToLower(r.Action)
	for i := range p.statements {
		if s := &p.statements[i]; s.applies(r) {
			if s.deny {
				return Deny
			}
			effect = Allow
		}
	}
	return effect
}

func (s *statement) applies(r Request) bool {
	return slices.ContainsFunc(s.principals, r.Principal.namedBy) != s.notPrincipal &&
		matchesAny(s.actions, r.Action, r.Facts) != s.notAction &&
		matchesAny(s.resources, r.Resource, r.Facts) != s.notResource &&
		!slices.ContainsFunc(s.conditions, func(c condition) bool { return !c.holds(r.Facts) })
}

func (p Principal) namedBy(named Principal) bool {
	return (named.Account == "" || named.Account == p.Account) && (named.Key == "" || named.Key == p.Key)
}

// Public reports whether the policy allows anything to everyone without tying
// that to fixed accounts or to a narrow range of addresses.
func (p *Policy) Public() bool {
	return p != nil && slices.ContainsFunc(p.statements, func(s statement) bool {
		return !s.deny && slices.Contains(s.principals, Principal{}) && !slices.ContainsFunc(s.conditions, condition.confines)
	})
}
