package safe

import (
	"cmp"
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
	"github.com/p2cstore/p2cstore/safe/internal/roster"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// A Safe is an encrypted namespace. It is safe for concurrent use. Through one
// Store its reads, lists and conditional writes are linearizable; what other
// members write arrives with the next sync.
type Safe struct {
	store *Store
	// laneID is that of the lane that this Safe stores in, and safeID that of the safe
	// as all members know it. They differ for all but the creator: see group.
	laneID, safeID replica.ID
	member         MemberID // whose lane it is
	record         safeRecord
	keys           *atomic.Pointer[seal.Keyring] // of all lanes
	group          atomic.Pointer[group]
	log            *journal.Log
	settings       atomic.Pointer[index.Settings]
	loading        sync.Mutex // so that an older reading of the settings cannot be stored last

	// A reader holds pinning from looking up extents to pinning them, so
	// collection can wait out those who saw a segment while it was live.
	pinning sync.RWMutex
	// quorumChecked is the pool's generation when the quorum was last found high enough.
	quorumChecked atomic.Uint64
	// overtaken is set when the rules have changed under a write or a migration, which must then start again.
	overtaken atomic.Bool
}

func newKeys(ring *seal.Keyring) *atomic.Pointer[seal.Keyring] {
	keys := new(atomic.Pointer[seal.Keyring])
	keys.Store(cmp.Or(ring, seal.NewKeyring(nil, 0)))
	return keys
}

// openSafe opens one that this owner made.
func (s *Store) openSafe(ctx context.Context, id replica.ID, rec safeRecord) (*Safe, error) {
	if len(rec.Secret) == 0 {
		return nil, errors.New("its record has no key")
	}
	safe := &Safe{store: s, laneID: id, safeID: id, member: s.me, record: rec, keys: newKeys(seal.NewKeyring(seal.Secrets{0: {All: rec.Secret}}, 0))}
	return safe, safe.openLog(ctx, false)
}

// openLog reads how far the index has the lane. A foreign one is written only once it was bound so.
func (s *Safe) openLog(ctx context.Context, foreign bool) error {
	err := s.loadSettings(ctx)
	if store := s.store; err == nil {
		s.log, err = journal.Open(ctx, journal.Config{
			Lane: s.lane, First: journal.Binding{Stream: journal.Stream{Author: s.member}, Foreign: foreign},
			Keys: s.keys.Load, Identity: store.identity, Index: store.db, Pool: store.replica,
			Logger: store.log.With("safe", s.title()), Now: store.now, Changed: s.changed, Tended: store.tended.Load, OnlyReads: store.OnlyReads,
		})
	}
	return err
}

func (s *Safe) joinGroup(ctx context.Context, charter roster.Charter, anchor roster.Hash) error {
	g, err := openGroup(ctx, s, charter, anchor)
	if err == nil {
		s.group.Store(g)
	}
	return err
}

func (s *Safe) lane() index.Lane {
	return index.Lane{ID: s.laneID, Safe: s.safeID, Shared: s.laneID != s.safeID || s.group.Load() != nil}
}

// lanes returns all of the safe's, whoever writes them.
func (s *Safe) lanes() []*Safe {
	if g := s.group.Load(); g != nil {
		return g.allLanes()
	}
	return []*Safe{s}
}

func (s *Safe) changed(ctx context.Context) error {
	ctx = context.WithoutCancel(ctx) // Memory must follow the index, whoever gave up.
	if s == s.store.state {
		return s.store.loadNotes(ctx)
	}
	if s.Joined() { // Its settings are this gateway's own, and in the host's note.
		return nil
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
	s.loading.Lock()
	defer s.loading.Unlock()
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
// Each member of a shared safe has settings of its own.
func (s *Safe) Settings() Settings { return s.underManifest(s.settings.Load().Settings) }

func (s *Safe) underManifest(settings Settings) Settings {
	if s.Manifest().AppendOnly {
		settings.Versioning = VersioningEnabled
	}
	return settings
}

// settingsIn is Settings inside a commit.
func (s *Safe) settingsIn(ctx context.Context, tx *journal.Tx) (Settings, error) {
	if s.Joined() {
		return s.Settings(), nil
	}
	settings, err := tx.Settings(ctx)
	return s.underManifest(settings.Settings), err
}

// Configure changes the settings atomically. Object lock, once on, stays on,
// and needs versioning.
func (s *Safe) Configure(ctx context.Context, change func(*Settings) error) error {
	if s.Joined() {
		return s.store.host.updateSafeRecord(ctx, s.safeID, func(r *safeRecord) (err error) {
			r.Settings, err = s.configured(r.Settings, change)
			return err
		})
	}
	return s.commit(ctx, func(tx *journal.Tx) (changes record.Changes, err error) {
		was, err := tx.Settings(ctx)
		if err != nil {
			return changes, err
		}
		now, err := s.configured(was.Settings, change)
		changes.Name(record.NameChange{Settings: &now})
		return changes, err
	})
}

func (s *Safe) configured(was Settings, change func(*Settings) error) (Settings, error) {
	now := was
	now.Documents = map[string][]byte{}
	maps.Copy(now.Documents, was.Documents)
	switch err := change(&now); {
	case err != nil:
		return now, err
	case now.ObjectLock && s.group.Load() != nil:
		return now, errLockAndRoster
	case was.ObjectLock && !now.ObjectLock || now.ObjectLock && now.Versioning != VersioningEnabled:
		return now, fmt.Errorf("%w: it stays on, and needs versioning", ErrLocked)
	case was.Versioning != Unversioned && now.Versioning == Unversioned:
		return now, errors.New("versioning can be suspended, but not undone")
	}
	return now, nil
}

// wrap returns the box for new content keys and notes, and its key epoch.
func (s *Safe) wrap() (seal.Box, uint32) {
	ring := s.keys.Load()
	return ring.Epochs[ring.Write].Wrap, ring.Write
}

func read[T any](ctx context.Context, s *Safe, query func(index.View) (T, error)) (T, error) {
	return index.Read(ctx, s.store.db, s.laneID, func(v index.View) (T, error) { return query(v.In(s.lane())) })
}

func readTogether[T any](ctx context.Context, s *Safe, query func(index.View) (T, error)) (T, error) {
	return index.ReadTogether(ctx, s.store.db, s.laneID, func(v index.View) (T, error) { return query(v.In(s.lane())) })
}

// ID returns the safe's id, which is the same for all its members, whatever they call it.
func (s *Safe) ID() replica.ID { return s.safeID }
