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
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

const maxSafeName = 63

// A safeRecord is the owner's note of a safe, named by the safe's id.
type safeRecord struct {
	Name    string   `cbor:"1,keyasint"`
	Created int64    `cbor:"2,keyasint"` // Unix nanoseconds
	Secrets [][]byte `cbor:"3,keyasint"` // by key epoch
	Erasing bool     `cbor:"4,keyasint,omitempty"`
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
	return slices.DeleteFunc(s.inUse(), func(safe *Safe) bool { return isSystem(safe.Name()) })
}

// inUse returns the safes that are not deleted, with the system's.
func (s *Store) inUse() []*Safe {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.SortedFunc(maps.Values(s.byName), byName)
}

func byName(a, b *Safe) int {
	return cmp.Or(cmp.Compare(a.record.Name, b.record.Name), cmp.Compare(a.record.Created, b.record.Created))
}

// stored returns the safes that may have something on the backends.
func (s *Store) stored() []*Safe {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return slices.SortedFunc(maps.Values(s.safes), byName)
}

// withState returns every safe that has a log, the owner's state first.
func (s *Store) withState() []*Safe { return append([]*Safe{s.state}, s.stored()...) }

func idsOf(safes []*Safe) []replica.ID {
	ids := make([]replica.ID, len(safes))
	for i, safe := range safes {
		ids[i] = safe.id
	}
	return ids
}

// CreateSafe makes a safe. Its name has 1 to 63 lower-case letters, digits, dots and dashes.
func (s *Store) CreateSafe(ctx context.Context, name string, settings Settings) (*Safe, error) {
	if name == "" || len(name) > maxSafeName || strings.Trim(name, "abcdefghijklmnopqrstuvwxyz0123456789.-") != "" || strings.Trim(name, ".") == "" {
		return nil, fmt.Errorf("%w: %.80q: a safe's name has 1 to %d lower-case letters, digits, dots and dashes", ErrBadName, name, maxSafeName)
	}
	return s.createSafe(ctx, name, settings)
}

func (s *Store) createSafe(ctx context.Context, name string, settings Settings) (*Safe, error) {
	if settings.ObjectLock {
		settings.Versioning = VersioningEnabled
	}
	if err := s.creating.take(ctx); err != nil {
		return nil, err
	}
	defer s.creating.give()
	if _, err := s.named(name); err == nil {
		return nil, fmt.Errorf("%w: %q", ErrSafeExists, name)
	}
	if err := s.state.prepare(ctx); err != nil {
		return nil, err
	}

	// Its log comes first: a safe on record whose log is nowhere has lost it.
	safe, err := s.openSafe(ctx, replica.NewID(), safeRecord{Name: name, Created: s.now().UnixNano(), Secrets: [][]byte{seal.Random(seal.KeySize)}})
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
		err = s.setNote(ctx, noteKey{noteSafe, safe.id.String()}, record.Encode(safe.record))
	}
	if err != nil {
		if !slices.Contains(s.stored(), safe) {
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
	return safe.commit(ctx, func(tx *journal.Tx) (changes record.Changes, err error) {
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
	before, unborn := s.safes, s.unborn
	s.mu.RUnlock()
	safes := map[replica.ID]*Safe{}
	for name, value := range s.notesOf(noteSafe) {
		id, _ := replica.ParseID(name)
		rec, err := record.Decode[safeRecord](value)
		switch {
		case err != nil || rec.Erasing:
		case before[id] != nil:
			safes[id] = before[id]
		case unborn != nil && unborn.id == id:
			safes[id] = unborn
		default:
			safes[id], err = s.openSafe(ctx, id, rec)
		}
		if err != nil {
			return fmt.Errorf("opening safe %s: %w", name, err)
		}
	}
	s.mu.Lock()
	s.safes = safes
	s.mu.Unlock()
	s.nameSafes()
	for id, safe := range before {
		if safes[id] == nil {
			safe.log.Retire()
		}
	}
	return nil
}

// nameSafes lets the newest safe have a name, should a short log show two.
func (s *Store) nameSafes() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.byName = map[string]*Safe{}
	for _, safe := range slices.SortedFunc(maps.Values(s.safes), byName) {
		if !safe.settings.Load().Deleted {
			s.byName[safe.Name()] = safe
		}
	}
}

// startErasing marks a deleted safe whose segments have all been collected.
func (s *Store) startErasing(ctx context.Context, safe *Safe) error {
	rec := safe.record
	rec.Erasing = true
	return s.setNote(ctx, noteKey{noteSafe, safe.id.String()}, record.Encode(rec))
}

// erase removes what is left of such safes, and then their records.
func (s *Store) erase(ctx context.Context) error {
	var errs []error
	for name, value := range s.notesOf(noteSafe) {
		if rec, err := record.Decode[safeRecord](value); err != nil || !rec.Erasing {
			continue
		}
		id, _ := replica.ParseID(name)
		err := s.replica.Erase(ctx, id)
		if err == nil {
			err = s.db.Update(ctx, id, func(tx *index.Tx) error { return tx.Wipe(ctx) })
		}
		if err == nil {
			err = s.setNote(ctx, noteKey{noteSafe, name}, nil)
		}
		errs = append(errs, err)
	}
	return errors.Join(errs...)
}
