package index

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// ID names safes, contents, segments, versions and uploads.
type ID = record.ID

// ErrNone means that the index has no such record.
var ErrNone = errors.New("no such record")

// A conn is one connection with its prepared statements, for one goroutine at
// a time. Statements are short, so they are not interrupted.
type conn struct {
	db       *DB
	raw      *sql.Conn
	prepared map[string]*sql.Stmt
	outages  int64 // the DB's count when it was opened
	broken   bool
	bound    context.Context // if set, what ends its statements
}

// limit gives the statements some time in all, until the result is called. Running out breaks the connection.
func (c *conn) limit(d time.Duration) (lift func()) {
	var cancel context.CancelFunc
	c.bound, cancel = context.WithTimeout(context.Background(), d)
	return func() {
		c.bound = nil
		cancel()
	}
}

func (c *conn) statement(ctx context.Context, query string) (_ context.Context, _ *sql.Stmt, err error) {
	if ctx = context.WithoutCancel(ctx); c.bound != nil {
		ctx = c.bound
	}
	if c.broken {
		return ctx, nil, ErrDown
	}
	statement := c.prepared[query]
	if statement == nil {
		if statement, err = c.raw.PrepareContext(ctx, c.db.dialect.translate(query)); err == nil {
			c.prepared[query] = statement
		}
	}
	return ctx, statement, c.fail(err)
}

func (c *conn) exec(ctx context.Context, query string, args ...any) error {
	ctx, statement, err := c.statement(ctx, query)
	if err != nil {
		return err
	}
	_, err = statement.ExecContext(ctx, args...)
	return c.fail(err)
}

// each calls visit for each row. visit must not use the connection.
func (c *conn) each(ctx context.Context, visit func(*sql.Rows) error, query string, args ...any) error {
	ctx, statement, err := c.statement(ctx, query)
	if err != nil {
		return err
	}
	rows, err := statement.QueryContext(ctx, args...)
	return c.visitRows(rows, err, visit)
}

func (c *conn) visitRows(rows *sql.Rows, queryErr error, visit func(*sql.Rows) error) error {
	if queryErr != nil {
		return c.fail(queryErr)
	}
	defer rows.Close()
	for rows.Next() {
		if err := visit(rows); err != nil {
			return err
		}
	}
	return c.fail(rows.Err())
}

// fail explains an error of the driver's.
func (c *conn) fail(err error) error {
	if err == nil {
		return nil
	}
	if err = c.db.dialect.explain(err); errors.Is(err, ErrDown) && !c.broken {
		c.broken = true
		c.db.outages.CompareAndSwap(c.outages, c.outages+1)
	}
	return err
}

func (c *conn) close() error {
	for _, statement := range c.prepared {
		if c.db.fleet == nil { // A server drops them with the connection, which may be dead.
			_ = statement.Close()
		}
	}
	return c.raw.Close()
}

func indexError(err error) error {
	if err != nil {
		return fmt.Errorf("index: %w", err)
	}
	return nil
}

func flag(b bool) int {
	if b {
		return 1
	}
	return 0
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
