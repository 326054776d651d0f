package index

import (
	"context"
	"database/sql"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// About what an extent takes in the log.
const extentRecordSize = 48

// A ContentExtent is one extent of a content.
type ContentExtent struct {
	Content  ID
	Position int64 // in the content's ciphertext
	Extent   replica.Extent
}

const selectPiece = "SELECT content, position, segment, start, length FROM extents "

func scanContentExtent(rows *sql.Rows) (p ContentExtent, err error) {
	err = rows.Scan(into(&p.Content), &p.Position, into(&p.Extent.Segment), &p.Extent.Offset, &p.Extent.Length)
	return p, err
}

// ContentExtents returns those that overlap a range of a content's ciphertext.
func (v View) ContentExtents(ctx context.Context, content ID, from, to int64) ([]ContentExtent, error) {
	if from == 0 {
		return all(ctx, v.conn, scanContentExtent, selectPiece+"WHERE safe = ? AND content = ? AND position < ? ORDER BY position", v.safe[:], content[:], to)
	}
	return all(ctx, v.conn, scanContentExtent, selectPiece+`WHERE safe = ?1 AND content = ?2 AND position < ?4 AND position >=
		(SELECT max(position) FROM extents WHERE safe = ?1 AND content = ?2 AND position <= ?3) ORDER BY position`,
		v.safe[:], content[:], from, to)
}

// ContentExtentsIn returns those that lie in a segment.
func (v View) ContentExtentsIn(ctx context.Context, segment ID) ([]ContentExtent, error) {
	return all(ctx, v.conn, scanContentExtent, selectPiece+"INDEXED BY extents_by_segment WHERE safe = ? AND segment = ? ORDER BY start", v.safe[:], segment[:])
}

// HasContent says whether a content is live.
func (v View) HasContent(ctx context.Context, content ID) (bool, error) {
	return v.exists(ctx, "SELECT 1 FROM extents WHERE safe = ? AND content = ? LIMIT 1", v.safe[:], content[:])
}

func (tx *Tx) putContent(ctx context.Context, c record.Content) error {
	if err := tx.dropContent(ctx, c.ID); err != nil {
		return err
	}
	var position int64
	for _, e := range c.Extents {
		err := tx.exec(ctx, "INSERT INTO extents VALUES (?, ?, ?, ?, ?, ?)", tx.safe[:], c.ID[:], position, e.Segment[:], e.Offset, e.Length)
		if err != nil {
			return err
		}
		position += e.Length
		tx.liveness[e.Segment] += e.Length
		tx.Written += extentRecordSize
	}
	return nil
}

func (tx *Tx) dropContent(ctx context.Context, content ID) error {
	const whole = 1<<63 - 1
	pieces, err := tx.ContentExtents(ctx, content, 0, whole)
	if err != nil || len(pieces) == 0 {
		return err
	}
	for _, p := range pieces {
		tx.liveness[p.Extent.Segment] -= p.Extent.Length
		tx.Obsolete += extentRecordSize
	}
	return tx.exec(ctx, "DELETE FROM extents WHERE safe = ? AND content = ?", tx.safe[:], content[:])
}
