package safe

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// A Safe is an encrypted namespace. It is safe for concurrent use, and its
// reads, lists and conditional writes are linearizable.
type Safe struct {
	store    *Store
	id       replica.ID
	record   safeRecord
	keys     []seal.Keys // by key epoch
	log      *journal.Log
	settings atomic.Pointer[index.Settings]

	// A reader holds pinning from looking up extents to pinning them, so
	// collection can wait out those who saw a segment while it was live.
	pinning sync.RWMutex
	// quorumChecked is the pool's generation when the quorum was last found high enough.
	quorumChecked atomic.Uint64
}

func (s *Store) openSafe(ctx context.Context, id replica.ID, rec safeRecord) (*Safe, error) {
	if len(rec.Secrets) == 0 {
		return nil, errors.New("its record has no key")
	}
	safe := &Safe{store: s, id: id, record: rec}
	for _, secret := range rec.Secrets {
		safe.keys = append(safe.keys, seal.NewKeys(secret))
	}
	err := safe.loadSettings(ctx)
	if err != nil {
		return nil, err
	}
	safe.log, err = journal.Open(ctx, journal.Config{
		Safe: id, Keys: safe.keys, Identity: s.identity, Index: s.db, Pool: s.replica,
		Logger: s.log.With("safe", safe.title()), Now: s.now, Changed: safe.changed,
	})
	return safe, err
}

func (s *Safe) changed(ctx context.Context) error {
	ctx = context.WithoutCancel(ctx) // Memory must follow the index, whoever gave up.
	if s == s.store.state {
		return s.store.loadNotes(ctx)
	}
	if err := s.loadSettings(ctx); err != nil {
		return err
	}
	if s.settings.Load().Deleted {
		s.store.nameSafes()
	}
	return nil
}

func (s *Safe) loadSettings(ctx context.Context) error {
	settings, err := read(ctx, s, func(v index.View) (index.Settings, error) { return v.Settings(ctx) })
	if err == nil {
		s.settings.Store(&settings)
	}
	return err
}

// Name returns the safe's name.
func (s *Safe) Name() string { return s.record.Name }

// Created returns when the safe was made.
func (s *Safe) Created() time.Time { return time.Unix(0, s.record.Created).UTC() }

// title names the safe in a message.
func (s *Safe) title() string {
	if s.Name() == "" {
		return "(owner's state)"
	}
	return s.Name()
}

// Settings returns the safe's settings. Do not modify their map.
func (s *Safe) Settings() Settings { return s.settings.Load().Settings }

// Configure changes the settings atomically. Object lock, once on, stays on,
// and needs versioning.
func (s *Safe) Configure(ctx context.Context, change func(*Settings) error) error {
	return s.commit(ctx, func(tx *journal.Tx) (changes record.Changes, err error) {
		was, err := tx.Settings(ctx)
		if err != nil {
			return changes, err
		}
		now := was.Settings
		now.Documents = map[string][]byte{}
		maps.Copy(now.Documents, was.Settings.Documents)
		if err := change(&now); err != nil {
			return changes, err
		}
		if was.Settings.ObjectLock && !now.ObjectLock || now.ObjectLock && now.Versioning != VersioningEnabled {
			return changes, fmt.Errorf("%w: it stays on, and needs versioning", ErrLocked)
		}
		if was.Settings.Versioning != Unversioned && now.Versioning == Unversioned {
			return changes, errors.New("versioning can be suspended, but not undone")
		}
		changes.Name(record.NameChange{Settings: &now})
		return changes, nil
	})
}

func (s *Safe) wrap() seal.Box { return s.keys[len(s.keys)-1].Wrap }

func read[T any](ctx context.Context, s *Safe, query func(index.View) (T, error)) (T, error) {
	return index.Read(ctx, s.store.db, s.id, query)
}

func readTogether[T any](ctx context.Context, s *Safe, query func(index.View) (T, error)) (T, error) {
	return index.ReadTogether(ctx, s.store.db, s.id, query)
}

// commit makes a change to a safe that still exists.
func (s *Safe) commit(ctx context.Context, decide journal.Decision) error {
	return s.commitCare(ctx, func(tx *journal.Tx) (record.Changes, error) {
		if settings, err := tx.Settings(ctx); err != nil {
			return record.Changes{}, err
		} else if settings.Deleted {
			return record.Changes{}, ErrNoSafe
		}
		return decide(tx)
	})
}

// commitCare is commit for the upkeep that goes on after a safe was deleted.
func (s *Safe) commitCare(ctx context.Context, decide journal.Decision) error {
	if err := s.prepare(ctx); err != nil {
		return err
	}
	err := s.log.Commit(ctx, decide)
	if errors.Is(err, ErrReadOnly) && s.settings.Load().Deleted {
		return ErrNoSafe
	}
	return err
}
