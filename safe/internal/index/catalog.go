package index

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/p2cstore/p2cstore/replica"
)

// Segment implements replica.SegmentCatalog.
func (db *DB) Segment(ctx context.Context, safe, id ID) (replica.Segment, error) {
	segment, err := Read(ctx, db, safe, func(v View) (Segment, error) { return v.Segment(ctx, id) })
	if errors.Is(err, ErrNone) {
		err = replica.ErrNoSegment
	}
	return segment.Segment, err
}

// Shapes implements replica.SegmentCatalog.
func (db *DB) Shapes(ctx context.Context) ([]replica.Shape, error) {
	return Read(ctx, db, ID{}, func(v View) ([]replica.Shape, error) {
		return all(ctx, v.conn, func(rows *sql.Rows) (shape replica.Shape, err error) {
			example, err := scanSegmentAnd(rows, &shape.Count)
			shape.Example = example.Segment
			return shape, err
		}, "SELECT "+segmentColumns+`, shapes.segments FROM shapes
			CROSS JOIN segments ON (segments.safe, segments.id) = (SELECT safe, id FROM segments WHERE shape = shapes.shape LIMIT 1)`)
	})
}

// SegmentsOfShape implements replica.SegmentCatalog.
func (db *DB) SegmentsOfShape(ctx context.Context, shape ID, after replica.Segment, limit int) ([]replica.Segment, error) {
	return Read(ctx, db, ID{}, func(v View) ([]replica.Segment, error) {
		return all(ctx, v.conn, func(rows *sql.Rows) (replica.Segment, error) {
			segment, err := scanSegment(rows)
			return segment.Segment, err
		}, "SELECT "+segmentColumns+" FROM segments INDEXED BY segments_by_shape WHERE shape = ? AND (safe, id) > (?, ?) ORDER BY safe, id LIMIT ?",
			shape[:], after.Safe[:], after.ID[:], limit)
	})
}

// FirstSeen implements replica.OrphanCatalog.
func (db *DB) FirstSeen(ctx context.Context, backend ID, names []ID, now time.Time) ([]time.Time, error) {
	times := make([]time.Time, len(names))
	return times, db.Update(ctx, ID{}, func(tx *Tx) error {
		for i, name := range names {
			seen, err := one(ctx, tx.conn, scanValue[int64],
				"INSERT INTO orphans VALUES (?, ?, ?) ON CONFLICT (backend, name) DO UPDATE SET seen = orphans.seen RETURNING seen",
				backend[:], name[:], now.UnixNano())
			if err != nil {
				return err
			}
			times[i] = time.Unix(0, seen)
		}
		return nil
	})
}

// ForgetOrphans implements replica.OrphanCatalog.
func (db *DB) ForgetOrphans(ctx context.Context, backend ID, names []ID) error {
	return db.Update(ctx, ID{}, func(tx *Tx) error {
		for _, name := range names {
			if err := tx.exec(ctx, "DELETE FROM orphans WHERE backend = ? AND name = ?", backend[:], name[:]); err != nil {
				return err
			}
		}
		return nil
	})
}
