// Package index is the SQL view of the logs. It is a cache: applying a log's
// changes in order builds it again. It holds names and metadata in the clear,
// but no usable key.
package index

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/local"
)

//go:embed migrations
var migrations embed.FS

var errClosed = errors.New("index: closed")

// A DB is the index of all of one owner's safes. It has one writer at a time,
// and readers see only what was committed.
type DB struct {
	sql      *sql.DB
	closed   chan struct{}
	writer   chan *conn
	waiting  atomic.Int32 // for the writer
	readers  chan *conn
	unopened chan *conn // a nil for each reader that is not connected yet

	disk     backends.SpaceReporter
	roomyAt  atomic.Int64 // when it last had plenty of room, in Unix nanoseconds
	walPages int
}

// Open opens or creates the index in a file, and brings its schema up to date.
func Open(ctx context.Context, path string) (*DB, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return nil, err
	}
	// SQLite gives its other files the mode of this one.
	file, err := os.OpenFile(path, os.O_RDONLY|os.O_CREATE, 0o600)
	if err != nil {
		return nil, err
	}
	_ = file.Close()
	// A commit is synced: an index that forgot one would seal it off the log.
	const pragmas = "_pragma=busy_timeout(10000)&_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)" +
		"&_pragma=journal_size_limit(67108864)"
	source := url.URL{Scheme: "file", Path: "/" + strings.TrimPrefix(filepath.ToSlash(path), "/"), RawQuery: pragmas}
	handle, err := sql.Open("sqlite", source.String())
	if err != nil {
		return nil, err
	}
	readers := min(16, 2+runtime.GOMAXPROCS(0))
	db := &DB{
		sql: handle, writer: make(chan *conn, 1), closed: make(chan struct{}), disk: local.New(filepath.Dir(path)),
		readers: make(chan *conn, readers), unopened: make(chan *conn, readers),
	}
	if err := db.start(ctx); err != nil {
		if len(db.writer) > 0 {
			_ = (<-db.writer).close()
		}
		_ = handle.Close()
		return nil, fmt.Errorf("opening %s: %w", path, err)
	}
	return db, nil
}

func (db *DB) start(ctx context.Context) error {
	writer, err := db.connect(ctx)
	if err != nil {
		return err
	}
	db.writer <- writer
	if err := errors.Join(writer.exec(ctx, "PRAGMA cache_size = -24000"), migrate(ctx, writer)); err != nil {
		return err
	}
	for range cap(db.readers) {
		db.unopened <- nil
	}
	return nil
}

func (db *DB) connect(ctx context.Context) (*conn, error) {
	raw, err := db.sql.Conn(ctx)
	if err != nil {
		return nil, indexError(err)
	}
	return &conn{raw, map[string]*sql.Stmt{}}, nil
}

// migrate runs the numbered files that the database has not seen, each whole or not at all.
func migrate(ctx context.Context, c *conn) error {
	files, err := migrations.ReadDir("migrations")
	if err != nil {
		return err
	}
	version, err := one(ctx, c, scanValue[int], "PRAGMA user_version")
	if err != nil {
		return err
	}
	if version > len(files) {
		return fmt.Errorf("its schema is version %d and this release knows %d; upgrade p2cstore", version, len(files))
	}
	for ; version < len(files); version++ {
		script, err := migrations.ReadFile(fmt.Sprintf("migrations/%03d.sql", version+1))
		if err != nil {
			return err
		}
		if _, err := c.raw.ExecContext(ctx, fmt.Sprintf("BEGIN; %s; PRAGMA user_version = %d; COMMIT", script, version+1)); err != nil {
			return fmt.Errorf("migration %d: %w", version+1, err)
		}
	}
	return nil
}

// Close waits for the statements in progress. Later ones fail.
func (db *DB) Close() error {
	close(db.closed)
	var errs []error
	for range cap(db.readers) {
		select {
		case reader := <-db.readers:
			errs = append(errs, reader.close())
		case <-db.unopened:
		}
	}
	return errors.Join(append(errs, (<-db.writer).close(), db.sql.Close())...)
}

// take returns an idle connection, or failing that one of the unopened.
func (db *DB) take(ctx context.Context, idle, unopened chan *conn) (*conn, error) {
	select {
	case c := <-idle:
		return c, nil
	default:
	}
	select {
	case c := <-idle:
		return c, nil
	case <-unopened:
		c, err := db.connect(ctx)
		if err != nil {
			unopened <- nil
		}
		return c, err
	case <-db.closed:
		return nil, errClosed
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// A View reads one safe's records.
type View struct {
	*conn
	safe ID // the lane's id, which is the safe's own unless that is shared
	lane Lane
}

// Read runs a query that is one statement. It must not use db again.
func Read[T any](ctx context.Context, db *DB, safe ID, query func(View) (T, error)) (T, error) {
	c, err := db.take(ctx, db.readers, db.unopened)
	if err != nil {
		var none T
		return none, err
	}
	defer func() { db.readers <- c }()
	return query(View{c, safe, only(safe)})
}

// ReadTogether is Read for several statements that must see one state.
func ReadTogether[T any](ctx context.Context, db *DB, safe ID, query func(View) (T, error)) (T, error) {
	return Read(ctx, db, safe, func(v View) (result T, err error) {
		if err := v.exec(ctx, "BEGIN"); err != nil {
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
	if err = c.exec(ctx, "BEGIN"); err == nil {
		_, err = c.exists(ctx, "SELECT 1 FROM state LIMIT 1") // The first read fixes the state.
	}
	if err != nil {
		release()
		return View{}, nil, err
	}
	return View{c, safe, only(safe)}, release, nil
}
