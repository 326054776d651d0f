package index

import (
	"cmp"
	"context"
	"time"

	"github.com/p2cstore/p2cstore/internal/pause"
)

// In a fleet, gateways keep out of each other's way with PostgreSQL's advisory
// locks. A lock ends with its connection, so a gateway that has died or lost its
// lease holds none. With SQLite there is one process, and all of this is free.

const (
	maxLocks    = 64
	lockPolling = 50 * time.Millisecond
)

// A Lock is a piece of work that one gateway does at a time. nil is one that needs no holding.
type Lock struct {
	pool *pool
	conn *conn
}

// Lock waits for a name.
func (db *DB) Lock(ctx context.Context, name string) (*Lock, error) {
	if db.fleet == nil {
		return nil, nil
	}
	c, err := db.lockers.take(ctx)
	if err != nil {
		return nil, err
	}
	for {
		got, err := one(ctx, c, scanValue[bool], "SELECT pg_try_advisory_lock(?)", lockKey(db.schema, name))
		if got {
			return &Lock{db.lockers, c}, nil
		}
		if err != nil || !pause.For(ctx, lockPolling) {
			db.lockers.give(c)
			return nil, cmp.Or(err, ctx.Err())
		}
	}
}

// Check fails if the lock was lost.
func (l *Lock) Check(ctx context.Context) error {
	if l == nil {
		return nil
	}
	return l.conn.exec(ctx, "SELECT 1")
}

// Release gives the lock up.
func (l *Lock) Release(ctx context.Context) {
	if l != nil {
		l.conn.broken = l.conn.exec(ctx, "SELECT pg_advisory_unlock_all()") != nil
		l.pool.give(l.conn)
	}
}

// A Hold is the right to change a lane, for as long as several transactions and
// what lies between them take. They run on the connection that has the lock, so
// none can commit once it is lost.
type Hold struct {
	db   *DB
	lane Lane
	lock *Lock
}

// Hold waits until no other gateway has the lane, or another of its safe.
func (db *DB) Hold(ctx context.Context, lane Lane) (*Hold, error) {
	h := &Hold{db: db, lane: lane}
	if db.fleet == nil {
		return h, nil
	}
	c, err := db.writers.take(ctx)
	if err != nil {
		return nil, err
	}
	h.lock = &Lock{db.writers, c}
	if err = c.exec(ctx, "SELECT pg_advisory_lock(?)", db.laneKey(lane.Safe)); err == nil && lane.ID != lane.Safe {
		err = c.exec(ctx, "SELECT pg_advisory_lock(?)", db.laneKey(lane.ID))
	}
	if err != nil {
		h.Release(ctx)
		return nil, err
	}
	return h, nil
}

func (db *DB) laneKey(id ID) int64 { return lockKey(db.schema, string(id[:])) }

// Release ends the hold.
func (h *Hold) Release(ctx context.Context) { h.lock.Release(ctx) }

// View reads on the hold's own connection. It is for a fleet only.
func (h *Hold) View() View { return View{h.lock.conn, h.lane.ID, h.lane} }

// Begin starts a transaction in the lane.
func (h *Hold) Begin(ctx context.Context) (*Tx, error) {
	if h.lock == nil {
		return h.db.Begin(ctx, h.lane.ID)
	}
	return h.db.begin(ctx, h.lock.conn, h.lane.ID, nil)
}
