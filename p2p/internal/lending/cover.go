package lending

import (
	"errors"
	"fmt"
	"time"

	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

var errPaid = errors.New("that owner has a paid agreement, so its blobs stay until the agreement and its grace are over")

// A Cover is what an agreement does for an account. It is not saved: without
// one the account barters, on a lease that has only just begun.
type Cover struct {
	// Size is set aside for the owner, who may use it beyond its credit.
	Size int64
	// Keeps forbids eviction. Lapsed calls for it, if the account is Exposed.
	Keeps, Lapsed bool
	// Floor is what barter gave the owner when it last paid. A dead gateway gives
	// nothing, and must not lose its lease for having had an agreement too.
	Floor int64
}

// OnPeriod has Tend call pass with the time that counted, before it evicts. If
// pass fails, nobody is evicted. Call it before the first Tend.
func (l *Lender) OnPeriod(pass func(counted time.Duration) error) { l.onPeriod = pass }

// SetCover replaces an owner's cover. It fails once an eviction has begun.
func (l *Lender) SetCover(owner string, cover Cover) error {
	l.store.mu.Lock()
	defer l.store.mu.Unlock()
	if l.store.accounts[idOf(owner)] == nil && cover == (Cover{}) {
		return nil
	}
	return l.store.account(idOf(owner)).setCover(cover)
}

func (a *account) setCover(cover Cover) error {
	if a.cover = cover; a.Evicting {
		return wire.Refuse(evicting)
	}
	return nil
}

// Promise is SetCover for new terms, which must hold what the owner keeps, and
// fit in what is neither used nor promised.
func (l *Lender) Promise(owner string, cover Cover) error {
	s := l.store
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.account(idOf(owner))
	if most := a.used + max(s.unpromised(a), 0); cover.Size > max(most, a.cover.Size) {
		return wire.Refuse(fmt.Sprintf("the lender has room for %d bytes; propose a smaller size", most))
	}
	if least := a.used - s.earned(a); a.barters && cover.Size < least {
		return wire.Refuse(fmt.Sprintf("this owner keeps %d bytes beyond its credit; propose at least that size", least))
	}
	return a.setCover(cover)
}

// unpromised is what is left of the quota for an account. The caller holds s.mu.
func (s *Store) unpromised(a *account) int64 {
	free := s.quota - s.used
	for _, other := range s.accounts {
		if other != a {
			free -= max(other.cover.Size-other.used, 0)
		}
	}
	return free
}

// Earned returns what barter lets an owner keep.
func (l *Lender) Earned(owner string) int64 {
	l.store.mu.Lock()
	defer l.store.mu.Unlock()
	if a := l.store.accounts[idOf(owner)]; a != nil {
		return l.store.earned(a)
	}
	return 0
}

// Exposed reports whether an owner would be evicted if its cover lapsed.
func (l *Lender) Exposed(owner string) bool {
	l.store.mu.Lock()
	defer l.store.mu.Unlock()
	a := l.store.accounts[idOf(owner)]
	return a != nil && l.store.exposed(a)
}

func (s *Store) exposed(a *account) bool {
	return a.Leased && a.used > max(s.earned(a), a.cover.Floor)
}
