package index

import (
	"context"
	"database/sql"

	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// A Ref is a user of a content: a version, or a part of an upload.
type Ref struct {
	Key  record.Key
	Part int // 0 for a version
}

// Refs returns the users of a content.
func (v View) Refs(ctx context.Context, content ID, limit int) ([]Ref, error) {
	return all(ctx, v.conn, func(rows *sql.Rows) (ref Ref, err error) {
		err = rows.Scan(&ref.Key.Name, into(&ref.Key.ID), &ref.Part)
		return ref, err
	}, "SELECT name, holder, part FROM refs WHERE safe = ? AND content = ? LIMIT ?", v.safe[:], content[:], limit)
}

// NamesIn returns the names that have bytes in a segment.
func (v View) NamesIn(ctx context.Context, segment ID, limit int) ([]string, error) {
	return all(ctx, v.conn, scanValue[string], `SELECT DISTINCT refs.name FROM extents INDEXED BY extents_by_segment
		CROSS JOIN refs ON refs.safe = extents.safe AND refs.content = extents.content
		WHERE extents.safe = ? AND extents.segment = ? LIMIT ?`, v.safe[:], segment[:], limit)
}

func (tx *Tx) addRefs(ctx context.Context, ref Ref, slices []record.Slice) error {
	for _, slice := range slices {
		if len(slice.Inline) > 0 {
			continue
		}
		err := tx.exec(ctx, "INSERT INTO refs VALUES (?, ?, ?, ?, ?) ON CONFLICT DO NOTHING",
			tx.safe[:], slice.Content[:], ref.Key.ID[:], ref.Part, blob(ref.Key.Name))
		if err != nil {
			return err
		}
	}
	return nil
}

func (tx *Tx) dropRefs(ctx context.Context, ref Ref, slices []record.Slice) error {
	for _, slice := range slices {
		if len(slice.Inline) > 0 {
			continue
		}
		err := tx.exec(ctx, "DELETE FROM refs WHERE safe = ? AND content = ? AND holder = ? AND part = ?",
			tx.safe[:], slice.Content[:], ref.Key.ID[:], ref.Part)
		if err != nil {
			return err
		}
		tx.released = append(tx.released, slice.Content)
	}
	return nil
}
