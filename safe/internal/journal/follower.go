package journal

import (
	"context"
	"errors"
	"slices"

	"github.com/p2cstore/p2cstore/replica"
)

// A follower finds the true history in a listing, and applies it.
type follower struct {
	log *Log
	listing
	acceptLoss bool

	tip    position
	epochs epochs // of the history that ends in tip

	suspect    map[replica.ID]bool
	unreadable error // one of a newer format, or else the first
	gap        string
	overtaken  bool
}

func (f *follower) because() string {
	if f.unreadable == nil {
		return ""
	}
	return " (" + f.unreadable.Error() + ")"
}

func (f *follower) follow(ctx context.Context) error {
	s := &f.log.state
	newer := f.where(func(b blob) bool {
		return b.kind != kindPart && b.last.compare(s.Head) > 0 && !s.Abandoned.has(b.last)
	})
	for _, b := range newer {
		entries, _, err := f.read(ctx, b)
		if err != nil {
			for _, h := range f.blobs[b] {
				f.suspect[h.mirror.ID] = true
			}
			continue
		}
		f.trace(ctx, entries)
		if s.Head.Seq == 0 {
			// Unless this index wrote it, it is a log that the index did not know of.
			return f.replay(ctx, s.Proven && f.tip.Epoch != s.UsedEpoch)
		}
		if f.tip.Seq >= s.Head.Seq && f.epochs.hold(s.Head) {
			// An entry that was never acknowledged may be on one mirror only.
			// It is applied only when it can be given its quorum.
			if s.Proven && f.tip.Epoch <= s.UsedEpoch && !s.mirrors.Quorum(f.listed) {
				return nil
			}
			return f.replay(ctx, false)
		}
		if !s.Proven || s.UsedEpoch == 0 { // Fewer mirrors had shown another history, and nothing was added to it.
			return f.replay(ctx, true)
		}
		if f.tip.Epoch > s.UsedEpoch {
			f.overtaken = true
			return nil
		}
		// It is a failed write of our own, and our next epoch seals it off.
	}
	return nil
}

func (f *follower) read(ctx context.Context, b blob) ([]entry, int, error) {
	entries, size, err := f.log.read(ctx, b, f.blobs[b])
	f.noteUnreadable(err)
	return entries, size, err
}

func (f *follower) noteUnreadable(err error) {
	if f.unreadable == nil || errors.Is(err, errNewer) {
		f.unreadable = err
	}
}

// trace walks back from the last of entries, epoch by epoch, until it meets a
// checkpoint, the index's own history or the beginning.
func (f *follower) trace(ctx context.Context, entries []entry) {
	s := &f.log.state
	headers := map[uint64]header{} // by epoch
	note := func(entries []entry) {
		for _, e := range entries {
			headers[e.At.Epoch] = e.header
		}
	}
	note(entries)
	f.tip, f.epochs = entries[len(entries)-1].At, nil
	for at := f.tip; at.Seq > 0; {
		if s.holds(at) {
			f.epochs = append(s.epochs.upTo(at.Seq), f.epochs...)
			return
		}
		h, ok := headers[at.Epoch]
		if !ok {
			h, ok = f.findHeader(ctx, at, note)
		}
		switch {
		case !ok:
			return
		case h.Kind == kindCheckpoint:
			earlier := slices.DeleteFunc(h.Epochs, func(p position) bool { return p.Epoch > at.Epoch })
			f.epochs = append(earlier, f.epochs...)
			return
		}
		f.epochs = slices.Insert(f.epochs, 0, position{h.At.Epoch, h.Sealed.Seq + 1})
		at = h.Sealed
	}
}

// findHeader returns a header that tells where the epoch of at began. If that
// epoch is lost whole, it falls back on the one before.
func (f *follower) findHeader(ctx context.Context, at position, note func([]entry)) (header, bool) {
	later := func(b blob) bool { return b.last.Seq <= f.tip.Seq && f.epochs.hold(b.last) }
	candidates := slices.Concat(
		f.where(func(b blob) bool { return b.kind == kindCheckpoint && later(b) }),
		f.where(func(b blob) bool {
			return b.kind != kindPart && b.last.Epoch == at.Epoch || b.covers(at.Seq) && later(b)
		}),
		f.where(func(b blob) bool { return b.kind != kindPart && b.last.Epoch < at.Epoch && b.last.Seq < at.Seq }))
	for _, b := range candidates {
		entries, _, err := f.read(ctx, b)
		if err != nil {
			continue
		}
		note(entries)
		for _, e := range slices.Backward(entries) {
			if e.Kind == kindCheckpoint || e.At.Epoch <= at.Epoch {
				return e.header, true
			}
		}
	}
	return header{}, false
}
