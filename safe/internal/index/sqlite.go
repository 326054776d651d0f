package index

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"runtime"
	"strings"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/p2cstore/p2cstore/backends/local"
)

// Open opens or creates the index in a file, for one process, and brings its schema up to date.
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
	db := newDB(handle, sqliteDialect{}, min(16, 2+runtime.GOMAXPROCS(0)), 1)
	db.disk = local.New(filepath.Dir(path))
	err = db.writers.with(ctx, func(writer *conn) error {
		return errors.Join(writer.exec(ctx, "PRAGMA cache_size = -24000"), migrateSQLite(ctx, writer))
	})
	if err != nil {
		return nil, errors.Join(fmt.Errorf("opening %s: %w", path, err), db.Close())
	}
	return db, nil
}

func migrateSQLite(ctx context.Context, c *conn) error {
	version, err := one(ctx, c, scanValue[int], "PRAGMA user_version")
	if err != nil {
		return err
	}
	return migrate(version, func(script string, version int) error {
		_, err := c.raw.ExecContext(ctx, fmt.Sprintf("BEGIN; %s; PRAGMA user_version = %d; COMMIT", script, version))
		return err
	})
}

// sqliteDialect is the one that the statements are written in.
type sqliteDialect struct{}

func (sqliteDialect) translate(statement string) string { return statement }

func (sqliteDialect) explain(err error) error {
	if failure, ok := errors.AsType[*sqlite.Error](err); ok && failure.Code() == sqlite3.SQLITE_FULL {
		return errFull
	}
	return indexError(err)
}

func (sqliteDialect) scan(ctx context.Context, c *conn, visit func(*sql.Rows) error, query string, args ...any) error {
	return c.each(ctx, visit, query, args...)
}
