package index

import (
	"cmp"
	"context"
	"database/sql"
	"fmt"
	"slices"

	"github.com/p2cstore/p2cstore/internal/pause"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// What gateways tell each other: that something which they keep in memory has
// changed, and what they have pinned.

// incarnation changes when the server has started again, failed over, or had
// the tables restored: whenever the database may have gone back in time.
const incarnation = "extract(epoch FROM pg_postmaster_start_time())::text || ' ' || pg_relation_filenode('state')::text"

// Incarnation returns a text that is the same for as long as the database cannot have gone back.
func (v View) Incarnation(ctx context.Context) (string, error) {
	return one(ctx, v.conn, scanValue[string], "SELECT "+incarnation)
}

// News is how far the fleet has come.
type News struct {
	Incarnation     string
	Revision, Asked int64
	Unanswered      bool // another gateway is waiting for this one's pins
}

// News costs one short statement.
func (f *Fleet) News(ctx context.Context) (news News, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, f.Lease/2, ErrDown)
	defer cancel()
	ask := func(c *conn) error {
		defer c.limit(f.Lease / 2)()
		news, err = one(ctx, c, func(rows *sql.Rows) (n News, err error) {
			err = rows.Scan(&n.Incarnation, &n.Revision, &n.Asked, &n.Unanswered)
			return n, err
		}, "SELECT "+incarnation+", revision, asked, coalesce(asked > (SELECT answered FROM gateways WHERE lease = ?), false) FROM fleet", f.lease.Load()[:])
		return err
	}
	if err = f.listening.with(ctx, ask); err != nil && ctx.Err() == nil { // The connection may only have been old.
		err = f.listening.with(ctx, ask)
	}
	if err != nil && ctx.Err() != nil {
		err = context.Cause(ctx)
	}
	return news, err
}

// RevisedSince returns the lanes whose settings, notes, mirrors or roster have changed after a revision.
func (f *Fleet) RevisedSince(ctx context.Context, revision int64) ([]ID, error) {
	return Read(ctx, f.db, ID{}, func(v View) ([]ID, error) {
		return all(ctx, v.conn, scanID, "SELECT lane FROM revisions WHERE revision > ?", revision)
	})
}

func (tx *Tx) announceRevision(ctx context.Context) error {
	if !tx.revised || tx.db.fleet == nil {
		return nil
	}
	return tx.exec(ctx, `WITH next AS (UPDATE fleet SET revision = revision + 1 RETURNING revision)
		INSERT INTO revisions SELECT ?, revision FROM next ON CONFLICT (lane) DO UPDATE SET revision = excluded.revision`, tx.safe[:])
}

// Answer gives this gateway's pins, which were read after News had said asked.
func (f *Fleet) Answer(ctx context.Context, asked int64, pins replica.Pins) error {
	return f.listening.with(ctx, func(c *conn) error {
		defer c.limit(f.Lease / 2)()
		return c.exec(ctx, "UPDATE gateways SET answered = ?, pins = ? WHERE lease = ?", asked, record.Encode(pins), f.lease.Load()[:])
	})
}

// PinsElsewhere asks every other gateway what it has pinned, and waits until
// each has answered or lost its lease.
func (f *Fleet) PinsElsewhere(ctx context.Context) (pins replica.Pins, _ error) {
	asked, err := Read(ctx, f.db, ID{}, func(v View) (int64, error) {
		return one(ctx, v.conn, scanValue[int64], "UPDATE fleet SET asked = asked + 1 RETURNING asked")
	})
	for err == nil {
		var answers [][]byte
		answers, err = Read(ctx, f.db, ID{}, func(v View) ([][]byte, error) {
			return all(ctx, v.conn, scanValue[[]byte], "SELECT CASE WHEN answered >= ? THEN pins END FROM gateways WHERE lease <> ?", asked, f.lease.Load()[:])
		})
		if err == nil && !slices.ContainsFunc(answers, func(answer []byte) bool { return answer == nil }) {
			for i := 0; i < len(answers) && err == nil; i++ {
				var theirs replica.Pins
				theirs, err = record.Decode[replica.Pins](answers[i])
				pins.Add(theirs)
			}
			return pins, err
		}
		if err == nil && !pause.For(ctx, lockPolling) {
			err = ctx.Err()
		}
	}
	return pins, err
}

var errLeaseLost = fmt.Errorf("%w: this gateway was out of touch with the others for too long; repeat the request", ErrDown)

// CheckLease fails unless the others have known of some pins all along. held says
// whether those are from the present lease, and is asked once that was read.
func (tx *Tx) CheckLease(ctx context.Context, held func() bool) (err error) {
	f := tx.db.fleet
	if f == nil {
		return nil
	}
	lease := f.lease.Load()
	if !held() {
		return errLeaseLost
	}
	if tx.lease != lease {
		if live, err := tx.exists(ctx, "SELECT 1 FROM gateways WHERE lease = ?", lease[:]); err != nil || !live {
			return cmp.Or(err, errLeaseLost)
		}
		tx.lease = lease
	}
	return nil
}
