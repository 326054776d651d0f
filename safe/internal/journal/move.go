package journal

import (
	"context"
	"errors"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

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
			return l.shipper.ship(l.online(q.has), q, l.nameOf(b), data)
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
	return l.appendChanges(ctx, quorumOf(set), record.Changes{})
}

// givenUp returns the offline mirrors that the user does not expect back.
func (l *Log) givenUp() (excused []replica.ID) {
	for _, m := range l.pool.Mirrors() {
		if m.GivenUp && !m.Serves(l.sealer().lane) {
			excused = append(excused, m.ID)
		}
	}
	return excused
}
