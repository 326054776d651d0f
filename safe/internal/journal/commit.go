package journal

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"time"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

const (
	// An entry takes no more requests once it is about this large.
	entryTarget = 4 << 20
	// How long a transaction keeps the index's writer from others while its entry travels.
	holdWriter = 5 * time.Millisecond
)

// A Tx is the state that a change is decided on: all that was committed, and
// the changes before it in the same entry.
type Tx struct {
	*index.Tx
	lane  replica.ID
	clock uint64
}

// NextID returns an id greater than that of every version and upload that the lane has made.
func (tx *Tx) NextID() replica.ID {
	tx.clock++
	return tx.idAt(tx.clock)
}

// IDAfter is NextID for a version that must also follow one of any lane. That
// one's clock is not taken over, or any member could run it to its end.
func (tx *Tx) IDAfter(other replica.ID) (replica.ID, error) {
	clock := binary.BigEndian.Uint64(other[:])
	switch {
	case clock <= tx.clock:
		return tx.NextID(), nil
	case clock == math.MaxUint64:
		return other, errors.New("no version can follow the name's latest; an admin must delete that one")
	}
	return tx.idAt(clock + 1), nil
}

func (tx *Tx) idAt(clock uint64) replica.ID {
	id, tag := replica.NewID(), record.LaneTag(tx.lane)
	binary.BigEndian.PutUint64(id[:], clock)
	copy(id[8:], tag[:])
	return id
}

// A Decision reads the state, and returns the changes to make or why not.
type Decision func(tx *Tx) (record.Changes, error)

type request struct {
	ctx    context.Context
	decide Decision
	err    error
}

var errInterrupted = errors.New("the commit was interrupted")

// Commit returns once the decision and all that it saw have reached the
// quorum. Decisions that wait together share one entry.
func (l *Log) Commit(ctx context.Context, decide Decision) error {
	r := &request{ctx, decide, errInterrupted}
	l.queue.Do(r, func(waiting []*request) (taken int) {
		// One client hanging up must not fail the others.
		ctx := context.WithoutCancel(ctx)
		outcomes := make([]error, 0, len(waiting))
		err := l.locked(ctx, func() error {
			if err := l.prepare(ctx); err != nil {
				return err
			}
			q := quorum{sets: []replica.MirrorSet{l.state.mirrors}, thrifty: len(waiting) >= busyBatch && l.tended()}
			err := l.append(ctx, q, false, func(tx *Tx) (record.Changes, error) {
				return decideAll(ctx, tx, waiting, &outcomes)
			})
			if err == nil {
				l.followTombstones(ctx)
			}
			return err
		})
		if err != nil {
			outcomes = slices.Repeat([]error{err}, len(waiting))
		}
		for i, outcome := range outcomes {
			waiting[i].err = outcome
		}
		return len(outcomes)
	})
	return r.err
}

// followTombstones shows the other members that the head has succeeded. If that fails, Reconcile tries again.
func (l *Log) followTombstones(ctx context.Context) {
	if l.state.HeadHides {
		if err := l.appendEmpty(ctx); err != nil {
			l.logger.Warn("what was deleted is not freed until the log can be written again", "error", err)
		}
	}
}

// Follow adds an empty entry, which shows the other members that the one before it has succeeded.
func (l *Log) Follow(ctx context.Context) error {
	return l.locked(ctx, func() error { return l.appendEmpty(context.WithoutCancel(ctx)) })
}

func (l *Log) appendEmpty(ctx context.Context) error {
	if err := l.prepare(ctx); err != nil {
		return err
	}
	return l.appendChanges(ctx, quorumOf(l.state.mirrors), record.Changes{})
}

func decideAll(ctx context.Context, tx *Tx, waiting []*request, outcomes *[]error) (all record.Changes, _ error) {
	for _, r := range waiting {
		if tx.Written > entryTarget {
			break
		}
		var changes record.Changes
		refusal := r.ctx.Err()
		if refusal == nil {
			changes, refusal = r.decide(tx)
			refusal = cmp.Or(refusal, changes.Check())
		}
		if *outcomes = append(*outcomes, refusal); refusal != nil {
			continue
		}
		changes, err := tx.Decide(ctx, changes)
		if err != nil {
			return all, err
		}
		all.Append(changes)
	}
	return all, nil
}

// prepare makes sure that the index has the whole log, and that there is an epoch to write in.
func (l *Log) prepare(ctx context.Context) error {
	if err := l.writable(ctx); err != nil || l.epoch != 0 {
		return err
	}
	if l.onlyReads() {
		return readOnlyError("this recovery has not taken over")
	}
	if err := l.levelTail(ctx); err != nil {
		return err
	}
	epoch := l.state.nextEpoch(l.now())
	err := l.update(ctx, func(_ *index.Tx, s *state) error {
		s.UsedEpoch, s.OpenEpoch, s.Attempt = epoch, epoch, position{}
		return nil
	})
	if err == nil {
		l.epoch = epoch
	}
	return err
}

