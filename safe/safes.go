package safe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/roster"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

const maxSafeName = 63

// A safeRecord is the owner's note of a safe, named by the safe's id.
type safeRecord struct {
	Name    string `cbor:"1,keyasint"`
	Created int64  `cbor:"2,keyasint"`           // Unix nanoseconds
	Secret  []byte `cbor:"3,keyasint,omitempty"` // of key epoch 0
	// Erasing has the lanes of a deleted safe, once only their erasure is left.
	Erasing []replica.ID `cbor:"4,keyasint,omitempty"`
	// Anchor is the first event of its roster, once it has one.
	Anchor roster.Hash `cbor:"5,keyasint,omitzero"`
	// A safe that another owner made has these instead of a Secret.
	Joined   *access  `cbor:"6,keyasint,omitempty"`
	Settings Settings `cbor:"7,keyasint,omitzero"`
}

func (s *Store) updateSafeRecord(ctx context.Context, id replica.ID, change func(*safeRecord) error) error {
	return s.updateNote(ctx, noteKey{noteSafe, id.String()}, func(old []byte) ([]byte, error) {
		if len(old) == 0 {
			return nil, ErrNoSafe
		}
		rec, err := record.Decode[safeRecord](old)
		if err == nil {
			err = change(&rec)
		}
		return record.Encode(rec), err
	})
}

// Safe returns a safe by name.
func (s *Store) Safe(name string) (*Safe, error) {
	if isSystem(name) {
		return nil, fmt.Errorf("%w: %.80q", ErrNoSafe, name)
	}
	return s.named(name)
}

func (s *Store) named(name string) (*Safe, error) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if safe := s.byName[name]; safe != nil {
		return safe, nil
	}
	return nil, fmt.Errorf("%w: %.80q", ErrNoSafe, name)
}

// Safes returns all safes, by name.
func (s *Store) Safes() []*Safe {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.DeleteFunc(slices.SortedFunc(maps.Values(s.byName), byName), func(safe *Safe) bool { return isSystem(safe.Name()) })
}

func byName(a, b *Safe) int {
	return cmp.Or(cmp.Compare(a.record.Name, b.record.Name), cmp.Compare(a.record.Created, b.record.Created))
}

// allSafes returns the safes that may have something on this store's backends.
func (s *Store) allSafes() []*Safe {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.SortedFunc(maps.Values(s.safes), byName)
}

// allLanes returns the lanes of those safes, whoever writes them.
func (s *Store) allLanes() (lanes []*Safe) {
	for _, safe := range s.allSafes() {
		lanes = append(lanes, safe.lanes()...)
	}
	return lanes
}

// ownLanes returns the lanes that this owner writes. A safe that is not shared is one.
func (s *Store) ownLanes() []*Safe {
	return slices.DeleteFunc(s.allLanes(), func(lane *Safe) bool { return lane.log.Binding().Foreign })
}

// ownLogs returns every log that this owner writes, that of its state first.
func (s *Store) ownLogs() []*Safe {
	if s.host != nil {
		return s.ownLanes()
	}
	return append([]*Safe{s.state}, s.ownLanes()...)
}

func (s *Store) groups() (groups []*group) {
	for _, safe := range s.allSafes() {
		if g := safe.group.Load(); g != nil {
			groups = append(groups, g)
		}
	}
	return groups
}

func idsOf(safes []*Safe) []replica.ID {
	ids := make([]replica.ID, len(safes))
	for i, safe := range safes {
		ids[i] = safe.laneID
	}
	return ids
}

// CreateSafe makes a safe. Its name has 1 to 63 lower-case letters, digits, dots and dashes.
func (s *Store) CreateSafe(ctx context.Context, name string, settings Settings) (*Safe, error) {
	if err := s.checkNewName(name); err != nil {
		return nil, err
	}
	return s.createSafe(ctx, name, settings)
}

func (s *Store) checkNewName(name string) error {
	if name == "" || len(name) > maxSafeName || strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789.-") != "" || strings.Trim(name, ".") == "" {
		return fmt.Errorf("%w: %.80q: a safe's name has 1 to %d lower-case letters, digits, dots and dashes", ErrBadName, name, maxSafeName)
	}
	return s.checkUnused(name)
}

func (s *Store) checkUnused(name string) error {
	if _, err := s.named(name); err == nil {
		return fmt.Errorf("%w: %q", ErrSafeExists, name)
	}
	return nil
}

func (s *Store) createSafe(ctx context.Context, name string, settings Settings) (*Safe, error) {
	if settings.ObjectLock {
		settings.Versioning = VersioningEnabled
	}
	if err := s.creating.take(ctx); err != nil {
		return nil, err
	}
	defer s.creating.give()
	if err := s.checkUnused(name); err != nil {
		return nil, err
	}
	if err := s.state.prepare(ctx); err != nil {
		return nil, err
	}

	// Its log comes first: a safe on record whose log is nowhere has lost it.
	safe, err := s.openSafe(ctx, replica.NewID(), safeRecord{Name: name, Created: s.now().UnixNano(), Secret: seal.Random(seal.KeySize)})
	if err != nil {
		return nil, err
	}
	s.setUnborn(safe)
	defer s.setUnborn(nil)
	var changes record.Changes
	changes.Name(record.NameChange{Settings: &settings})
	if err = safe.log.Begin(ctx); err == nil {
		err = safe.log.Start(ctx, safe.chooseMirrors(), changes)
	}
	if err == nil {
		err = s.setNote(ctx, noteKey{noteSafe, safe.laneID.String()}, record.Encode(safe.record))
	}
	if err != nil {
		if !slices.Contains(s.allSafes(), safe) {
			safe.log.Close()
		}
		return nil, s.explainRefusal(ctx, err)
	}
	return safe, nil
}

