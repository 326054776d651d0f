package index

import (
	"context"
	"database/sql"
	"errors"
	"math"
	"time"

	"lukechampine.com/blake3"

	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// An info longer than this would not fit in PostgreSQL's listing index, and goes in long_info.
const shortInfo = 1024

const (
	infoColumns    = "name, id, lane, coalesce(long_info, info)"
	versionColumns = infoColumns + ", body"
	selectVersion  = "SELECT " + versionColumns + " FROM versions WHERE safe = ? "
	// This has a long body's hash in its place.
	selectShortVersion = "SELECT " + infoColumns + ", body_sum, coalesce(body_sum, body) FROM versions WHERE safe = ? "
)

// An object of many parts has a long body, and is read a range at a time. The
// last few are kept decoded, by their hash, so a range costs the same in any object.
const (
	longBody     = 4 << 10
	cachedBodies = 16
)

func bodySum(body []byte) []byte {
	sum := blake3.Sum256(body)
	return sum[:]
}

func (v View) decodeBody(encoded []byte) (body record.Body, err error) {
	if len(encoded) < longBody {
		err = decoded(&body)(encoded)
		return body, err
	}
	sum := string(bodySum(encoded))
	body, known := v.db.bodies.Get(sum)
	if !known {
		if err = decoded(&body)(encoded); err == nil {
			v.db.bodies.Add(sum, body)
		}
	}
	return body, err
}

func (v View) scanVersion(rows *sql.Rows) (version record.Version, err error) {
	err = rows.Scan(&version.Key.Name, into(&version.Key.ID), into(&version.Lane), decoded(&version.Info), blobScanner(func(body []byte) (err error) {
		version.Body, err = v.decodeBody(body)
		return err
	}))
	return version, err
}

// oneVersion does not read a body that is kept decoded.
func (v View) oneVersion(ctx context.Context, where string, args ...any) (record.Version, error) {
	var sum []byte
	version, err := one(ctx, v.conn, func(rows *sql.Rows) (version record.Version, err error) {
		err = rows.Scan(&version.Key.Name, into(&version.Key.ID), into(&version.Lane), decoded(&version.Info), &sum, blobScanner(func(body []byte) (err error) {
			if sum == nil {
				version.Body, err = v.decodeBody(body)
			}
			return err
		}))
		return version, err
	}, selectShortVersion+where, args...)
	if err != nil || sum == nil {
		return version, err
	}
	var known bool
	if version.Body, known = v.db.bodies.Get(string(sum)); known {
		return version, nil
	}
	return one(ctx, v.conn, v.scanVersion, selectVersion+where, args...)
}

// Latest returns a name's newest version, which may be a delete marker.
func (v View) Latest(ctx context.Context, name string) (record.Version, error) {
	return v.oneVersion(ctx, "AND name = ? ORDER BY id DESC LIMIT 1", v.lane.names(), blob(name))
}

// LatestID returns the id of a name's newest version.
func (v View) LatestID(ctx context.Context, name string) (ID, error) {
	return one(ctx, v.conn, scanID, "SELECT id FROM versions WHERE safe = ? AND name = ? ORDER BY id DESC LIMIT 1", v.lane.names(), blob(name))
}

// Version returns one version.
func (v View) Version(ctx context.Context, key record.Key) (record.Version, error) {
	return v.oneVersion(ctx, "AND name = ? AND id = ?", v.lane.names(), blob(key.Name), key.ID[:])
}

// HasVersion says whether a version is there.
func (v View) HasVersion(ctx context.Context, key record.Key) (bool, error) {
	return v.exists(ctx, "SELECT 1 FROM versions WHERE safe = ? AND name = ? AND id = ?", v.lane.names(), blob(key.Name), key.ID[:])
}

// NullVersion returns the version that was written while versioning was off.
func (v View) NullVersion(ctx context.Context, name string) (record.Version, error) {
	return v.oneVersion(ctx, "AND name = ? AND is_null = 1 ORDER BY id DESC LIMIT 1", v.lane.names(), blob(name))
}

// NullVersions is NullVersion for a shared safe, where members may each have written one at the same time.
func (v View) NullVersions(ctx context.Context, name string) ([]record.Version, error) {
	return all(ctx, v.conn, v.scanVersion, selectVersion+"AND name = ? AND is_null = 1", v.lane.names(), blob(name))
}

// WithHash returns versions by the SHA-256 of their content.
func (v View) WithHash(ctx context.Context, sha256 []byte, limit int) ([]record.Version, error) {
	return all(ctx, v.conn, v.scanVersion, selectVersion+"AND sha256 = ? LIMIT ?", v.lane.names(), sha256, limit)
}

// Expired returns the lane's versions whose time has come, and that no lock holds.
func (v View) Expired(ctx context.Context, now time.Time, limit int) ([]record.Version, error) {
	return all(ctx, v.conn, v.scanVersion,
		"SELECT "+versionColumns+" FROM versions INDEXED BY versions_by_expiry WHERE expires <= ? AND safe = ? AND lane = ? ORDER BY expires LIMIT ?",
		now.UnixMilli(), v.lane.names(), v.lane.column(), limit)
}

// SafesWithExpired returns the safes for which Expired has something.
func (v View) SafesWithExpired(ctx context.Context, now time.Time) ([]ID, error) {
	return all(ctx, v.conn, scanID, "SELECT DISTINCT safe FROM (SELECT safe FROM versions INDEXED BY versions_by_expiry WHERE expires <= ? ORDER BY expires LIMIT ?) AS due",
		now.UnixMilli(), math.MaxInt64)
}

// Covers says whether a version is the latest of its name, and not the only one.
func (v View) Covers(ctx context.Context, key record.Key) (bool, error) {
	ids, err := all(ctx, v.conn, scanID, "SELECT id FROM versions WHERE safe = ? AND name = ? ORDER BY id DESC LIMIT 2", v.lane.names(), blob(key.Name))
	return len(ids) == 2 && ids[0] == key.ID, err
}

// HasVersions says whether the safe holds any version or delete marker.
func (v View) HasVersions(ctx context.Context) (bool, error) {
	return v.exists(ctx, "SELECT 1 FROM versions WHERE safe = ? LIMIT 1", v.lane.names())
}

func (tx *Tx) putVersion(ctx context.Context, v record.Version) error {
	place, listed, err := tx.makeRoom(ctx, v.Key)
	if err != nil {
		return err
	}
	if err := tx.exec(ctx, insertVersion, tx.versionRow(v, place, listed)...); err != nil {
		return err
	}
	return tx.addRefs(ctx, Ref{v.Key, 0}, v.Body.Slices)
}

const (
	versionMarks  = "(?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
	insertVersion = "INSERT INTO versions VALUES " + versionMarks
)

func (tx *Tx) versionRow(v record.Version, place []byte, latest bool) []any {
	var sha256, expires, longInfo, sum any // NULL
	info, body := encode(tx, v.Info), encode(tx, v.Body)
	if len(body) >= longBody {
		sum = bodySum(body)
	}
	if len(info) > shortInfo {
		info, longInfo = []byte{}, info
	}
	if len(v.Info.SHA256) > 0 {
		sha256 = v.Info.SHA256
	}
	if at, ok := v.Info.Attributes.ExpiresAt(); ok {
		expires = at.UnixMilli() + 1 // Never early.
	}
	tx.Written += int64(len(v.Key.Name))
	return []any{
		place, blob(v.Key.Name), v.Key.ID[:], flag(v.Info.Null), flag(v.Info.DeleteMarker), flag(latest && !v.Info.DeleteMarker),
		sha256, expires, info, body, tx.lane.column(), longInfo, sum,
	}
}

// makeRoom clears the way for a version, and says where it goes and whether it is the latest there.
func (tx *Tx) makeRoom(ctx context.Context, key record.Key) (place []byte, latest bool, _ error) {
	if hidden, err := tx.hasTombstone(ctx, key); err != nil || hidden {
		return tx.lane.hidden(), false, errors.Join(err, ignoreNone(tx.deleteVersion(ctx, tx.lane.hidden(), key)))
	}
	place = tx.lane.names()
	newest, err := tx.LatestID(ctx, key.Name)
	switch order := key.ID.Compare(newest); {
	case err != nil:
		return place, true, ignoreNone(err)
	case order <= 0:
		return place, order == 0, ignoreNone(tx.deleteVersion(ctx, place, key))
	}
	return place, true, tx.exec(ctx, "UPDATE versions SET listed = 0 WHERE safe = ? AND name = ? AND id = ?", place, blob(key.Name), newest[:])
}

func (tx *Tx) dropVersion(ctx context.Context, key record.Key) error {
	err := tx.deleteVersion(ctx, tx.lane.names(), key)
	if errors.Is(err, ErrNone) {
		return ignoreNone(tx.deleteVersion(ctx, tx.lane.hidden(), key))
	} else if err != nil {
		return err
	}
	return tx.listLatest(ctx, key.Name)
}

func (tx *Tx) listLatest(ctx context.Context, name string) error {
	return tx.exec(ctx, `UPDATE versions SET listed = 1 - is_marker WHERE safe = ?1 AND name = ?2
		AND id = (SELECT id FROM versions WHERE safe = ?1 AND name = ?2 ORDER BY id DESC LIMIT 1)`, tx.lane.names(), blob(name))
}

// deleteVersion cannot reach another lane's.
func (tx *Tx) deleteVersion(ctx context.Context, place []byte, key record.Key) error {
	body, err := one(ctx, tx.conn, func(rows *sql.Rows) (body record.Body, err error) {
		var size int64
		err = rows.Scan(decoded(&body), &size)
		tx.Obsolete += size
		return body, err
	}, "DELETE FROM versions WHERE safe = ? AND name = ? AND id = ? AND lane = ? RETURNING body, length(name) + length(coalesce(long_info, info)) + length(body)",
		place, blob(key.Name), key.ID[:], tx.lane.column())
	if err != nil {
		return err
	}
	return tx.dropRefs(ctx, Ref{key, 0}, body.Slices)
}
