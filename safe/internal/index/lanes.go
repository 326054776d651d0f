package index

import (
	"context"
	"database/sql"

	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// A Lane is one member's part of a safe, with a log of its own. The lanes of a
// safe have its names in common, and nothing else. A safe that is not shared
// has one, whose ID is the safe's.
type Lane struct {
	ID, Safe ID
	Shared   bool
	Foreign  bool // another member writes it
}

func only(safe ID) Lane { return Lane{ID: safe, Safe: safe} }

// In returns the view of a lane.
func (v View) In(lane Lane) View { return View{v.conn, lane.ID, lane} }

// Enter makes the transaction change a lane.
func (tx *Tx) Enter(lane Lane) { tx.View = tx.In(lane) }

// column is the lane as the tables of names have it.
func (l Lane) column() []byte {
	if l.ID == l.Safe {
		return []byte{}
	}
	return l.ID[:]
}

// names is where the safe's versions are, and hidden those with a tombstone.
func (l Lane) names() []byte { return l.Safe[:] }

func (l Lane) hidden() []byte {
	for i := range l.Safe {
		l.Safe[i] = ^l.Safe[i]
	}
	return l.Safe[:]
}

func scanKey(rows *sql.Rows) (key record.Key, err error) {
	err = rows.Scan(&key.Name, into(&key.ID))
	return key, err
}

// Hidden returns versions of this lane that another member has deleted.
func (v View) Hidden(ctx context.Context, limit int) ([]record.Key, error) {
	return all(ctx, v.conn, scanKey, "SELECT name, id FROM versions WHERE safe = ? AND lane = ? LIMIT ?", v.lane.hidden(), v.lane.column(), limit)
}

// Tombstones pages through those of this lane, from behind after.
func (v View) Tombstones(ctx context.Context, after record.Key, limit int) ([]record.Key, error) {
	return all(ctx, v.conn, scanKey, "SELECT name, id FROM tombstones WHERE safe = ? AND (name, id) > (?, ?) AND lane = ? ORDER BY name, id LIMIT ?",
		v.lane.names(), blob(after.Name), after.ID[:], v.lane.column(), limit)
}

// SpentTombstones returns those of this lane whose version is gone from its own.
func (v View) SpentTombstones(ctx context.Context, limit int) ([]record.Key, error) {
	return all(ctx, v.conn, scanKey, `SELECT name, id FROM tombstones WHERE safe = ? AND lane = ? AND NOT EXISTS
		(SELECT 1 FROM versions WHERE versions.safe = ? AND versions.name = tombstones.name AND versions.id = tombstones.id) LIMIT ?`,
		v.lane.names(), v.lane.column(), v.lane.hidden(), limit)
}

func (v View) hasTombstone(ctx context.Context, key record.Key) (bool, error) {
	if !v.lane.Shared {
		return false, nil
	}
	return v.exists(ctx, "SELECT 1 FROM tombstones WHERE safe = ? AND name = ? AND id = ? LIMIT 1", v.lane.names(), blob(key.Name), key.ID[:])
}

func (tx *Tx) putTombstone(ctx context.Context, key record.Key) error {
	encode(tx, key)
	err := tx.exec(ctx, "INSERT INTO tombstones VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING", tx.lane.names(), blob(key.Name), key.ID[:], tx.lane.column())
	if err != nil {
		return err
	}
	return tx.moveVersion(ctx, key, tx.lane.names(), tx.lane.hidden())
}

func (tx *Tx) dropTombstone(ctx context.Context, key record.Key) error {
	tx.Obsolete += int64(len(record.Encode(key)))
	err := tx.exec(ctx, "DELETE FROM tombstones WHERE safe = ? AND name = ? AND id = ? AND lane = ?", tx.lane.names(), blob(key.Name), key.ID[:], tx.lane.column())
	if err != nil {
		return err
	}
	if other, err := tx.hasTombstone(ctx, key); err != nil || other {
		return err
	}
	return tx.moveVersion(ctx, key, tx.lane.hidden(), tx.lane.names())
}

func (tx *Tx) moveVersion(ctx context.Context, key record.Key, from, to []byte) error {
	err := tx.exec(ctx, "UPDATE versions SET listed = 0 WHERE safe = ? AND name = ? AND listed = 1", tx.lane.names(), blob(key.Name))
	if err == nil {
		err = tx.exec(ctx, "UPDATE versions SET safe = ? WHERE safe = ? AND name = ? AND id = ?", to, from, blob(key.Name), key.ID[:])
	}
	if err != nil {
		return err
	}
	return tx.listLatest(ctx, key.Name)
}

// DropTombstones lets the versions that this lane has hidden be seen again.
func (tx *Tx) DropTombstones(ctx context.Context) error {
	return eachKey(func(after record.Key) ([]record.Key, error) { return tx.Tombstones(ctx, after, wipePage) },
		func(key record.Key) error { return tx.dropTombstone(ctx, key) })
}

// wipeVersions goes one by one in a shared safe, where another lane's may become the latest.
func (tx *Tx) wipeVersions(ctx context.Context) error {
	const laneOf = "DELETE FROM versions WHERE safe = ? AND lane = ?"
	if !tx.lane.Shared {
		return tx.exec(ctx, laneOf, tx.lane.names(), tx.lane.column())
	}
	if err := tx.DropTombstones(ctx); err != nil {
		return err
	}
	err := eachKey(func(after record.Key) ([]record.Key, error) {
		return all(ctx, tx.conn, scanKey, "SELECT name, id FROM versions WHERE safe = ? AND name >= ? AND lane = ? ORDER BY name LIMIT ?",
			tx.lane.names(), blob(after.Name), tx.lane.column(), wipePage)
	}, func(key record.Key) error { return tx.dropVersion(ctx, key) })
	if err != nil {
		return err
	}
	return tx.exec(ctx, laneOf, tx.lane.hidden(), tx.lane.column())
}

const wipePage = 1000

func eachKey(next func(after record.Key) ([]record.Key, error), do func(record.Key) error) error {
	for after := (record.Key{}); ; {
		page, err := next(after)
		if err != nil || len(page) == 0 {
			return err
		}
		for _, after = range page {
			if err := do(after); err != nil {
				return err
			}
		}
	}
}

// Forget drops what Wipe leaves of a safe that was erased.
func (tx *Tx) Forget(ctx context.Context) error {
	for _, query := range []string{"DELETE FROM roster WHERE safe = ?", "DELETE FROM tombstones WHERE safe = ?"} {
		if err := tx.exec(ctx, query, tx.safe[:]); err != nil {
			return err
		}
	}
	return tx.exec(ctx, "DELETE FROM versions WHERE safe IN (?, ?)", tx.lane.names(), tx.lane.hidden())
}
