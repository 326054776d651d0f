package index

import (
	"context"
	"errors"
	"slices"

	"github.com/p2cstore/p2cstore/replica"
)

// The tables of shards, usage and shapes span all safes. A transaction writes
// them last, so that it does not hold them while its entry travels to the mirrors.

// A long transaction writes its counts once it has this many.
const maxPending = 10_000

type counts struct {
	shards []shardChange // in order
	shapes map[ID]int
}

type shardChange struct {
	replica.HeldShard
	gone bool
}

func (tx *Tx) replaceShards(ctx context.Context, was, now []replica.HeldShard) error {
	for _, shard := range without(was, now) {
		tx.pending.shards = append(tx.pending.shards, shardChange{shard, true})
	}
	for _, shard := range without(now, was) {
		tx.pending.shards = append(tx.pending.shards, shardChange{shard, false})
	}
	if len(tx.pending.shards) < maxPending {
		return nil
	}
	return tx.settleCounts(ctx)
}

func without(shards, others []replica.HeldShard) []replica.HeldShard {
	return slices.DeleteFunc(slices.Clone(shards), func(shard replica.HeldShard) bool {
		return slices.ContainsFunc(others, func(other replica.HeldShard) bool { return other.Name == shard.Name && other.Backend == shard.Backend })
	})
}

func (tx *Tx) countShape(shape []byte, n int) {
	if tx.pending.shapes == nil {
		tx.pending.shapes = map[ID]int{}
	}
	if shape != nil {
		tx.pending.shapes[ID(shape)] += n
	}
}

func (tx *Tx) settleCounts(ctx context.Context) error {
	pending := tx.pending
	if tx.pending = (counts{}); len(pending.shards)+len(pending.shapes) == 0 {
		return nil
	}
	err := tx.lock(ctx, ID{})
	for i := 0; i < len(pending.shards) && err == nil; i++ {
		err = tx.writeShard(ctx, pending.shards[i])
	}
	for shape, n := range pending.shapes {
		if err == nil && n != 0 {
			err = tx.exec(ctx, "INSERT INTO shapes VALUES (?, ?) ON CONFLICT (shape) DO UPDATE SET segments = shapes.segments + excluded.segments", shape[:], n)
		}
		if err == nil && n < 0 {
			err = tx.exec(ctx, "DELETE FROM shapes WHERE shape = ? AND segments = 0", shape[:])
		}
	}
	return err
}

func (tx *Tx) writeShard(ctx context.Context, shard shardChange) error {
	if shard.gone {
		return errors.Join(
			tx.exec(ctx, "DELETE FROM shards WHERE safe = ? AND backend = ? AND name = ?", shard.Safe[:], shard.Backend[:], shard.Name[:]),
			tx.exec(ctx, "UPDATE usage SET shards = shards - 1, bytes = bytes - ? WHERE backend = ?", shard.BlobSize(), shard.Backend[:]))
	}
	err := tx.exec(ctx, `INSERT INTO usage VALUES (?, 1, ?, ?) ON CONFLICT (backend) DO UPDATE
		SET shards = usage.shards + 1, bytes = usage.bytes + excluded.bytes, line = usage.line + excluded.line`, shard.Backend[:], shard.BlobSize(), shard.Size)
	if err != nil {
		return err
	}
	return tx.exec(ctx, "INSERT INTO shards VALUES (?1, (SELECT line - ?2 FROM usage WHERE backend = ?1), ?2, ?3, ?4, ?5)",
		shard.Backend[:], shard.Size, shard.Safe[:], shard.Name[:], shard.Segment[:])
}
