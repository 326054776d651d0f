package safe

import (
	"bytes"
	"context"
	"fmt"
	"strings"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// The store's own kinds of note start with a dot.
const (
	noteSafe    = ".safe"
	noteBackend = ".backend"

	maxNoteSize = 1 << 20
)

type noteKey struct{ kind, name string }

func (k noteKey) context() []byte { return []byte(k.kind + "\x00" + k.name) }

// Note returns one of the owner's small records. Do not modify it.
func (s *Store) Note(kind, name string) ([]byte, bool) {
	if strings.HasPrefix(kind, ".") {
		return nil, false
	}
	s.mu.RLock()
	defer s.mu.RUnlock()
	value, ok := s.notes[noteKey{kind, name}]
	return value, ok
}

// Notes returns all the notes of a kind, by name.
func (s *Store) Notes(kind string) map[string][]byte {
	if strings.HasPrefix(kind, ".") {
		return nil
	}
	return s.notesOf(kind)
}

func (s *Store) notesOf(kind string) map[string][]byte {
	s.mu.RLock()
	defer s.mu.RUnlock()
	notes := map[string][]byte{}
	for key, value := range s.notes {
		if key.kind == kind {
			notes[key.name] = value
		}
	}
	return notes
}

// UpdateNote changes a note atomically, and keeps it in the owner's log. nil
// stands for no note. A note has at most 1 MiB.
func (s *Store) UpdateNote(ctx context.Context, kind, name string, update func(old []byte) ([]byte, error)) error {
	if strings.HasPrefix(kind, ".") {
		return fmt.Errorf("%w: a kind of note may not start with a dot", ErrBadName)
	}
	return s.updateNote(ctx, noteKey{kind, name}, update)
}

func (s *Store) setNote(ctx context.Context, key noteKey, value []byte) error {
	return s.updateNote(ctx, key, func([]byte) ([]byte, error) { return value, nil })
}

func (s *Store) updateNote(ctx context.Context, key noteKey, update func(old []byte) ([]byte, error)) error {
	return s.state.commit(ctx, func(tx *journal.Tx) (changes record.Changes, err error) {
		note, err := tx.Note(ctx, key.kind, key.name)
		var old []byte
		if err == nil && len(note.Value) > 0 {
			old, err = s.noteBox().Open(note.Value, key.context())
		}
		if err != nil {
			return changes, err
		}
		value, err := update(bytes.Clone(old))
		if err != nil || bytes.Equal(value, old) {
			return changes, err
		}
		if len(value) > maxNoteSize {
			return changes, fmt.Errorf("a note may have at most %d bytes", maxNoteSize)
		}
		changes.Name(s.noteChange(key, value))
		return changes, nil
	})
}

func (s *Store) noteBox() seal.Box {
	box, _ := s.state.wrap()
	return box
}

func (s *Store) noteChange(key noteKey, value []byte) record.NameChange {
	note := &record.Note{Kind: key.kind, Name: key.name}
	if len(value) > 0 {
		note.Value = s.noteBox().Seal(value, key.context())
	}
	return record.NameChange{Note: note}
}

// loadNotes reads the notes into memory, with the safes and backends that they name.
func (s *Store) loadNotes(ctx context.Context) error {
	s.loading.Lock()
	defer s.loading.Unlock()
	sealed, err := read(ctx, s.state, func(v index.View) ([]record.Note, error) { return v.Notes(ctx) })
	if err != nil {
		return err
	}
	notes := map[noteKey][]byte{}
	for _, note := range sealed {
		key := noteKey{note.Kind, note.Name}
		if notes[key], err = s.noteBox().Open(note.Value, key.context()); err != nil {
			return fmt.Errorf("the owner's note %q: %w", note.Kind, err)
		}
	}
	s.mu.Lock()
	before := s.notes
	s.notes = notes
	s.mu.Unlock()

	for key, value := range notes {
		// Only news: the pool may be ahead of the log, as when a drain begins.
		if key.kind == noteBackend && !bytes.Equal(value, before[key]) {
			backend, err := record.Decode[replica.BackendRecord](value)
			if err != nil {
				return fmt.Errorf("the record of a backend: %w", err)
			}
			s.replica.Remember(backend)
		}
	}
	return s.loadSafes(ctx)
}
