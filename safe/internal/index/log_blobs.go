package index

import (
	"context"
	"database/sql"
)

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
