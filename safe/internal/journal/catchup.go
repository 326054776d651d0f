package journal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
)

const (
	overtakenReason = "another home has continued this log, and what was written here since is set aside; " +
		"copy out what you need, then use the other home or recover into a new one"
	unprovenReason = "the log has not been read from enough mirrors yet"
	restoredReason = "the database was restarted or restored, and too few mirrors can be read to tell whether it has all of the log"
	standInReason  = "the log was read from a repair agent's stand-ins, and only the backends that they replace could show that it is whole"
	behindReason   = "the log has newer entries than could be read"
)

// CatchUp applies what the mirrors hold and the index lacks. For an empty
// index, that is recovery. Status tells how far it got.
func (l *Log) CatchUp(ctx context.Context) error {
	return l.caring(ctx, func() error { return l.catchUpWith(ctx, l.list(ctx, anyBackend)) })
}

func (l *Log) catchUpWith(ctx context.Context, ls listing) error {
	return l.locked(ctx, func() error {
		err := l.catchUp(ctx, ls, false)
		// What a crash left on one mirror is about to be served. A failure here holds up writes.
		if err == nil && l.caughtUp && l.state.UsedEpoch > 0 && l.levelTail(ctx) != nil {
			l.shipper.behind.Store(true)
		}
		return err
	})
}

// catchUp follows the history that ends in the latest readable entry. With
// acceptLoss it goes on past gaps, and takes that history for the whole.
func (l *Log) catchUp(ctx context.Context, ls listing, acceptLoss bool) error {
	if l.retired {
		return nil
	}
	f := &follower{log: l, listing: ls, acceptLoss: acceptLoss, suspect: map[replica.ID]bool{}}
	before := l.state.Head
	l.current = false
	err := f.follow(ctx)
	if l.state.Head != before {
		l.epoch = 0
		l.shipper.behind.Store(true)
		if changedErr := l.changed(ctx); err == nil {
			err = changedErr
		}
	}
	if err == nil && ctx.Err() == nil && (f.overtaken || f.gap != "") && f.tip.compare(l.state.Ahead) > 0 {
		err = l.update(ctx, func(_ *index.Tx, s *state) error {
			s.Ahead, s.Overtaken = f.tip, s.Overtaken || f.overtaken
			return nil
		})
	}
	if err != nil || ctx.Err() != nil {
		l.caughtUp = false
		return cmp.Or(ctx.Err(), err)
	}

	// A mirror that holds something newer but unreadable is as good as not listed.
	heard := func(id replica.ID) bool { return ls.listed(id) && !f.suspect[id] }
	unheard := func(id replica.ID) bool { return !heard(id) }
	set := l.state.mirrors
	if l.newer = ""; errors.Is(f.unreadable, errNewer) {
		l.newer = "part of the log is from a newer release" + f.because()
	}
	switch {
	case l.state.Overtaken:
		l.readOnly = overtakenReason
	case l.newer != "" && (acceptLoss || set.Quorum(func(id replica.ID) bool { return f.suspect[id] })):
		l.readOnly = l.newer
	case acceptLoss:
		l.readOnly = ""
	case l.state.Head.Seq == 0 && !l.state.Proven && f.gap == "":
		l.readOnly = "no log was found" + f.because()
	case f.gap != "":
		l.readOnly = f.gap + f.because()
	case l.state.Ahead.compare(l.state.Head) > 0:
		l.readOnly = behindReason
	case set.Quorum(func(id replica.ID) bool { return f.suspect[id] }):
		l.readOnly = "the log's newest entries are damaged" + f.because()
	case l.mayBeRestored() && l.state.Proven && l.state.Head.Seq > 0 && (set.Quorum(unheard) || !set.Quorum(heard)):
		l.readOnly = restoredReason
	case !l.state.Proven && (set.Quorum(unheard) || l.state.Former.Quorum(unheard)):
		l.readOnly = fmt.Sprintf("too few mirrors: %d of %d were read, and the others could hold newer writes%s",
			countMirrors(set, heard), len(set.Mirrors), f.because())
	case !l.state.Proven && l.restsOnStandIns(ls, heard):
		l.readOnly = standInReason
	default:
		l.readOnly = ""
	}
	if l.readOnly != "" {
		l.caughtUp = false
		return nil
	}
	l.current = !set.Quorum(unheard)
	l.caughtUp = l.caughtUp || acceptLoss || set.Quorum(heard)
	if l.state.Head.Seq == 0 && !acceptLoss { // No quorum is known yet, so any backend may hold a log.
		l.caughtUp = !slices.ContainsFunc(ids(l.online(anyBackend)), unheard)
	}
	if err := l.confirmIncarnation(ctx); err != nil || acceptLoss {
		return err
	}
	return l.prove(ctx)
}

// restsOnStandIns says whether an agent could be hiding the end of a creator's
// own log. The creator would then collect the shards that it names.
func (l *Log) restsOnStandIns(ls listing, heard func(replica.ID) bool) bool {
	lane := l.lane()
	return !lane.Foreign && lane.ID == lane.Safe && l.state.mirrors.Quorum(func(id replica.ID) bool {
		return !heard(id) || slices.ContainsFunc(ls.mirrors, func(m replica.Mirror) bool { return m.ID == id && m.StandsIn() })
	})
}

// prove records that the index has had the whole log.
func (l *Log) prove(ctx context.Context) error {
	if l.state.Proven {
		return nil
	}
	return l.update(ctx, func(_ *index.Tx, s *state) error {
		s.Proven = true
		return nil
	})
}

func countMirrors(set replica.MirrorSet, counted func(replica.ID) bool) int {
	return len(slices.DeleteFunc(slices.Clone(set.Mirrors), func(m replica.MirrorRecord) bool { return !counted(m.ID) }))
}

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
