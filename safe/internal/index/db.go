// Package index is the SQL view of the logs, in SQLite for one process or in
// PostgreSQL for a fleet. It is a cache: applying a log's changes in order
// builds it again. It holds names and metadata in the clear, but no usable key.
package index

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

//go:embed migrations
var migrations embed.FS

const (
	beginRead  = "BEGIN"
	beginWrite = "BEGIN IMMEDIATE"
)

// A dialect is what differs between the engines.
type dialect interface {
	translate(statement string) string
	// explain turns the driver's error into ours. After ErrDown the connection is past using.
	explain(err error) error
	// scan is conn.each for a query that may have any number of rows.
	scan(ctx context.Context, c *conn, visit func(*sql.Rows) error, query string, args ...any) error
}

// A DB is the index of all of one owner's safes. A safe has one writer at a
// time, and readers see only what was committed.
type DB struct {
	sql                       *sql.DB
	dialect                   dialect
	readers, writers, lockers *pool
	waiting                   atomic.Int32  // for a writer
	outages                   *atomic.Int64 // connections that were found broken
	closed                    chan struct{}
	bodies                    *lru.Cache[string, record.Body] // never modified
	close                     func() error

	// SQLite only.
	disk     backends.SpaceReporter
	roomyAt  atomic.Int64 // when it last had plenty of room, in Unix nanoseconds
	walPages int

	// PostgreSQL only.
	fleet  *Fleet
	schema string
}

func newDB(handle *sql.DB, d dialect, readers, writers int) *DB {
	handle.SetMaxIdleConns(0) // A connection that we close must end, and its locks with it.
	db := &DB{sql: handle, dialect: d, closed: make(chan struct{}), outages: new(atomic.Int64)}
	db.bodies, _ = lru.New[string, record.Body](cachedBodies) // It fails only on a size under 1.
	db.readers, db.writers, db.lockers = db.newPool(readers), db.newPool(writers), db.newPool(maxLocks)
	db.close = sync.OnceValue(func() error {
		if db.fleet != nil && db.fleet.db == db {
			db.fleet.leave()
		}
		close(db.closed)
		return errors.Join(db.readers.close(), db.writers.close(), db.lockers.close(), db.sql.Close())
	})
	return db
}

// migrate runs the numbered files that a database of some version has not seen.
func migrate(version int, run func(script string, version int) error) error {
	files, err := migrations.ReadDir("migrations")
	if err != nil {
		return err
	}
	if version > len(files) {
		return fmt.Errorf("the index's schema is version %d and this release knows %d; upgrade p2cstore", version, len(files))
	}
	for version++; version <= len(files); version++ {
		script, err := migrations.ReadFile(fmt.Sprintf("migrations/%03d.sql", version))
		if err == nil {
			err = run(string(script), version)
		}
		if err != nil {
			return fmt.Errorf("migration %d: %w", version, err)
		}
	}
	return nil
}

// Close waits for the statements in progress. Later ones fail.
func (db *DB) Close() error { return db.close() }

// A View reads one safe's records.
type View struct {
	*conn
	safe ID // the lane's id, which is the safe's own unless that is shared
	lane Lane
}

// Read runs a query that is one statement, and no scan. It must not use db again.
func Read[T any](ctx context.Context, db *DB, safe ID, query func(View) (T, error)) (result T, err error) {
	c, err := db.readers.take(ctx)
	if err != nil {
		return result, err
	}
	defer db.readers.give(c)
	return query(View{c, safe, only(safe)})
}

// ReadTogether is Read for a scan, or for several statements that must see one state.
func ReadTogether[T any](ctx context.Context, db *DB, safe ID, query func(View) (T, error)) (T, error) {
	return Read(ctx, db, safe, func(v View) (result T, err error) {
		if err := v.exec(ctx, beginRead); err != nil {
			return result, err
		}
		defer func() { err = errors.Join(err, v.exec(ctx, "ROLLBACK")) }()
		return query(v)
	})
}

// Snapshot returns a View of the present state that may be kept for long.
func (db *DB) Snapshot(ctx context.Context, safe ID) (_ View, release func(), err error) {
	c, err := db.connect(ctx)
	if err != nil {
		return View{}, nil, err
	}
	release = func() {
		_ = c.exec(ctx, "ROLLBACK")
		_ = c.close()
	}
	if err = c.exec(ctx, beginRead); err == nil {
		_, err = c.exists(ctx, "SELECT 1 FROM state LIMIT 1") // The first read fixes the state.
	}
	if err != nil {
		release()
		return View{}, nil, err
	}
	return View{c, safe, only(safe)}, release, nil
}
