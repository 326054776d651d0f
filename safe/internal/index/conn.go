package index

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	"modernc.org/sqlite"
	sqlite3 "modernc.org/sqlite/lib"

	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// ID names safes, contents, segments, versions and uploads.
type ID = record.ID

// ErrNone means that the index has no such record.
var ErrNone = errors.New("no such record")

// A conn is one connection with its prepared statements, for one goroutine at
// a time. Statements are short, so they are not interrupted.
type conn struct {
	raw      *sql.Conn
	prepared map[string]*sql.Stmt
}

func (c *conn) statement(ctx context.Context, query string) (*sql.Stmt, error) {
	if statement := c.prepared[query]; statement != nil {
		return statement, nil
	}
	statement, err := c.raw.PrepareContext(ctx, query)
	if err == nil {
		c.prepared[query] = statement
	}
	return statement, err
}

func (c *conn) exec(ctx context.Context, query string, args ...any) error {
	ctx = context.WithoutCancel(ctx)
	statement, err := c.statement(ctx, query)
	if err == nil {
		_, err = statement.ExecContext(ctx, args...)
	}
	return indexError(err)
}

// each calls visit for each row. visit must not run the same query.
func (c *conn) each(ctx context.Context, visit func(*sql.Rows) error, query string, args ...any) error {
	ctx = context.WithoutCancel(ctx)
	statement, err := c.statement(ctx, query)
	if err != nil {
		return indexError(err)
	}
	rows, err := statement.QueryContext(ctx, args...)
	if err != nil {
		return indexError(err)
	}
	defer rows.Close()
	for rows.Next() {
		if err := visit(rows); err != nil {
			return err
		}
	}
	return indexError(rows.Err())
}

func (c *conn) close() error {
	for _, statement := range c.prepared {
		_ = statement.Close()
	}
	return c.raw.Close()
}

func indexError(err error) error {
	var failure *sqlite.Error
	if errors.As(err, &failure) && failure.Code() == sqlite3.SQLITE_FULL {
		return errFull
	}
	if err != nil {
		return fmt.Errorf("index: %w", err)
	}
	return nil
}

// all scans every row of a query.
func all[T any](ctx context.Context, c *conn, scan func(*sql.Rows) (T, error), query string, args ...any) ([]T, error) {
	var items []T
	err := c.each(ctx, func(rows *sql.Rows) error {
		item, err := scan(rows)
		items = append(items, item)
		return indexError(err)
	}, query, args...)
	return items, err
}

// one scans the only row of a query, or returns ErrNone.
func one[T any](ctx context.Context, c *conn, scan func(*sql.Rows) (T, error), query string, args ...any) (T, error) {
	items, err := all(ctx, c, scan, query, args...)
	if err == nil && len(items) == 0 {
		err = ErrNone
	}
	if err != nil {
		var none T
		return none, err
	}
	return items[0], nil
}

func (c *conn) exists(ctx context.Context, query string, args ...any) (bool, error) {
	rows, err := all(ctx, c, scanValue[int64], query, args...)
	return len(rows) > 0, err
}

func scanValue[T any](rows *sql.Rows) (value T, err error) {
	err = rows.Scan(&value)
	return value, err
}

func scanID(rows *sql.Rows) (id ID, err error) {
	err = rows.Scan(into(&id))
	return id, err
}

func scanRecord[T any](rows *sql.Rows) (value T, err error) {
	err = rows.Scan(decoded(&value))
	return value, err
}

// A blobScanner takes a BLOB column.
type blobScanner func([]byte) error

func (scan blobScanner) Scan(column any) error {
	blob, _ := column.([]byte)
	return scan(blob)
}

func into(id *ID) blobScanner {
	return func(blob []byte) error {
		copy(id[:], blob)
		return nil
	}
}

func decoded[T any](value *T) blobScanner {
	return func(blob []byte) (err error) {
		*value, err = record.Decode[T](blob)
		return err
	}
}

// blob is for text columns that must compare as bytes, and never be NULL.
func blob(text string) []byte { return append([]byte{}, text...) }

func ignoreNone(err error) error {
	if errors.Is(err, ErrNone) {
		return nil
	}
	return err
}
