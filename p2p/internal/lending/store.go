// Package lending keeps other owners' blobs apart, and within a quota.
package lending

import (
	"context"
	"errors"
	"fmt"
	"hash/maphash"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/p2cstore/p2cstore/backends"
)

// minCharge is what the smallest blob counts for, so that empty ones cannot
// fill a disk for nothing.
const minCharge = 4 << 10

// A Store is a backend under a quota. Nothing else may write to that backend.
type Store struct {
	backend backends.Backend
	quota   int64

	// One change to a name at a time, so that the size it replaces is known.
	names [256]*semaphore.Weighted
	seed  maphash.Seed

	mu sync.Mutex
	// used counts blobs and reservations. Where an outcome is unknown it stays too
	// high, until the next Open.
	used int64
}

// Open counts what backend holds.
func Open(ctx context.Context, backend backends.Backend, quota int64) (*Store, error) {
	s := &Store{backend: backend, quota: quota, seed: maphash.MakeSeed()}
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
		s.used += charge(info.Size)
		return nil
	})
}

func charge(size int64) int64 { return max(size, minCharge) }

// FreeSpace returns what is left of the quota, or of the disk if that is less.
func (s *Store) FreeSpace(ctx context.Context) (int64, error) {
	s.mu.Lock()
	free := max(s.quota-s.used, 0)
	s.mu.Unlock()
	if reporter, ok := s.backend.(backends.SpaceReporter); ok {
		disk, err := reporter.FreeSpace(ctx)
		if !errors.Is(err, errors.ErrUnsupported) {
			return min(free, disk), err
		}
	}
	return free, nil
}

func (s *Store) reserve(size int64) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if size > s.quota-s.used {
		return fmt.Errorf("%w: the quota of %d bytes is used up", backends.ErrFull, s.quota)
	}
	s.used += size
	return nil
}

func (s *Store) release(size int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.used -= size
}

// put reserves the whole size even for a replacement, since the old and the new
// blob are on disk together for a moment.
func (s *Store) put(ctx context.Context, name string, size int64, receive func() (backends.Blob, error)) error {
	reserved := charge(size)
	if err := s.reserve(reserved); err != nil {
		return err
	}
	blob, err := receive()
	if err != nil {
		s.release(reserved)
		return err
	}
	return s.change(ctx, name, reserved, func(ctx context.Context) error { return s.backend.Put(ctx, name, blob) })
}

// change runs a put or delete after which name should count for reserved, and
// settles the account.
func (s *Store) change(ctx context.Context, name string, reserved int64, run func(context.Context) error) error {
	lock := s.names[maphash.String(s.seed, name)%uint64(len(s.names))]
	if err := lock.Acquire(ctx, 1); err != nil {
		s.release(reserved)
		return err
	}
	defer lock.Release(1)
	before, err := s.charged(ctx, name)
	if err != nil {
		s.release(reserved)
		return err
	}
	// Once begun it runs to its end: one that was given up could land unseen.
	ctx = context.WithoutCancel(ctx)
	if err = run(ctx); err == nil {
		s.release(before)
	} else if after, statErr := s.charged(ctx, name); statErr == nil && !errors.Is(err, backends.ErrStalled) {
		s.release(before + reserved - after)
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
