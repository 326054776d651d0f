package index

import (
	"context"
	"time"

	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// Upload returns an upload in progress.
func (v View) Upload(ctx context.Context, key record.Key) (record.Upload, error) {
	return one(ctx, v.conn, scanRecord[record.Upload], "SELECT record FROM uploads WHERE safe = ? AND name = ? AND id = ?",
		v.safe[:], blob(key.Name), key.ID[:])
}

// IdleUploads returns uploads that have had no part since a time.
func (v View) IdleUploads(ctx context.Context, since time.Time, limit int) ([]record.Upload, error) {
	return all(ctx, v.conn, scanRecord[record.Upload], "SELECT record FROM uploads WHERE safe = ? AND touched < ? LIMIT ?",
		v.safe[:], since.UnixNano(), limit)
}

// Parts returns an upload's parts by number, from behind after.
func (v View) Parts(ctx context.Context, upload ID, after, limit int) ([]record.Part, error) {
	return all(ctx, v.conn, scanRecord[record.Part],
		"SELECT record FROM parts WHERE safe = ? AND upload = ? AND number > ? ORDER BY number LIMIT ?", v.safe[:], upload[:], after, limit)
}

func (tx *Tx) putUpload(ctx context.Context, u record.Upload) error {
	return tx.exec(ctx, "INSERT INTO uploads VALUES (?, ?, ?, ?, ?) ON CONFLICT (safe, name, id) DO UPDATE SET touched = excluded.touched, record = excluded.record",
		tx.safe[:], blob(u.Key.Name), u.Key.ID[:], u.Started, encode(tx, u))
}

func (tx *Tx) dropUpload(ctx context.Context, key record.Key) error {
	if err := tx.dropParts(ctx, key.ID, 0, 1<<31-1); err != nil {
		return err
	}
	size, err := one(ctx, tx.conn, scanValue[int64], "DELETE FROM uploads WHERE safe = ? AND name = ? AND id = ? RETURNING length(record)",
		tx.safe[:], blob(key.Name), key.ID[:])
	tx.Obsolete += size
	return ignoreNone(err)
}

func (tx *Tx) putPart(ctx context.Context, p record.Part) error {
	if err := tx.dropParts(ctx, p.Upload.ID, p.Info.Number, p.Info.Number); err != nil {
		return err
	}
	if err := tx.exec(ctx, "INSERT INTO parts VALUES (?, ?, ?, ?)", tx.safe[:], p.Upload.ID[:], p.Info.Number, encode(tx, p)); err != nil {
		return err
	}
	err := tx.exec(ctx, "UPDATE uploads SET touched = CASE WHEN touched < ?1 THEN ?1 ELSE touched END WHERE safe = ?2 AND name = ?3 AND id = ?4",
		p.Info.Modified.UnixNano(), tx.safe[:], blob(p.Upload.Name), p.Upload.ID[:])
	if err != nil {
		return err
	}
	return tx.addRefs(ctx, Ref{p.Upload, p.Info.Number}, p.Slices)
}

func (tx *Tx) dropParts(ctx context.Context, upload ID, first, last int) error {
	parts, err := all(ctx, tx.conn, scanRecord[record.Part],
		"DELETE FROM parts WHERE safe = ? AND upload = ? AND number BETWEEN ? AND ? RETURNING record", tx.safe[:], upload[:], first, last)
	if err != nil {
		return err
	}
	for _, p := range parts {
		tx.Obsolete += int64(len(record.Encode(p)))
		if err := tx.dropRefs(ctx, Ref{p.Upload, p.Info.Number}, p.Slices); err != nil {
			return err
		}
	}
	return nil
}
