package index

import (
	"context"
	"database/sql"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

const (
	keyMirrors  = "mirrors"
	keySettings = "settings"
)

// Load returns a small value of the safe's, or the zero value if none was saved.
func Load[T any](ctx context.Context, v View, key string) (T, error) {
	value, err := one(ctx, v.conn, scanRecord[T], "SELECT value FROM state WHERE safe = ? AND key = ?", v.safe[:], key)
	return value, ignoreNone(err)
}

// Save keeps a small value of the safe's.
func Save[T any](ctx context.Context, tx *Tx, key string, value T) error {
	return tx.exec(ctx, "INSERT INTO state VALUES (?, ?, ?) ON CONFLICT (safe, key) DO UPDATE SET value = excluded.value",
		tx.safe[:], key, record.Encode(value))
}

// Mirrors returns the log's mirror set.
func (v View) Mirrors(ctx context.Context) (replica.MirrorSet, error) {
	return Load[replica.MirrorSet](ctx, v, keyMirrors)
}

// Settings are a safe's settings, and whether it still exists.
type Settings struct {
	Settings record.Settings
	Deleted  bool
}

// Settings returns the safe's settings.
func (v View) Settings(ctx context.Context) (Settings, error) {
	return Load[Settings](ctx, v, keySettings)
}

// Settings reads them once for all the changes of a transaction.
func (tx *Tx) Settings(ctx context.Context) (Settings, error) {
	if tx.settings == nil {
		settings, err := tx.View.Settings(ctx)
		if err != nil {
			return settings, err
		}
		tx.settings = &settings
	}
	return *tx.settings, nil
}

func (tx *Tx) changeSettings(ctx context.Context, change func(*Settings)) error {
	if _, err := tx.Settings(ctx); err != nil {
		return err
	}
	tx.Obsolete += int64(len(record.Encode(tx.settings)))
	change(tx.settings)
	tx.revised = true
	encode(tx, tx.settings)
	return Save(ctx, tx, keySettings, tx.settings)
}

// Notes returns all of the safe's notes.
func (v View) Notes(ctx context.Context) ([]record.Note, error) {
	return all(ctx, v.conn, scanRecord[record.Note], "SELECT record FROM notes WHERE safe = ?", v.safe[:])
}

// Note returns one note, with an empty value if there is none.
func (v View) Note(ctx context.Context, kind, name string) (record.Note, error) {
	note, err := one(ctx, v.conn, scanRecord[record.Note], "SELECT record FROM notes WHERE safe = ? AND kind = ? AND name = ?",
		v.safe[:], blob(kind), blob(name))
	return note, ignoreNone(err)
}

func (tx *Tx) putNote(ctx context.Context, note record.Note) error {
	tx.revised = true
	size, err := one(ctx, tx.conn, scanValue[int64], "DELETE FROM notes WHERE safe = ? AND kind = ? AND name = ? RETURNING length(record)",
		tx.safe[:], blob(note.Kind), blob(note.Name))
	if tx.Obsolete += size; ignoreNone(err) != nil || len(note.Value) == 0 {
		return ignoreNone(err)
	}
	return tx.exec(ctx, "INSERT INTO notes VALUES (?, ?, ?, ?)", tx.safe[:], blob(note.Kind), blob(note.Name), encode(tx, note))
}

// Pins returns where the lane's former writers were stopped.
func (v View) Pins(ctx context.Context) ([]record.Pin, error) {
	return all(ctx, v.conn, scanRecord[record.Pin], "SELECT record FROM pins WHERE safe = ?", v.safe[:])
}

// A LogBlob is one of the blobs that make up a log.
type LogBlob struct {
	Name string
	Size int64
}

// LogBlobs returns the blobs that make up the log.
func (v View) LogBlobs(ctx context.Context) ([]LogBlob, error) {
	return all(ctx, v.conn, func(rows *sql.Rows) (b LogBlob, err error) {
		err = rows.Scan(&b.Name, &b.Size)
		return b, err
	}, "SELECT name, size FROM log_blobs WHERE safe = ? ORDER BY name", v.safe[:])
}

// AddLogBlob notes that the log has a blob.
func (tx *Tx) AddLogBlob(ctx context.Context, b LogBlob) error {
	return tx.exec(ctx, "INSERT INTO log_blobs VALUES (?, ?, ?) ON CONFLICT (safe, name) DO UPDATE SET size = excluded.size", tx.safe[:], b.Name, b.Size)
}

// DropLogBlob notes that the log no longer needs a blob.
func (tx *Tx) DropLogBlob(ctx context.Context, name string) error {
	return tx.exec(ctx, "DELETE FROM log_blobs WHERE safe = ? AND name = ?", tx.safe[:], name)
}

// DropLogBlobs is DropLogBlob for all of them.
func (tx *Tx) DropLogBlobs(ctx context.Context) error {
	tx.revised = true
	return tx.exec(ctx, "DELETE FROM log_blobs WHERE safe = ?", tx.safe[:])
}
