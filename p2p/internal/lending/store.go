// Package lending keeps other owners' blobs apart, within a quota and on each
// owner's terms: for good if it is trusted, on credit and a lease if it barters,
// and under cover of an agreement if it pays.
package lending

import (
	"cmp"
	"context"
	"errors"
	"hash/maphash"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

// minCharge is what the smallest blob counts for, so that empty ones cannot
// fill a disk for nothing.
const minCharge = 4 << 10

// A Store is a backend under a quota. Nothing else may write to that backend.
type Store struct {
	backend backends.Backend

	// One change to a name at a time, so that the size it replaces is known.
	names [256]*semaphore.Weighted
	seed  maphash.Seed

	mu    sync.Mutex
	quota int64
	// allowance is what a bartering owner may use before it has given anything.
	allowance int64
	// used counts blobs and reservations. Where an outcome is unknown it stays too
	// high, until the next Open.
	used int64
	// accounts is by the name of an owner's folder.
	accounts map[string]*account
}

// Open counts what backend holds.
func Open(ctx context.Context, backend backends.Backend, quota int64) (*Store, error) {
	s := &Store{backend: backend, quota: quota, accounts: map[string]*account{}, seed: maphash.MakeSeed()}
	for i := range s.names {
		s.names[i] = semaphore.NewWeighted(1)
	}
	if tidier, ok := backend.(backends.Tidier); ok {
		// What a crash left behind takes room that no listing shows.
		if err := tidier.Tidy(ctx, 0); err != nil && !errors.Is(err, errors.ErrUnsupported) {
			return nil, err
		}
	}
	return s, backend.List(ctx, "", func(info backends.Info) error {
		s.count(info.Name, charge(info.Size))
		return nil
	})
}

func charge(size int64) int64 { return max(size, minCharge) }

// room returns how many more bytes an account may keep, and what limits that.
// The caller holds s.mu.
func (s *Store) room(a *account) (free int64, limit string) {
	free, limit = s.unpromised(a), "the lender's quota is used up"
	if a.Evicting {
		return 0, evicting
	}
	if credit := s.credit(a) - a.used; a.barters && credit < free {
		free, limit = credit, "this owner's credit is used up; lend the peer more, or ask it for a ticket"
		if a.cover.Keeps {
			limit = "this owner's agreement is used up; see `p2cstore agreement renew`"
		}
	}
	return max(free, 0), limit
}

// FreeSpace returns what the owner may still put: the least of what is left of
// the quota, of its credit and of the disk.
func (v View) FreeSpace(ctx context.Context) (int64, error) {
	s := v.store
	s.mu.Lock()
	free, _ := s.room(cmp.Or(s.accounts[v.id], &account{}))
	s.mu.Unlock()
	if reporter, ok := s.backend.(backends.SpaceReporter); ok {
		disk, err := reporter.FreeSpace(ctx)
		if !errors.Is(err, errors.ErrUnsupported) {
			return min(free, disk), err
		}
	}
	return free, nil
}

// reserve takes room for a put, which must then call done.
func (s *Store) reserve(name string, size int64) (done func(), err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	a := s.account(accountOf(name))
	if free, limit := s.room(a); size > free {
		return nil, &wire.Failure{Status: wire.StatusFull, Message: limit}
	}
	s.used, a.used, a.putting = s.used+size, a.used+size, a.putting+1
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		a.putting--
	}, nil
}

func (s *Store) count(name string, size int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.used += size
	s.account(accountOf(name)).used += size
}

func (s *Store) release(name string, size int64) { s.count(name, -size) }

func (s *Store) delete(ctx context.Context, name string) error {
	return s.change(ctx, name, 0, func(ctx context.Context) error { return s.backend.Delete(ctx, name) })
}

// put reserves the whole size even for a replacement, since the old and the new
// blob are on disk together for a moment.
func (s *Store) put(ctx context.Context, name string, size int64, receive func() (backends.Blob, error), guard func(context.Context) error) error {
	reserved := charge(size)
	done, err := s.reserve(name, reserved)
	if err != nil {
		return err
	}
	defer done()
	blob, err := receive()
	if err != nil {
		s.release(name, reserved)
		return err
	}
	return s.change(ctx, name, reserved, func(ctx context.Context) error {
		if err := guard(ctx); err != nil {
			return err
		}
		return s.backend.Put(ctx, name, blob)
	})
}

// change runs a put or delete after which name should count for reserved, and
// settles the account.
func (s *Store) change(ctx context.Context, name string, reserved int64, run func(context.Context) error) error {
	lock := s.names[maphash.String(s.seed, name)%uint64(len(s.names))]
	if err := lock.Acquire(ctx, 1); err != nil {
		s.release(name, reserved)
		return err
	}
	defer lock.Release(1)
	before, err := s.charged(ctx, name)
	if err != nil {
		s.release(name, reserved)
		return err
	}
	// Once begun it runs to its end: one that was given up could land unseen.
	ctx = context.WithoutCancel(ctx)
	if err = run(ctx); err == nil {
		s.release(name, before)
	} else if after, statErr := s.charged(ctx, name); statErr == nil && !errors.Is(err, backends.ErrStalled) {
		s.release(name, before+reserved-after)
	}
	return err
}

func (s *Store) charged(ctx context.Context, name string) (int64, error) {
	info, err := s.backend.Stat(ctx, name)
	if errors.Is(err, backends.ErrNotFound) {
		return 0, nil
	}
	return charge(info.Size), err
}
