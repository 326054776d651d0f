package safe

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// A tuning is the options as Tune last left them. It is never modified.
type tuning struct {
	Options
	policies []replica.Policy
	names    []string // of the policies
	digest   []byte   // of all that decides where an object goes
}

func newTuning(o Options) (*tuning, error) {
	policies, err := o.policies()
	t := &tuning{Options: o, policies: policies}
	for _, policy := range policies {
		t.names = append(t.names, policy.Name)
	}
	digest := sha256.Sum256(append(record.Encode(policies), t.ruleText()...))
	t.digest = digest[:]
	return t, err
}

func (s *Store) tuned() *tuning { return s.tuning.Load() }

// ruleText is all that decides which policy an object has.
func (t *tuning) ruleText() string {
	text := fmt.Sprintf("%q", t.names)
	for _, r := range t.Rules {
		text += fmt.Sprintf(" %q %q %d %d", r.Safe, r.Prefix, r.MinSize, r.MaxSize)
	}
	return text
}

func (t *tuning) forReplica() replica.Tuning {
	return replica.Tuning{
		Policies: t.policies, CacheSize: t.CacheSize, CacheMaxAge: t.CacheMaxAge,
		OfflineGrace: t.OfflineGrace, AuditEvery: t.AuditEvery, ScrubEvery: t.ScrubEvery,
	}
}

// forGuest keeps the times. The code is that of the safe's creator.
func (t *tuning) forGuest(code replica.Code) Options {
	o := t.Options
	o.Code, o.Rules = code, nil
	return o
}

// Tune changes an open store's Code, Rules, cache and times to those of o, and
// ignores the rest of it. Run or Repair then moves stored data to match. Calls
// must not overlap.
func (s *Store) Tune(o Options) error {
	was := s.tuned()
	next := was.Options
	next.Code, next.Rules, next.CacheSize, next.CacheMaxAge = o.Code, o.Rules, o.CacheSize, o.CacheMaxAge
	next.CollectGrace, next.OfflineGrace, next.AbandonedUploads = o.CollectGrace, o.OfflineGrace, o.AbandonedUploads
	next.AuditEvery, next.ScrubEvery = o.AuditEvery, o.ScrubEvery
	now, err := newTuning(next)
	if err == nil {
		err = s.replica.Tune(now.forReplica())
	}
	if err != nil {
		return err
	}
	s.tuning.Store(now)
	for _, safe := range s.allSafes() {
		safe.noticeRules(was)
	}
	for _, guest := range s.allGuests() {
		err = errors.Join(err, guest.Tune(now.forGuest(guest.tuned().Code)))
	}
	return err
}

// noticeRules has the safe's objects checked again, if the rules are no longer those of some tuning.
func (s *Safe) noticeRules(was *tuning) {
	if now := s.store.tuned(); now != was && !bytes.Equal(now.digest, was.digest) {
		s.overtaken.Store(true)
	}
}
