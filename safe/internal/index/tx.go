package index

import (
	"context"
	"errors"
	"slices"

	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// A Tx changes one safe's records, and sees its own changes.
type Tx struct {
	View
	db *DB

	// Written is about how many bytes of records were applied, and Obsolete how
	// many bytes of earlier ones they replaced.
	Written, Obsolete int64

	released []ID         // contents that lost a reference
	liveness map[ID]int64 // live bytes gained by segment, not yet written
	settings *Settings
}

// Begin waits for the writer.
func (db *DB) Begin(ctx context.Context, safe ID) (*Tx, error) {
	db.waiting.Add(1)
	c, err := db.take(ctx, db.writer, nil)
	db.waiting.Add(-1)
	if err != nil {
		return nil, err
	}
	if err = db.fitWAL(ctx, c); err == nil {
		err = c.exec(ctx, "BEGIN IMMEDIATE")
	}
	if err != nil {
		db.writer <- c
		return nil, err
	}
	return &Tx{View: View{c, safe, only(safe)}, db: db, liveness: map[ID]int64{}}, nil
}

// Update runs change in a transaction of its own.
func (db *DB) Update(ctx context.Context, safe ID, change func(*Tx) error) error {
	tx, err := db.Begin(ctx, safe)
	if err != nil {
		return err
	}
	defer tx.Rollback(ctx)
	if err := change(tx); err != nil {
		return err
	}
	return tx.Commit(ctx)
}

// Contended says whether others are waiting for the writer.
func (tx *Tx) Contended() bool { return tx.db.waiting.Load() > 0 }

// Commit makes the changes durable and visible.
func (tx *Tx) Commit(ctx context.Context) error {
	err := tx.settleLiveness(ctx)
	if err == nil {
		err = tx.exec(ctx, "COMMIT")
	}
	if err != nil {
		tx.Rollback(ctx)
		return err
	}
	tx.end()
	return nil
}

// Rollback drops the changes. After Commit it does nothing.
func (tx *Tx) Rollback(ctx context.Context) {
	if tx.conn != nil {
		_ = tx.exec(ctx, "ROLLBACK") // It fails only if SQLite has rolled back by itself.
		tx.end()
	}
}

func (tx *Tx) end() {
	tx.db.writer <- tx.conn
	tx.conn = nil
}

var errEmptyChange = errors.New("the log holds a change of an unknown kind")

// Apply takes in changes from the log.
func (tx *Tx) Apply(ctx context.Context, changes record.Changes) error {
	tx.released = tx.released[:0]
	for _, change := range changes.Placement {
		if err := tx.applyPlacement(ctx, change); err != nil {
			return err
		}
	}
	for _, change := range changes.Names {
		if err := tx.applyName(ctx, change); err != nil {
			return err
		}
	}
	return nil
}

// Decide applies new changes, and returns them with the drop of each content
// that they left without a user. So placement alone says what is live.
func (tx *Tx) Decide(ctx context.Context, changes record.Changes) (record.Changes, error) {
	if err := tx.Apply(ctx, changes); err != nil {
		return changes, err
	}
	slices.SortFunc(tx.released, ID.Compare)
	for _, content := range slices.Compact(tx.released) {
		used, err := tx.exists(ctx, "SELECT 1 FROM refs WHERE safe = ? AND content = ? LIMIT 1", tx.safe[:], content[:])
		if err == nil && !used {
			changes.Place(record.PlacementChange{DropContent: &content})
			err = tx.dropContent(ctx, content)
		}
		if err != nil {
			return changes, err
		}
	}
	return changes, nil
}

func (tx *Tx) applyPlacement(ctx context.Context, c record.PlacementChange) error {
	switch {
	case c.Segment != nil:
		return tx.putSegment(ctx, *c.Segment)
	case c.Condemn != nil:
		return tx.exec(ctx, "UPDATE segments SET condemned = ? WHERE safe = ? AND id = ?", c.Condemn.At, tx.safe[:], c.Condemn.Segment[:])
	case c.DropSegment != nil:
		return tx.dropSegment(ctx, *c.DropSegment)
	case c.Content != nil:
		return tx.putContent(ctx, *c.Content)
	case c.DropContent != nil:
		return tx.dropContent(ctx, *c.DropContent)
	case c.Mirrors != nil:
		return Save(ctx, tx, keyMirrors, *c.Mirrors)
	case c.Pin != nil:
		return tx.exec(ctx, "INSERT INTO pins VALUES (?, ?, ?) ON CONFLICT (safe, stream) DO UPDATE SET record = excluded.record",
			tx.safe[:], blob(string(c.Pin.Stream)), record.Encode(c.Pin))
	}
	return errEmptyChange
}

func (tx *Tx) applyName(ctx context.Context, c record.NameChange) error {
	switch {
	case c.Version != nil:
		return tx.putVersion(ctx, *c.Version)
	case c.DropVersion != nil:
		return tx.dropVersion(ctx, *c.DropVersion)
	case c.Upload != nil:
		return tx.putUpload(ctx, *c.Upload)
	case c.DropUpload != nil:
		return tx.dropUpload(ctx, *c.DropUpload)
	case c.Part != nil:
		return tx.putPart(ctx, *c.Part)
	case c.Settings != nil:
		return tx.changeSettings(ctx, func(s *Settings) { s.Settings = *c.Settings })
	case c.DeleteSafe:
		return tx.changeSettings(ctx, func(s *Settings) { s.Deleted = true })
	case c.Note != nil:
		return tx.putNote(ctx, *c.Note)
	case c.Tombstone != nil:
		return tx.putTombstone(ctx, *c.Tombstone)
	case c.DropTombstone != nil:
		return tx.dropTombstone(ctx, *c.DropTombstone)
	}
	return errEmptyChange
}

// Wipe drops all of the lane's records.
func (tx *Tx) Wipe(ctx context.Context) error {
	for {
		ids, err := all(ctx, tx.conn, scanID, "SELECT id FROM segments WHERE safe = ? LIMIT 1000", tx.safe[:])
		if err != nil {
			return err
		}
		if len(ids) == 0 {
			break
		}
		for _, id := range ids { // One by one, for the counts that span safes.
			if err := tx.dropSegment(ctx, id); err != nil {
				return err
			}
		}
	}
	if err := tx.wipeVersions(ctx); err != nil {
		return err
	}
	for _, table := range []string{"state", "log_blobs", "pins", "notes", "uploads", "parts", "refs", "extents"} {
		if err := tx.exec(ctx, "DELETE FROM "+table+" WHERE safe = ?", tx.safe[:]); err != nil {
			return err
		}
	}
	tx.settings, tx.Written, tx.Obsolete = nil, 0, 0
	return nil
}

// encode counts a record as written.
func encode[T any](tx *Tx, value T) []byte {
	encoded := record.Encode(value)
	tx.Written += int64(len(encoded))
	return encoded
}
