package journal

import (
	"cmp"
	"context"
	"slices"

	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/safe/internal/index"
)

const (
	// Merged runs and the parts of checkpoints grow to about this size.
	blobTarget = 4 << 20

	// Routine work waits for this many small blobs, or for half the log to be dead.
	mergeAfter     = 256
	checkpointDead = 1 << 20
)

func (b kept) small() bool { return b.kind == kindRun && b.size < blobTarget }

// WantsShrinking says whether routine Shrink has anything to do.
func (l *Log) WantsShrinking() bool {
	s := l.Status()
	return s.loose >= mergeAfter || s.wantsCheckpoint(false) || l.WantsRewriting() || l.owedLongEnough()
}

// WantsRewriting says whether part of the log is under a key that has been replaced.
func (l *Log) WantsRewriting() bool {
	s, ring := l.Status(), l.sealer().keys()
	return s.Seq > 0 && !ring.Spent && s.baseKey != ring.Write
}

func (s Status) wantsCheckpoint(eager bool) bool {
	if eager {
		return s.dead > 4<<10 && s.dead*20 > s.logged
	}
	return s.dead > checkpointDead && s.dead*2 > s.logged
}

// Shrink keeps the log's blobs few and its bytes near what is live. It merges
// runs, which costs what they hold, and writes a checkpoint, which costs the
// whole state, only when enough is dead to pay for it or the key was replaced.
// eager lowers the bar.
func (l *Log) Shrink(ctx context.Context, eager bool) error {
	return l.caring(ctx, func() error { return l.shrink(ctx, eager) })
}

func (l *Log) shrink(ctx context.Context, eager bool) error {
	status := l.Status()
	if !status.CaughtUp || status.binding.Foreign {
		return nil
	}
	var err error
	switch {
	case status.wantsCheckpoint(eager) || l.WantsRewriting():
		err = l.checkpoint(ctx, func(b blob, data []byte) error { return l.store(ctx, b, data) }, true)
	case status.loose >= mergeAfter || eager && status.loose >= mergeAfter/16 || l.Owes():
		l.shipper.owedSince.Store(0)
		err = l.merge(ctx, eager)
	default:
		return nil
	}
	// Also after a failure, which may be a blob that the mirrors have lost.
	_, reconcileErr := l.reconcile(ctx, ReconcileOptions{Deep: err != nil, through: status.Seq})
	return cmp.Or(err, reconcileErr)
}

// merge joins neighbouring small runs. The entries stay as they were signed.
// Unless eager, a run is not rewritten for the sake of much shorter ones.
func (l *Log) merge(ctx context.Context, eager bool) error {
	blobs, err := l.kept(ctx)
	if err != nil {
		return err
	}
	var group []kept
	var size int64
	flush := func() error {
		members := group
		for ; !eager && size < blobTarget && len(members) > 0 && 5*members[0].size > 4*size; members = members[1:] {
			size -= members[0].size
		}
		if group, size = nil, 0; len(members) < 2 {
			return nil
		}
		return l.mergeRuns(ctx, members)
	}
	for _, b := range blobs {
		if !b.small() || len(group) > 0 && b.first != group[len(group)-1].last.Seq+1 || size >= blobTarget {
			if err := flush(); err != nil {
				return err
			}
		}
		if b.small() {
			group, size = append(group, b), size+b.size
		}
	}
	return flush()
}

func (l *Log) mergeRuns(ctx context.Context, runs []kept) error {
	mirrors := l.online(l.Status().Mirrors.Has)
	l.shipper.fastestFirst(mirrors)
	var pieces [][]byte
	for runs := range slices.Chunk(runs, 16) {
		data, errs := make([][]byte, len(runs)), make([]error, len(runs))
		parallel.Each(runs, func(i int, b kept) {
			holdings := make([]holding, len(mirrors))
			for j, m := range mirrors {
				holdings[j] = holding{m, b.size}
			}
			data[i], errs[i] = l.fetch(ctx, b.blob, holdings)
		})
		if err := cmp.Or(errs...); err != nil {
			return err
		}
		pieces = append(pieces, data...)
	}
	merged := slices.Concat(pieces...)
	b := newBlob(kindRun, runs[0].first, runs[len(runs)-1].last, merged)
	if err := l.store(ctx, b, merged); err != nil {
		return err
	}
	return l.locked(ctx, func() error {
		return l.update(ctx, func(tx *index.Tx, _ *state) error {
			return cmp.Or(l.careLock.Check(ctx), replaceBlobs(ctx, tx, runs, b.indexed(len(merged))))
		})
	})
}