func (s *Store) setUnborn(safe *Safe) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.unborn = safe
}

// DeleteSafe deletes an empty safe, with its unfinished uploads. That is
// decided in the safe's own log, so that no write can slip in beside it.
func (s *Store) DeleteSafe(ctx context.Context, name string) error {
	safe, err := s.Safe(name)
	if err != nil {
		return err
	}
	if safe.Joined() {
		return fmt.Errorf("%w: another owner made it; `safe leave` forgets it here", ErrForbidden)
	}
	return safe.commit(ctx, func(tx *journal.Tx) (changes record.Changes, err error) {
		if len(safe.Members()) > 1 {
			return changes, fmt.Errorf("%w: it has other members; revoke them first", ErrForbidden)
		}
		if err := safe.knowsAll(); err != nil {
			return changes, err
		}
		if slices.ContainsFunc(safe.lanes(), func(lane *Safe) bool { return lane.log.Status().Writable() != nil }) {
			return changes, fmt.Errorf("%w: a former member's lane has not been read and taken over; see `safe sync`", ErrNotEmpty)
		}
		if has, err := tx.HasVersions(ctx); err != nil || has {
			return changes, cmp.Or(err, ErrNotEmpty)
		}
		changes.Name(record.NameChange{DeleteSafe: true})
		return changes, tx.ScanUploads(ctx, index.Span{To: afterAll}, func(u record.Upload) error {
			changes.Name(record.NameChange{DropUpload: &u.Key})
			return nil
		})
	})
}

// loadSafes opens the safes that the notes name, and lets go of the others.
func (s *Store) loadSafes(ctx context.Context) error {
	s.mu.RLock()
	before, formerGuests := s.safes, s.guests
	s.mu.RUnlock()
	safes, guests := map[replica.ID]*Safe{}, map[replica.ID]*Store{}
	for name, value := range s.notesOf(noteSafe) {
		id, _ := replica.ParseID(name)
		rec, err := record.Decode[safeRecord](value)
		switch {
		case err != nil || len(rec.Erasing) > 0:
		case rec.Joined != nil:
			guests[id], err = s.loadGuest(ctx, formerGuests[id], rec)
		default:
			safes[id], err = s.loadSafe(ctx, before[id], id, rec)
		}
		if err != nil {
			return fmt.Errorf("opening safe %s: %w", name, err)
		}
	}
	s.mu.Lock()
	s.safes, s.guests = safes, guests
	s.mu.Unlock()
	s.nameSafes()
	for id, safe := range before {
		if safes[id] == nil {
			for _, lane := range safe.lanes() {
				lane.log.Retire()
			}
		}
	}
	for id, guest := range formerGuests {
		if guests[id] == nil {
			s.dismiss(guest)
		}
	}
	return nil
}

func (s *Store) loadSafe(ctx context.Context, safe *Safe, id replica.ID, rec safeRecord) (_ *Safe, err error) {
	s.mu.RLock()
	if s.unborn != nil && s.unborn.laneID == id {
		safe = s.unborn
	}
	s.mu.RUnlock()
	if safe == nil {
		safe, err = s.openSafe(ctx, id, rec)
	}
	if err == nil && rec.Anchor != (roster.Hash{}) && safe.group.Load() == nil {
		err = safe.joinGroup(ctx, safe.charter(), rec.Anchor)
	}
	return safe, err
}

func (s *Store) loadGuest(ctx context.Context, guest *Store, rec safeRecord) (*Store, error) {
	if guest == nil {
		return s.openGuest(ctx, rec)
	}
	guest.access.Store(rec.Joined)
	guest.joined().settings.Store(&index.Settings{Settings: rec.Settings})
	return guest, nil
}

// nameSafes lets the newest safe have a name, should a short log show two.
func (s *Store) nameSafes() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.byName = map[string]*Safe{}
	safes := slices.Collect(maps.Values(s.safes))
	for _, guest := range s.guests {
		safes = append(safes, guest.joined())
	}
	slices.SortFunc(safes, byName)
	for _, safe := range safes {
		if !safe.settings.Load().Deleted {
			s.byName[safe.Name()] = safe
		}
	}
}

// EnsureSafe returns the safe of a name, and makes it if there is none.
func (s *Store) EnsureSafe(ctx context.Context, name string) (*Safe, error) {
	safe, err := s.CreateSafe(ctx, name, Settings{})
	if errors.Is(err, ErrSafeExists) {
		return s.Safe(name)
	}
	return safe, err
}
