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

	// Written is about how many bytes of records were applied, and Obsolete how
	// many bytes of earlier ones they replaced.
	Written, Obsolete int64

	from     *pool        // where the connection goes back to, unless it is a Hold's
	released []ID         // contents that lost a reference
	liveness map[ID]int64 // live bytes gained by segment, not yet written
	pending  counts
	settings *Settings
	revised  bool // it changes what other gateways keep in memory
	lease    *ID  // the one that it has found in force
}

// Begin waits until nobody else is changing a safe, or with the zero ID what spans all safes.
func (db *DB) Begin(ctx context.Context, safe ID) (*Tx, error) {
	db.waiting.Add(1)
	c, err := db.writers.take(ctx)
	db.waiting.Add(-1)
	if err != nil {
		return nil, err
	}
	tx, err := db.begin(ctx, c, safe, db.writers)
	if err != nil {
		return nil, err
	}
	if err := tx.lock(ctx, safe); err != nil {
		tx.Rollback(ctx)
		return nil, err
	}
	return tx, nil
}

func (db *DB) begin(ctx context.Context, c *conn, safe ID, from *pool) (*Tx, error) {
	tx := &Tx{View: View{c, safe, only(safe)}, from: from, liveness: map[ID]int64{}}
	err := db.fitWAL(ctx, c)
	if err == nil {
		err = c.exec(ctx, beginWrite)
	}
	if err != nil {
		tx.end()
		return nil, err
	}
	return tx, nil
}

func (tx *Tx) lock(ctx context.Context, safe ID) error {
	if tx.db.fleet == nil {
		return nil
	}
	return tx.exec(ctx, "SELECT pg_advisory_xact_lock(?)", tx.db.laneKey(safe))
}

// Update runs change in a transaction of its own.
func (db *DB) Update(ctx context.Context, safe ID, change func(*Tx) error) error {
	tx, err := db.Begin(ctx, safe)
	if err != nil {
		return err
	}
	return tx.Do(ctx, change)
}

// Do commits what change does, unless that fails.
func (tx *Tx) Do(ctx context.Context, change func(*Tx) error) error {
	defer tx.Rollback(ctx)
	if err := change(tx); err != nil {
		return err
	}
	return tx.Commit(ctx)
}

// Contended says whether others are waiting for SQLite's one writer.
func (tx *Tx) Contended() bool { return tx.db.fleet == nil && tx.db.waiting.Load() > 0 }

// Commit makes the changes durable and visible.
func (tx *Tx) Commit(ctx context.Context) error {
	defer tx.Rollback(ctx)
	for _, step := range []func(context.Context) error{tx.settleLiveness, tx.settleCounts, tx.announceRevision, tx.checkUnspoilt} {
		if err := step(ctx); err != nil {
			return err
		}
	}
	if err := tx.exec(ctx, "COMMIT"); err != nil {
		return err
	}
	tx.end()
	return nil
}

// checkUnspoilt is for PostgreSQL, which answers COMMIT with a rollback once a statement has failed.
func (tx *Tx) checkUnspoilt(ctx context.Context) error {
	if tx.db.fleet == nil {
		return nil
	}
	return tx.exec(ctx, "SELECT 1")
}

// Rollback drops the changes. After Commit it does nothing.
func (tx *Tx) Rollback(ctx context.Context) {
	if tx.conn != nil {
		_ = tx.exec(ctx, "ROLLBACK") // It fails only if the database has rolled back by itself.
		tx.end()
	}
}

func (tx *Tx) end() {
	if tx.from != nil {
		tx.from.give(tx.conn)
	}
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
	for names := range slices.Chunk(changes.Names, bulkRows) {
		if err := tx.applyNames(ctx, names); err != nil {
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
		tx.revised = true
		return Save(ctx, tx, keyMirrors, *c.Mirrors)
	case c.Cutoff != nil:
		return tx.exec(ctx, "INSERT INTO pins VALUES (?, ?, ?) ON CONFLICT (safe, stream) DO UPDATE SET record = excluded.record",
			tx.safe[:], blob(string(c.Cutoff.Stream)), record.Encode(c.Cutoff))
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
	tx.settings, tx.Written, tx.Obsolete, tx.revised = nil, 0, 0, true
	return nil
}

// encode counts a record as written.
func encode[T any](tx *Tx, value T) []byte {
	encoded := record.Encode(value)
	tx.Written += int64(len(encoded))
	return encoded
}