func (l *Log) writable(ctx context.Context) error {
	if (l.readOnly == "" || l.readOnly == restoredReason) && !l.caughtUp && !l.state.Binding.Foreign {
		q := quorumOf(l.state.mirrors)
		if _, err := l.reachable(ctx, q); err != nil {
			return err
		}
		ls := l.list(ctx, anyBackend)
		if err := l.catchUp(ctx, ls, false); err != nil {
			return err
		}
		if l.readOnly == "" && !l.caughtUp {
			return q.unmet(ids(ls.mirrors))
		}
	}
	return writable(l.state.Binding, l.readOnly)
}

// append decides, ships and commits one entry. decide has applied the changes
// that it returns. Unless always is set, no changes make no entry.
func (l *Log) append(ctx context.Context, q quorum, always bool, decide Decision) error {
	mirrors, err := l.reachable(ctx, q)
	if err != nil {
		return err
	}
	if err := l.noteAttempt(ctx); err != nil {
		return err
	}
	indexTx, err := l.begin(ctx)
	if err != nil {
		return err
	}
	defer indexTx.Rollback(ctx)
	tx := &Tx{indexTx, l.sealer().lane, l.state.Clock}
	changes, err := decide(tx)
	if err != nil {
		return err
	}
	if changes.Len() == 0 && !always {
		indexTx.Rollback(ctx)
		return l.dropAttempt(ctx)
	}

	e, err := l.sealer().seal(l.nextHeader(tx.clock), changes)
	if err != nil {
		return err
	}
	b := newBlob(kindRun, e.At.Seq, e.At, e.raw)
	shipped := make(chan error, 1)
	go func() { shipped <- l.shipper.ship(mirrors, q, l.nameOf(b), e.raw) }()
	held, err := awaitShipment(ctx, indexTx, shipped)
	if err != nil {
		indexTx.Rollback(ctx)
		l.abandon(ctx, e.At)
		return err
	}
	if err := l.record(ctx, indexTx, held, e, b); err != nil {
		// The mirrors have the entry and the index has not: catch up before the next.
		l.epoch, l.caughtUp = 0, false
		return err
	}
	l.loose++
	if slices.ContainsFunc(changes.Names, func(c record.NameChange) bool { return c.Settings != nil || c.Note != nil || c.DeleteSafe }) {
		return l.changed(ctx)
	}
	return nil
}

func (l *Log) nextHeader(clock uint64) header {
	h := header{Kind: kindRun, At: position{l.epoch, l.state.Head.Seq + 1}, Prev: l.state.Hash, Clock: clock}
	if l.epoch != l.state.Head.Epoch {
		h.Sealed, h.Abandoned = l.state.Head, l.state.Abandoned
	} else if n := len(l.state.epochs); n > 1 {
		h.Sealed = position{l.state.epochs[n-2].Epoch, l.state.epochs[n-1].Seq - 1}
	}
	return h
}

// awaitShipment keeps the transaction open unless others need the writer: one
// safe's slow mirrors must not hold up another safe.
func awaitShipment(ctx context.Context, tx *index.Tx, shipped <-chan error) (held bool, err error) {
	ticker := time.NewTicker(holdWriter)
	defer ticker.Stop()
	for {
		select {
		case err := <-shipped:
			return true, err
		case <-ticker.C:
			if tx.Contended() {
				tx.Rollback(ctx)
				return false, <-shipped
			}
		}
	}
}

// record commits a shipped entry, applying it again if its transaction was given up.
func (l *Log) record(ctx context.Context, tx *index.Tx, held bool, e entry, b blob) (err error) {
	if !held {
		if tx, err = l.begin(ctx); err != nil {
			return err
		}
		defer tx.Rollback(ctx)
		if err := tx.Apply(ctx, e.changes); err != nil {
			return err
		}
	}
	next := l.state
	opened := next.advance(e)
	next.OpenEpoch, next.Attempt = l.epoch, position{}
	if err := errors.Join(tx.AddLogBlob(ctx, b.indexed(len(e.raw))), next.save(ctx, tx, opened)); err != nil {
		return err
	}
	if err := tx.Commit(ctx); err != nil {
		return err
	}
	l.state = next
	return nil
}

// abandon gives up an entry that some mirrors may hold. The next one opens an
// epoch, which seals it off.
func (l *Log) abandon(ctx context.Context, at position) {
	l.epoch = 0
	l.state.Abandoned = l.state.Abandoned.with(attempts{at.Seq, at.Epoch, at.Epoch})
	if err := l.update(ctx, func(*index.Tx, *state) error { return nil }); err != nil {
		l.logger.Warn("a failed write could not be noted", "error", err)
	}
}

// Fence makes sure that no entry which the index lacks can become part of the
// log, by opening an epoch if this process has not written the last entry.
func (l *Log) Fence(ctx context.Context) error {
	return l.locked(ctx, func() error { return l.fence(context.WithoutCancel(ctx)) })
}

func (l *Log) fence(ctx context.Context) error {
	if err := l.prepare(ctx); err != nil || l.epoch == l.state.Head.Epoch {
		return err
	}
	return l.appendEmpty(ctx)
}

func (l *Log) appendChanges(ctx context.Context, q quorum, changes record.Changes) error {
	return l.append(ctx, q, true, func(tx *Tx) (record.Changes, error) { return tx.Decide(ctx, changes) })
}
