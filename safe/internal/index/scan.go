package index

import (
	"context"
	"database/sql"

	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// A Span is the names from From up to, but without, To. Of the name From
// itself it has only what comes after the id After, if that is set.
type Span struct {
	From, To string
	After    *ID
}

// ScanListed visits the current version of each name in order. They have no body.
// Only a long info takes PostgreSQL from its index to the table.
func (v View) ScanListed(ctx context.Context, span Span, visit func(record.Version) error) error {
	return scan(ctx, v, scanInfo, visit,
		`SELECT name, id, lane, CASE WHEN length(info) > 0 THEN info ELSE
			(SELECT long_info FROM versions AS whole WHERE whole.safe = versions.safe AND whole.name = versions.name AND whole.id = versions.id) END
		FROM versions INDEXED BY versions_listed WHERE safe = ? AND name >= ? AND name < ? AND listed = 1 ORDER BY name`,
		v.lane.names(), blob(span.From), blob(span.To))
}

// ScanVersions visits all versions by name, newest first. They have no body.
func (v View) ScanVersions(ctx context.Context, span Span, visit func(record.Version) error) error {
	return scanSpan(ctx, v, v.lane.names(), span, scanInfo, visit,
		"SELECT "+infoColumns+" FROM versions WHERE safe = ? AND name = ? AND id < ? ORDER BY id DESC",
		"SELECT "+infoColumns+" FROM versions WHERE safe = ? AND name >= ? AND name < ? ORDER BY name, id DESC")
}

// ScanUploads visits uploads by name, oldest first.
func (v View) ScanUploads(ctx context.Context, span Span, visit func(record.Upload) error) error {
	return scanSpan(ctx, v, v.safe[:], span, scanRecord[record.Upload], visit,
		"SELECT record FROM uploads WHERE safe = ? AND name = ? AND id > ? ORDER BY id",
		"SELECT record FROM uploads WHERE safe = ? AND name >= ? AND name < ? ORDER BY name, id")
}

func scanInfo(rows *sql.Rows) (v record.Version, err error) {
	err = rows.Scan(&v.Key.Name, into(&v.Key.ID), into(&v.Lane), decoded(&v.Info))
	return v, err
}

func scanSpan[T any](ctx context.Context, v View, place []byte, span Span, row func(*sql.Rows) (T, error), visit func(T) error, restOfName, names string) error {
	if span.After != nil && span.From < span.To {
		if err := scan(ctx, v, row, visit, restOfName, place, blob(span.From), span.After[:]); err != nil {
			return err
		}
		span.From += "\x00"
	}
	return scan(ctx, v, row, visit, names, place, blob(span.From), blob(span.To))
}

func scan[T any](ctx context.Context, v View, row func(*sql.Rows) (T, error), visit func(T) error, query string, args ...any) error {
	return v.db.dialect.scan(ctx, v.conn, func(rows *sql.Rows) error {
		item, err := row(rows)
		if err != nil {
			return indexError(err)
		}
		return visit(item)
	}, query, args...)
}
