package index

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"time"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// A Segment is a segment's record with what the index adds.
type Segment struct {
	replica.Segment
	Live      int64 // bytes that contents use
	Condemned int64 // since when, in Unix nanoseconds, or 0
}

const segmentColumns = "segments.safe, live, condemned, faults, is_foreign, record"

func scanSegment(rows *sql.Rows) (Segment, error) { return scanSegmentAnd(rows) }

func scanSegmentAnd(rows *sql.Rows, more ...any) (s Segment, err error) {
	var safe ID
	var faults []byte
	var foreign bool
	err = rows.Scan(append([]any{into(&safe), &s.Live, &s.Condemned, &faults, &foreign, decoded(&s.Segment)}, more...)...)
	s.Safe, s.Foreign = safe, foreign
	for _, layout := range s.Layouts {
		for i := 0; i < len(layout.Shards) && len(faults) > 0; i, faults = i+1, faults[1:] {
			layout.Shards[i].Fault = replica.Fault(faults[0])
		}
	}
	return s, err
}

// Segment returns one. Inside a transaction its Live may be behind; see Tx.Segment.
func (v View) Segment(ctx context.Context, id ID) (Segment, error) {
	return one(ctx, v.conn, scanSegment, "SELECT "+segmentColumns+" FROM segments WHERE safe = ? AND id = ?", v.safe[:], id[:])
}

// Segment returns one as the transaction has left it.
func (tx *Tx) Segment(ctx context.Context, id ID) (Segment, error) {
	s, err := tx.View.Segment(ctx, id)
	s.Live += tx.liveness[id]
	return s, err
}

// Usable returns whether a segment is not condemned, or ErrNone.
func (v View) Usable(ctx context.Context, id ID) (bool, error) {
	condemned, err := one(ctx, v.conn, scanValue[int64], "SELECT condemned FROM segments WHERE safe = ? AND id = ?", v.safe[:], id[:])
	return condemned == 0, err
}

// Dead pages through the segments that nothing uses, condemned last, from behind after.
func (v View) Dead(ctx context.Context, after Segment, limit int) ([]Segment, error) {
	return all(ctx, v.conn, scanSegment, "SELECT "+segmentColumns+` FROM segments INDEXED BY segments_dead
		WHERE safe = ? AND live = 0 AND (condemned, id) > (?, ?) ORDER BY condemned, id LIMIT ?`, v.safe[:], after.Condemned, after.ID[:], limit)
}

// CondemnedAt returns when a condemned segment's grace began.
func (s Segment) CondemnedAt() time.Time { return time.Unix(0, s.Condemned) }

// Sparse returns live segments that are under percent full, emptiest first, skipping some.
func (v View) Sparse(ctx context.Context, percent, skip, limit int) ([]Segment, error) {
	return all(ctx, v.conn, scanSegment, "SELECT "+segmentColumns+` FROM segments INDEXED BY segments_sparse
		WHERE safe = ? AND live > 0 AND live < size AND live * 100 / size < ? ORDER BY live * 100 / size LIMIT ? OFFSET ?`,
		v.safe[:], percent, limit, skip)
}

// HasSegments says whether the safe has any, live or not.
func (v View) HasSegments(ctx context.Context) (bool, error) {
	return v.exists(ctx, "SELECT 1 FROM segments WHERE safe = ? LIMIT 1", v.safe[:])
}

func (tx *Tx) putSegment(ctx context.Context, segment replica.Segment) error {
	if err := segment.Check(); err != nil {
		return err
	}
	encoded := encode(tx, segment)
	now := Segment{}
	now.Segment, _ = record.Decode[replica.Segment](encoded) // A copy, without the caller's faults.
	now.Safe, now.Foreign = tx.safe, tx.lane.Foreign
	was, err := tx.View.Segment(ctx, segment.ID)
	switch {
	case errors.Is(err, ErrNone):
		// Contents come before their segment only in a log with a gap.
		delete(tx.liveness, segment.ID)
		now.Live, err = one(ctx, tx.conn, scanValue[int64],
			"SELECT coalesce(sum(length), 0) FROM extents INDEXED BY extents_by_segment WHERE safe = ? AND segment = ?", tx.safe[:], segment.ID[:])
		if err == nil {
			err = tx.exec(ctx, "INSERT INTO segments VALUES (?, ?, ?, 0, NULL, 0, ?, ?, ?)", tx.safe[:], segment.ID[:], segment.Size, []byte{}, encoded, flag(now.Foreign))
		}
	case err == nil:
		tx.Obsolete += int64(len(encoded))
		now.Live, now.Condemned, now.Foreign = was.Live, was.Condemned, was.Foreign
		for _, old := range was.Held() {
			setFault(now, old.Name, old.Fault)
		}
		err = tx.exec(ctx, "UPDATE segments SET record = ? WHERE safe = ? AND id = ?", encoded, tx.safe[:], segment.ID[:])
	}
	if err != nil {
		return err
	}
	return errors.Join(tx.replaceShards(ctx, was.Held(), now.Held()), tx.restate(ctx, was.shape(), now))
}

func (tx *Tx) dropSegment(ctx context.Context, id ID) error {
	was, err := tx.View.Segment(ctx, id)
	if err != nil {
		return ignoreNone(err)
	}
	delete(tx.liveness, id)
	tx.Obsolete += int64(len(record.Encode(was.Segment)))
	tx.countShape(was.shape(), -1)
	return errors.Join(
		tx.replaceShards(ctx, was.Held(), nil),
		tx.exec(ctx, "DELETE FROM segments WHERE safe = ? AND id = ?", tx.safe[:], id[:]))
}

// settleLiveness writes each segment once, however many contents it gained.
func (tx *Tx) settleLiveness(ctx context.Context) error {
	for id, gained := range tx.liveness {
		s, err := tx.View.Segment(ctx, id)
		if err == nil {
			was := s.shape()
			s.Live += gained
			err = tx.restate(ctx, was, s)
		}
		if ignoreNone(err) != nil {
			return err
		}
	}
	clear(tx.liveness)
	return nil
}

// shape is nil for a segment that is not live.
func (s Segment) shape() []byte {
	if s.Live == 0 {
		return nil
	}
	shape := s.Shape()
	return shape[:]
}

// restate writes what follows from a segment's liveness and faults.
func (tx *Tx) restate(ctx context.Context, wasShape []byte, s Segment) error {
	faults := []byte{}
	for _, shard := range s.Held() {
		faults = append(faults, byte(shard.Fault))
	}
	shape := s.shape()
	tx.countShape(wasShape, -1)
	tx.countShape(shape, 1)
	return tx.exec(ctx, "UPDATE segments SET live = ?, shape = ?, faults = ? WHERE safe = ? AND id = ?",
		s.Live, sql.Null[[]byte]{V: shape, Valid: shape != nil}, faults, s.Safe[:], s.ID[:])
}

// setFault says whether the segment has that shard.
func setFault(s Segment, name ID, fault replica.Fault) bool {
	for _, layout := range s.Layouts {
		if i := slices.IndexFunc(layout.Shards, func(shard replica.Shard) bool { return shard.Name == name }); i >= 0 {
			layout.Shards[i].Fault = fault
			return true
		}
	}
	return false
}
