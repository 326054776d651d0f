package journal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// Start writes a log's first entry, with its mirrors and any other changes.
func (l *Log) Start(ctx context.Context, set replica.MirrorSet, changes record.Changes) error {
	ctx = context.WithoutCancel(ctx)
	return l.locked(ctx, func() error {
		if l.state.Head.Seq > 0 {
			return nil
		}
		if !l.caughtUp {
			return fmt.Errorf("%w: a backend could not be listed, and may hold a log already", replica.ErrUnavailable)
		}
		if err := l.prepare(ctx); err != nil {
			return err
		}
		changes.Place(record.PlacementChange{Mirrors: &set})
		return l.appendChanges(ctx, quorum{sets: []replica.MirrorSet{set}}, changes)
	})
}

// Move changes the mirrors or the quorum. The history reaches the new quorum
// first, and the change itself both the old and the new, so a recovery that
// knows either set finds everything. Offline mirrors that the user has given
// up are not waited for.
func (l *Log) Move(ctx context.Context, set replica.MirrorSet) error {
	return l.caring(ctx, func() error { return l.move(ctx, set) })
}

func (l *Log) move(ctx context.Context, set replica.MirrorSet) error {
	status := l.Status()
	if status.Mirrors.Equal(set) {
		return nil
	}
	q := quorum{sets: []replica.MirrorSet{status.Mirrors, set}, excused: l.givenUp()}
	if _, err := l.reachable(ctx, q); err != nil {
		return err
	}
	if err := status.Writable(); err != nil {
		return err
	}
	// The bulk is copied while writes go on.
	if err := l.copyHistory(ctx, quorum{sets: q.sets[1:]}); errors.Is(err, errHistoryLost) {
		err = l.checkpoint(ctx, func(b blob, data []byte) error {
			return l.shipper.ship(l.online(q.has), q, l.sealer().prefix+b.name(), data)
		}, true)
		if err != nil {
			return err
		}
	} else if err != nil {
		return err
	}
	return l.locked(ctx, func() error {
		if !l.caughtUp && len(q.excused) > 0 {
			ls := l.list(ctx, anyBackend)
			if err := l.catchUp(ctx, ls, false); err != nil {
				return err
			}
			l.caughtUp = l.readOnly == "" && q.met(ids(ls.mirrors))
		}
		if err := l.prepare(ctx); err != nil {
			return err
		}
		if err := l.copyHistory(ctx, quorum{sets: q.sets[1:]}); err != nil {
			return err
		}
		return l.appendMove(context.WithoutCancel(ctx), q, set)
	})
}

// appendMove logs a new set, and then an empty entry, which shows a recovery that the move succeeded.
func (l *Log) appendMove(ctx context.Context, q quorum, set replica.MirrorSet) error {
	var changes record.Changes
	changes.Place(record.PlacementChange{Mirrors: &set})
	if err := l.appendChanges(ctx, q, changes); err != nil {
		return err
	}
	return l.appendChanges(ctx, quorum{sets: []replica.MirrorSet{set}}, record.Changes{})
}

// givenUp returns the offline mirrors that the user does not expect back.
func (l *Log) givenUp() (excused []replica.ID) {
	for _, m := range l.pool.Mirrors() {
		if m.GivenUp && !m.Serves(l.sealer().safe) {
			excused = append(excused, m.ID)
		}
	}
	return excused
}

// levelTail gives entries that were read from the mirrors their quorum, before
// an acknowledged one comes to rest on them.
func (l *Log) levelTail(ctx context.Context) error {
	if !l.state.Unlevelled {
		return nil
	}
	for _, set := range []replica.MirrorSet{l.state.Former, l.state.mirrors} {
		if len(set.Mirrors) == 0 {
			continue
		}
		if err := l.copyHistory(ctx, quorum{sets: []replica.MirrorSet{set}, excused: l.givenUp()}); err != nil {
			return err
		}
	}
	return l.markLevelled(ctx)
}

func (l *Log) markLevelled(ctx context.Context) error {
	return l.update(ctx, func(_ *index.Tx, s *state) error {
		s.Unlevelled = false
		return nil
	})
}

var errHistoryLost = fmt.Errorf("%w: part of the log is on no mirror in reach", replica.ErrUnavailable)

func (l *Log) copyHistory(ctx context.Context, q quorum) error {
	head := l.Status().Seq
	blobs, err := l.kept(ctx)
	if err != nil {
		return err
	}
	ls := l.list(ctx, anyBackend)
	targets := slices.DeleteFunc(slices.Clone(ls.mirrors), func(m replica.Mirror) bool { return !q.has(m.ID) })
	switch result := l.level(ctx, ls, blobs, targets, q, false); {
	case ctx.Err() != nil:
		return ctx.Err()
	case result.lost || !whole(blobs, head):
		return errHistoryLost
	case result.short:
		return errors.Join(append(result.failures, fmt.Errorf("%w: the log could not be copied to enough mirrors", replica.ErrUnavailable))...)
	}
	return nil
}

// AcceptLoss takes what the mirrors in reach hold for the whole log, gaps and
// all. Whatever turns up later is set aside. choose picks the new mirrors.
func (l *Log) AcceptLoss(ctx context.Context, choose func() replica.MirrorSet) error {
	return l.caring(ctx, func() error { return l.acceptLoss(ctx, choose) })
}

func (l *Log) acceptLoss(ctx context.Context, choose func() replica.MirrorSet) error {
	if l.Status().ReadOnly == "" {
		return nil
	}
	ls := l.list(ctx, anyBackend)
	if len(ls.mirrors) == 0 {
		return fmt.Errorf("%w: no backend could be listed", replica.ErrUnavailable)
	}
	// Until the new set is logged the loss is not final, and the index unproven.
	return l.locked(ctx, func() error {
		if err := l.catchUp(ctx, ls, true); err != nil || l.readOnly != "" {
			return cmp.Or(err, readOnlyError(l.readOnly))
		}
		if l.state.Binding.Foreign {
			return l.prove(ctx)
		}
		err := l.restart(ctx, choose())
		if err != nil {
			l.readOnly, l.caughtUp = "the loss could not be recorded: "+err.Error(), false
			return err
		}
		return l.prove(ctx)
	})
}

// restart seals the history where it stands, with new mirrors, and writes it
// to them as a checkpoint, since it may have gaps.
func (l *Log) restart(ctx context.Context, set replica.MirrorSet) error {
	q := quorum{sets: []replica.MirrorSet{set}}
	if err := l.markLevelled(ctx); err != nil { // The checkpoint will see to that.
		return err
	}
	if err := l.prepare(ctx); err != nil {
		return err
	}
	if err := l.appendMove(ctx, q, set); err != nil {
		return err
	}
	snapshot, err := l.snapshot(ctx)
	if err != nil {
		return err
	}
	defer snapshot.release()
	written, err := snapshot.write(ctx, func(b blob, data []byte) error {
		return l.shipper.ship(l.online(q.has), q, l.sealer().prefix+b.name(), data)
	})
	if err != nil {
		return err
	}
	return l.adoptCheckpoint(ctx, snapshot, written)
}
