package index

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"hash/fnv"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/stdlib"

	"github.com/p2cstore/p2cstore/replica"
)

const (
	postgresReaders = 8
	postgresWriters = 6
	connectTimeout  = 5 * time.Second
)

// ErrDown means that the database cannot be used just now. It is also a replica.ErrUnavailable.
var ErrDown error = downError{}

type downError struct{}

func (downError) Error() string        { return "the index's database is not available" }
func (downError) Is(target error) bool { return target == replica.ErrUnavailable }

// parsePostgres never repeats the URL, which may hold a password.
func parsePostgres(url string) (*pgx.ConnConfig, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		return nil, errors.New("the index's URL is not of the form postgres://USER:PASSWORD@HOST:PORT/DATABASE?OPTION=VALUE, or names a file that cannot be read")
	}
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = connectTimeout
	}
	// A standby would answer from the past.
	config.ValidateConnect = pgconn.ValidateConnectTargetSessionAttrsReadWrite
	// Every statement has an index to seek in, and a plan made while a table was small must stay good.
	for _, setting := range []string{"enable_seqscan", "enable_bitmapscan", "enable_sort", "enable_hashjoin", "enable_mergejoin", "jit"} {
		config.RuntimeParams[setting] = "off"
	}
	config.RuntimeParams["plan_cache_mode"] = "force_generic_plan"
	config.RuntimeParams["default_transaction_isolation"] = "read committed"
	return config, nil
}

func openPostgres(config *pgx.ConnConfig) *DB {
	// A commit that the server could forget would be sealed off the log.
	durable := stdlib.OptionAfterConnect(func(ctx context.Context, c *pgx.Conn) error {
		_, err := c.Exec(ctx, "SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'")
		return err
	})
	return newDB(stdlib.OpenDB(*config, durable), postgresDialect{}, postgresReaders, postgresWriters)
}

// migratePostgres makes a schema, if one is named, and its tables. Gateways that start together take turns.
func (db *DB) migratePostgres(ctx context.Context, schema, alsoFirst string) error {
	return db.writers.with(ctx, func(c *conn) error {
		run := func(script string) error {
			_, err := c.raw.ExecContext(ctx, script)
			return c.fail(err)
		}
		defer func() { _ = c.exec(ctx, "ROLLBACK") }()
		start := fmt.Sprintf("BEGIN; SELECT pg_advisory_xact_lock(%d);", lockKey("", "migration"))
		if schema != "" {
			start += "CREATE SCHEMA IF NOT EXISTS " + pgx.Identifier{schema}.Sanitize() + ";"
		}
		if err := run(start + "CREATE TABLE IF NOT EXISTS schema_version (version BIGINT NOT NULL)"); err != nil {
			return err
		}
		version, err := one(ctx, c, scanValue[int], "SELECT coalesce(max(version), 0) FROM schema_version")
		if err == nil && version == 0 && alsoFirst != "" {
			err = run(alsoFirst)
		}
		if err != nil {
			return err
		}
		types := strings.NewReplacer("BLOB", "BYTEA", "INTEGER", "BIGINT", "TEXT", `TEXT COLLATE "C"`, " WITHOUT ROWID", "", "x''", "''", "-- PostgreSQL: ", "")
		err = migrate(version, func(script string, version int) error {
			return run(fmt.Sprintf("%s; INSERT INTO schema_version VALUES (%d)", types.Replace(script), version))
		})
		if err != nil {
			return err
		}
		return run("COMMIT")
	})
}

// lockKey names an advisory lock. Those are the whole database's, so the schema is part of it.
func lockKey(schema, name string) int64 {
	sum := fnv.New64a()
	_, _ = fmt.Fprintf(sum, "p2cstore %q %q", schema, name)
	return int64(sum.Sum64())
}

type postgresDialect struct{}

var (
	parameter   = regexp.MustCompile(`\?[0-9]*`)
	plannerHint = regexp.MustCompile(` INDEXED BY \w+`)
	// To SQLite this means a look-up for each row on its left. Its condition must end its line.
	crossJoin = regexp.MustCompile(`CROSS JOIN (\w+) ON (.*)`)
)

func (postgresDialect) translate(statement string) string {
	switch statement {
	case beginRead:
		return "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY"
	case beginWrite:
		return "BEGIN"
	}
	count := 0
	statement = crossJoin.ReplaceAllString(statement, "CROSS JOIN LATERAL (SELECT * FROM $1 WHERE $2 OFFSET 0) AS $1")
	return parameter.ReplaceAllStringFunc(plannerHint.ReplaceAllString(statement, ""), func(mark string) string {
		if count++; mark == "?" {
			return "$" + strconv.Itoa(count)
		}
		return "$" + mark[1:]
	})
}

// explain takes all but the server's verdict on a statement for an outage.
func (postgresDialect) explain(err error) error {
	// The classes are: connection, transaction rollback, resources, operator intervention and system error.
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok && failure.SeverityUnlocalized == "ERROR" &&
		!slices.Contains([]string{"08", "40", "53", "57", "58"}, failure.Code[:min(2, len(failure.Code))]) {
		return indexError(err)
	}
	return fmt.Errorf("%w: %s", ErrDown, err.Error())
}

// scan goes through a cursor, since the server would otherwise send every row
// to a caller who wants the first few. It needs a transaction.
func (d postgresDialect) scan(ctx context.Context, c *conn, visit func(*sql.Rows) error, query string, args ...any) (err error) {
	if err := c.exec(ctx, "DECLARE scan NO SCROLL CURSOR FOR "+query, args...); err != nil {
		return err
	}
	defer func() {
		if closeErr := c.exec(ctx, "CLOSE scan"); err == nil {
			err = closeErr
		}
	}()
	for want := 4; ; want = min(16*want, 1024) {
		got := 0
		// Not prepared: the columns differ from cursor to cursor.
		rows, err := c.raw.QueryContext(context.WithoutCancel(ctx), "FETCH "+strconv.Itoa(want)+" FROM scan", pgx.QueryExecModeExec)
		err = c.visitRows(rows, err, func(rows *sql.Rows) error {
			got++
			return visit(rows)
		})
		if err != nil || got < want {
			return err
		}
	}
}
