package lending

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/backends"
)

const (
	// warmUp gives owners time to call after a start, in case the ledger is old.
	warmUp = time.Hour
	// forgetAfter is when an empty account goes. It is longer than any call.
	forgetAfter = 24 * time.Hour
	// debtLimit is no shorter than a lease and its grace, since an owner whose
	// gateway has died gives nothing.
	debtLimit = Lease + Grace
	// Space is short once less than this part of the quota is free.
	pressureShare = 20
	// eraseBatch is how many names an eviction holds in memory.
	eraseBatch = 4096

	evicting = "the lender is deleting this owner's blobs; run `p2cstore backend reset` on it later"
)

// errBusy means that an account was not evicted because its owner is writing.
var errBusy = errors.New("that owner is storing a blob right now; remove the peer first, or try again")

// A Contact is what the node knows of one of an owner's nodes.
type Contact struct {
	Owner           string
	Trusted, Online bool
}

// Tend lets a period go by, and evicts whoever is due. No clock is read: leases
// run only by the periods that are passed here, and only by those in which some
// owner other than self was heard from, since otherwise the fault may be ours.
// Debts run only in periods in which CountGifts was called too.
func (l *Lender) Tend(ctx context.Context, period time.Duration, self string, contacts []Contact) error {
	l.ledger.tending.Lock()
	defer l.ledger.tending.Unlock()
	s := l.store
	inTouch := s.age(period, self, contacts)
	if !inTouch {
		period = 0
	}
	l.ledger.inTouch += period
	err := errors.Join(l.onPeriod(period), l.finishEvictions(ctx), l.save())
	for err == nil && inTouch && l.ledger.inTouch >= warmUp {
		id, reason := s.condemnNext()
		if id == "" {
			break
		}
		err = l.evict(ctx, id, reason)
	}
	return err
}

// age runs the leases and debts, and reports whether the period counted.
func (s *Store) age(period time.Duration, self string, contacts []Contact) (inTouch bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, contact := range contacts {
		inTouch = inTouch || contact.Online && contact.Owner != self
		if a := s.accounts[idOf(contact.Owner)]; a != nil {
			a.called, a.Leased = a.called || contact.Online, a.Leased && !contact.Trusted
		}
	}
	for _, a := range s.accounts {
		inTouch = inTouch || a.called && a.Owner != self
	}
	for id, a := range s.accounts {
		if a.called || !a.Leased || a.cover.Keeps {
			a.Absent = 0
		} else if inTouch {
			a.Absent += period
		}
		if !a.Leased || a.cover.Keeps || !s.inDebt(a) {
			a.InDebt = 0
		} else if inTouch && a.counted {
			a.InDebt += period
		}
		a.called, a.counted = false, false
		if a.used == 0 && a.Absent >= forgetAfter && !a.Evicting {
			delete(s.accounts, id)
		}
	}
	return inTouch
}

// condemnNext marks the account that goes next, if any: first those whose lease
// or agreement is over, with its grace, and then, while space is short, the deepest in debt.
func (s *Store) condemnNext() (id, reason string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	var deepest int64
	for _, candidate := range slices.Sorted(maps.Keys(s.accounts)) {
		a := s.accounts[candidate]
		if !a.Leased || a.cover.Keeps || a.Evicting || a.putting > 0 || a.used == 0 {
			continue
		}
		if a.cover.Lapsed && s.exposed(a) {
			id, reason = candidate, "its agreement is unpaid or over, and so is the grace period"
			break
		}
		if a.Absent >= Lease+Grace {
			id, reason = candidate, "its lease and the grace period are over"
			break
		}
		short := s.quota-s.used < s.quota/pressureShare
		if debt := a.used - s.earned(a); short && a.InDebt >= debtLimit && debt > deepest {
			id, reason, deepest = candidate, "space is short, and it has long used more than its credit", debt
		}
	}
	if id != "" {
		s.accounts[id].Evicting = true
	}
	return id, reason
}

// Evict deletes all that an account of Report holds, unless an agreement keeps it.
func (l *Lender) Evict(ctx context.Context, id string) error {
	l.ledger.tending.Lock()
	defer l.ledger.tending.Unlock()
	l.store.mu.Lock()
	a, err := l.store.accounts[id], error(nil)
	switch {
	case a == nil || id == "":
		err = errors.New("there is no such account")
	case a.putting > 0:
		err = errBusy
	case a.Evicting:
		l.store.mu.Unlock()
		_, err := l.store.erase(ctx, id)
		return err
	case a.cover.Keeps:
		err = errPaid
	default:
		a.Evicting = true
	}
	l.store.mu.Unlock()
	if err != nil {
		return err
	}
	return l.evict(ctx, id, "the lender asked for it")
}

// evict deletes nothing until the ledger says so. From then on the owner is
// refused, also after a crash, so it never sees a part of its blobs.
func (l *Lender) evict(ctx context.Context, id, reason string) error {
	if err := l.save(); err != nil {
		l.store.mu.Lock()
		defer l.store.mu.Unlock()
		l.store.accounts[id].Evicting = false
		return err
	}
	l.ledger.log.Warn("evicting an owner", "folder", id, "reason", reason)
	_, err := l.store.erase(ctx, id)
	return err
}

// finishEvictions reopens an account only when a later look finds it empty:
// deletes are not synced, and a power cut could bring the marker back alone.
func (l *Lender) finishEvictions(ctx context.Context) error {
	var errs []error
	for _, statement := range l.Report().Accounts {
		if !statement.Evicting {
			continue
		}
		found, err := l.store.erase(ctx, statement.ID)
		if errs = append(errs, err); err == nil && !found {
			l.store.mu.Lock()
			a := l.store.accounts[statement.ID]
			a.Evicting, a.Leased, a.InDebt = false, a.barters, 0
			l.store.mu.Unlock()
			// While the file says "evicting", a restart would erase whatever is stored anew.
			if err := l.save(); err != nil {
				l.store.mu.Lock()
				a.Evicting = true
				l.store.mu.Unlock()
				errs = append(errs, err)
			}
		}
	}
	return errors.Join(errs...)
}

func (s *Store) isEvicting(id string) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.accounts[id] != nil && s.accounts[id].Evicting
}

// erase empties an account, markers first: a gateway takes a backend without
// one for emptied, but one with a marker for a mirror whose log is whole.
func (s *Store) erase(ctx context.Context, id string) (found bool, err error) {
	isMarker := func(stored string) bool {
		parts := strings.Split(stored, "/") // ACCOUNT/STATE/marker/BACKEND
		return len(parts) > 2 && parts[2] == "marker"
	}
	for _, doomed := range []func(string) bool{isMarker, func(string) bool { return true }} {
		for more := true; more; {
			var batch []string
			err := s.backend.List(ctx, id, func(info backends.Info) error {
				if accountOf(info.Name) == id && doomed(info.Name) {
					batch = append(batch, info.Name)
				}
				if len(batch) == eraseBatch {
					return errBatchFull
				}
				return nil
			})
			if more = errors.Is(err, errBatchFull); err != nil && !more {
				return found, err
			}
			for _, name := range batch {
				if found, err = true, s.delete(ctx, name); err != nil {
					return found, err
				}
			}
		}
	}
	return found, nil
}
