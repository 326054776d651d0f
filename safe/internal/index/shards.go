package index

import (
	"context"
	"database/sql"
	"math/rand/v2"

	"github.com/p2cstore/p2cstore/replica"
)

const joinSegment = " CROSS JOIN segments ON segments.safe = shards.safe AND segments.id = shards.segment\n"

// A lined shard is one with its place on its backend's line.
type lined struct {
	replica.HeldShard
	start int64
}

func scanShard(rows *sql.Rows) (shard lined, err error) {
	var name ID
	segment, err := scanSegmentAnd(rows, into(&name), &shard.start)
	for _, held := range segment.Held() {
		if held.Name == name {
			shard.HeldShard = held
		}
	}
	return shard, err
}

// Shards implements replica.ShardCatalog.
func (db *DB) Shards(ctx context.Context, backend, safe, after ID, limit int) ([]replica.HeldShard, error) {
	return Read(ctx, db, safe, func(v View) ([]replica.HeldShard, error) {
		return all(ctx, v.conn, func(rows *sql.Rows) (replica.HeldShard, error) {
			shard, err := scanShard(rows)
			return shard.HeldShard, err
		}, "SELECT "+segmentColumns+", name, start FROM shards INDEXED BY shards_by_name"+joinSegment+
			"WHERE shards.safe = ? AND backend = ? AND name > ? ORDER BY name LIMIT ?", safe[:], backend[:], after[:], limit)
	})
}

// HasShard implements replica.ShardCatalog.
func (db *DB) HasShard(ctx context.Context, safe, name ID) (bool, error) {
	return Read(ctx, db, safe, func(v View) (bool, error) {
		return v.exists(ctx, "SELECT 1 FROM shards WHERE safe = ? AND backend IN (SELECT backend FROM usage) AND name = ?", safe[:], name[:])
	})
}

type usage struct{ shards, bytes, line int64 }

func (v View) usage(ctx context.Context, backend ID) (usage, error) {
	u, err := one(ctx, v.conn, func(rows *sql.Rows) (u usage, err error) {
		err = rows.Scan(&u.shards, &u.bytes, &u.line)
		return u, err
	}, "SELECT shards, bytes, line FROM usage WHERE backend = ?", backend[:])
	return u, ignoreNone(err)
}

// Usage implements replica.ShardCatalog.
func (db *DB) Usage(ctx context.Context, backend ID) (shards, bytes int64, err error) {
	u, err := Read(ctx, db, ID{}, func(v View) (usage, error) { return v.usage(ctx, backend) })
	return u.shards, u.bytes, err
}

// A line is closed up once no more than one part in this many holds shards.
const sparseLine = 4

// Sample implements replica.ShardCatalog. Its cost does not grow with the
// number of shards: each draw is a few points on the backend's line.
func (db *DB) Sample(ctx context.Context, backend ID, n int, random *rand.Rand) ([]replica.SampledByte, error) {
	u, err := Read(ctx, db, ID{}, func(v View) (usage, error) { return v.usage(ctx, backend) })
	if err == nil && u.shards > 0 && u.line > sparseLine*u.bytes {
		err = db.Update(ctx, ID{}, func(tx *Tx) error { return tx.closeUp(ctx, backend) })
	}
	if err != nil {
		return nil, err
	}
	return ReadTogether(ctx, db, ID{}, func(v View) (sample []replica.SampledByte, err error) {
		if u, err = v.usage(ctx, backend); err != nil || u.shards == 0 {
			return nil, err
		}
		for tries := 0; len(sample) < n && tries < 100*n; tries++ {
			point := random.Int64N(u.line)
			shard, err := one(ctx, v.conn, scanShard, "SELECT "+segmentColumns+", name, start FROM shards"+joinSegment+
				"WHERE backend = ? AND start <= ? ORDER BY start DESC LIMIT 1", backend[:], point)
			if ignoreNone(err) != nil {
				return nil, err
			}
			if err == nil && point < shard.start+shard.Size {
				sample = append(sample, replica.SampledByte{HeldShard: shard.HeldShard, Offset: point - shard.start})
			}
		}
		return sample, nil
	})
}

// closeUp moves each shard down to the end of the one before it.
func (tx *Tx) closeUp(ctx context.Context, backend ID) error {
	var line int64
	for {
		spans, err := all(ctx, tx.conn, func(rows *sql.Rows) (span [2]int64, err error) {
			err = rows.Scan(&span[0], &span[1])
			return span, err
		}, "SELECT start, size FROM shards WHERE backend = ? AND start >= ? ORDER BY start LIMIT 1000", backend[:], line)
		if err != nil {
			return err
		}
		if len(spans) == 0 {
			return tx.exec(ctx, "UPDATE usage SET line = ? WHERE backend = ?", line, backend[:])
		}
		for _, span := range spans {
			if err := tx.exec(ctx, "UPDATE shards SET start = ? WHERE backend = ? AND start = ?", line, backend[:], span[0]); err != nil {
				return err
			}
			line += span[1]
		}
	}
}

// SetFault implements replica.ShardCatalog.
func (db *DB) SetFault(ctx context.Context, fault replica.Fault, shards ...replica.HeldShard) (stand int, err error) {
	for len(shards) > 0 {
		n := 1
		for n < min(len(shards), 1000) && shards[n].Safe == shards[0].Safe {
			n++
		}
		err := db.Update(ctx, shards[0].Safe, func(tx *Tx) error {
			for _, shard := range shards[:n] {
				segment, err := tx.Segment(ctx, shard.Segment)
				if was := segment.shape(); err == nil && segment.Condemned == 0 && setFault(segment, shard.Name, fault) {
					stand++
					err = tx.restate(ctx, was, segment)
				}
				if ignoreNone(err) != nil {
					return err
				}
			}
			return nil
		})
		if shards = shards[n:]; err != nil {
			return 0, err
		}
	}
	return stand, nil
}
