package index

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/p2cstore/p2cstore/safe/internal/record"
)

const selectVersion = "SELECT name, id, info, body FROM versions WHERE safe = ? "

func scanVersion(rows *sql.Rows) (v record.Version, err error) {
	err = rows.Scan(&v.Key.Name, into(&v.Key.ID), decoded(&v.Info), decoded(&v.Body))
	return v, err
}

// Latest returns a name's newest version, which may be a delete marker.
func (v View) Latest(ctx context.Context, name string) (record.Version, error) {
	return one(ctx, v.conn, scanVersion, selectVersion+"AND name = ? ORDER BY id DESC LIMIT 1", v.safe[:], blob(name))
}

// LatestID returns the id of a name's newest version.
func (v View) LatestID(ctx context.Context, name string) (ID, error) {
	return one(ctx, v.conn, scanID, "SELECT id FROM versions WHERE safe = ? AND name = ? ORDER BY id DESC LIMIT 1", v.safe[:], blob(name))
}

// Version returns one version.
func (v View) Version(ctx context.Context, key record.Key) (record.Version, error) {
	return one(ctx, v.conn, scanVersion, selectVersion+"AND name = ? AND id = ?", v.safe[:], blob(key.Name), key.ID[:])
}

// NullVersion returns the version that was written while versioning was off.
func (v View) NullVersion(ctx context.Context, name string) (record.Version, error) {
	return one(ctx, v.conn, scanVersion, selectVersion+"AND name = ? AND is_null = 1 ORDER BY id DESC LIMIT 1", v.safe[:], blob(name))
}

// WithHash returns versions by the SHA-256 of their content.
func (v View) WithHash(ctx context.Context, sha256 []byte, limit int) ([]record.Version, error) {
	return all(ctx, v.conn, scanVersion, selectVersion+"AND sha256 = ? LIMIT ?", v.safe[:], sha256, limit)
}

// Expired returns versions whose time has come, and that no lock holds.
func (v View) Expired(ctx context.Context, now time.Time, limit int) ([]record.Version, error) {
	return all(ctx, v.conn, scanVersion,
		"SELECT name, id, info, body FROM versions INDEXED BY versions_by_expiry WHERE expires <= ? AND safe = ? LIMIT ?",
		now.UnixMilli(), v.safe[:], limit)
}

// SafesWithExpired returns the safes for which Expired has something.
func (v View) SafesWithExpired(ctx context.Context, now time.Time) ([]ID, error) {
	return all(ctx, v.conn, scanID, "SELECT DISTINCT safe FROM versions INDEXED BY versions_by_expiry WHERE expires <= ?", now.UnixMilli())
}

// Covers says whether a version is the latest of its name, and not the only one.
func (v View) Covers(ctx context.Context, key record.Key) (bool, error) {
	ids, err := all(ctx, v.conn, scanID, "SELECT id FROM versions WHERE safe = ? AND name = ? ORDER BY id DESC LIMIT 2", v.safe[:], blob(key.Name))
	return len(ids) == 2 && ids[0] == key.ID, err
}

// HasVersions says whether the safe holds any version or delete marker.
func (v View) HasVersions(ctx context.Context) (bool, error) {
	return v.exists(ctx, "SELECT 1 FROM versions WHERE safe = ? LIMIT 1", v.safe[:])
}

func (tx *Tx) putVersion(ctx context.Context, v record.Version) error {
	name := blob(v.Key.Name)
	latest, err := tx.LatestID(ctx, v.Key.Name)
	first := errors.Is(err, ErrNone)
	if ignoreNone(err) != nil {
		return err
	}
	newest := first || v.Key.ID.Compare(latest) >= 0
	if !first && v.Key.ID.Compare(latest) <= 0 {
		err = ignoreNone(tx.deleteVersion(ctx, v.Key))
	} else if !first {
		err = tx.exec(ctx, "UPDATE versions SET listed = 0 WHERE safe = ? AND name = ? AND id = ?", tx.safe[:], name, latest[:])
	}
	if ignoreNone(err) != nil {
		return err
	}

	var sha256 sql.Null[[]byte]
	if len(v.Info.SHA256) > 0 {
		sha256 = sql.Null[[]byte]{V: v.Info.SHA256, Valid: true}
	}
	var expires sql.NullInt64
	if at, ok := v.Info.Attributes.ExpiresAt(); ok {
		expires = sql.NullInt64{Int64: at.UnixMilli() + 1, Valid: true} // Never early.
	}
	tx.Written += int64(len(name))
	err = tx.exec(ctx, "INSERT INTO versions VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", tx.safe[:], name, v.Key.ID[:],
		v.Info.Null, v.Info.DeleteMarker, newest && !v.Info.DeleteMarker, sha256, expires, encode(tx, v.Info), encode(tx, v.Body))
	if err != nil {
		return err
	}
	return tx.addRefs(ctx, Ref{v.Key, 0}, v.Body.Slices)
}

func (tx *Tx) dropVersion(ctx context.Context, key record.Key) error {
	if err := tx.deleteVersion(ctx, key); err != nil {
		return ignoreNone(err)
	}
	return tx.exec(ctx, `UPDATE versions SET listed = 1 - is_marker WHERE safe = ?1 AND name = ?2
		AND id = (SELECT id FROM versions WHERE safe = ?1 AND name = ?2 ORDER BY id DESC LIMIT 1)`, tx.safe[:], blob(key.Name))
}

func (tx *Tx) deleteVersion(ctx context.Context, key record.Key) error {
	body, err := one(ctx, tx.conn, func(rows *sql.Rows) (body record.Body, err error) {
		var size int64
		err = rows.Scan(decoded(&body), &size)
		tx.Obsolete += size
		return body, err
	}, "DELETE FROM versions WHERE safe = ? AND name = ? AND id = ? RETURNING body, length(name) + length(info) + length(body)",
		tx.safe[:], blob(key.Name), key.ID[:])
	if err != nil {
		return err
	}
	return tx.dropRefs(ctx, Ref{key, 0}, body.Slices)
}
