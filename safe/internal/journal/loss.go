package journal

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/p2cstore/p2cstore/replica"
)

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
	q := quorumOf(set)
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
		return l.shipper.ship(l.online(q.has), q, l.nameOf(b), data)
	})
	if err != nil {
		return err
	}
	return l.adoptCheckpoint(ctx, snapshot, written)
}

// A lost is some entries, or one part of the checkpoint at Last. If a mirror returns
// with that, or with any blob up to Tip that has its records, no later checkpoint stands for it.
type lost struct {
	First uint64 `cbor:"1,keyasint"`
	Last  uint64 `cbor:"2,keyasint"`
	Part  bool   `cbor:"3,keyasint,omitempty"`
	Tip   uint64 `cbor:"4,keyasint,omitempty"`
}

func (l lost) isIn(b blob) bool {
	switch {
	case l.Part && b.kind == kindRun:
		return b.first <= l.Last
	case l.Part && b.last.Seq == l.Last:
		return b.kind == kindPart && b.first == l.First
	case l.Part:
		return b.last.Seq <= max(l.Last, l.Tip)
	case b.kind != kindRun:
		return l.First <= b.last.Seq && b.last.Seq <= l.Tip
	}
	return b.first <= l.Last && l.First <= b.last.Seq
}

func (s *state) lose(what ...lost) {
	for _, l := range what {
		if !slices.Contains(s.Lost, l) {
			s.Lost = append(slices.Clip(s.Lost), l)
		}
	}
}
