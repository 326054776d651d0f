package index

import (
	"context"

	"github.com/p2cstore/p2cstore/safe/internal/record"
)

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
