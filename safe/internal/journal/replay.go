package journal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/p2cstore/p2cstore/safe/internal/index"
)

const (
	// Replay commits after about this many bytes of the log.
	replayBatch = 64 << 20
	// It reads this many blobs ahead.
	replayAhead = 4
)

var errUnreadable = errors.New("a checkpoint cannot be read")

// replay brings the index to the tip: through the newest checkpoint that is
// ahead of it, then entry by entry. With afresh, it forgets what it had.
func (f *follower) replay(ctx context.Context, afresh bool) error {
	l := f.log
	if afresh {
		err := l.update(ctx, func(tx *index.Tx, s *state) error {
			if s.Proven = false; s.Binding.Foreign { // What it holds is served until the first entry replaces it.
				*s = state{Binding: s.Binding}
				return nil
			}
			return wipe(ctx, tx, s)
		})
		if err != nil {
			return err
		}
	}
	for _, b := range f.where(func(b blob) bool {
		return b.kind == kindCheckpoint && b.last.Seq > l.state.Head.Seq && f.onHistory(b.last)
	}) {
		err := l.update(ctx, func(tx *index.Tx, s *state) error { return f.loadCheckpoint(ctx, tx, s, b, false) })
		if errors.Is(err, errUnreadable) && f.acceptLoss && len(f.route(l.state.Head.Seq, nil, false)) == 0 {
			err = l.update(ctx, func(tx *index.Tx, s *state) error { return f.loadCheckpoint(ctx, tx, s, b, true) })
		}
		if err == nil {
			break
		}
		if !errors.Is(err, errUnreadable) {
			return err
		}
	}

	failed := map[blob]bool{}
	for l.state.Head.Seq < f.tip.Seq {
		route := f.route(l.state.Head.Seq, failed, f.acceptLoss)
		if len(route) == 0 {
			f.gap = fmt.Sprintf("the log has a gap: entry %d of %d is on no mirror that was read", l.state.Head.Seq+1, f.tip.Seq)
			return nil
		}
		if err := f.applyRoute(ctx, route, failed); err != nil {
			return err
		}
	}
	return nil
}

func wipe(ctx context.Context, tx *index.Tx, s *state) error {
	*s = state{Binding: s.Binding, UsedEpoch: s.UsedEpoch, Abandoned: s.Abandoned, Proven: s.Proven, Ahead: s.Ahead, Lost: s.Lost}
	return tx.Wipe(ctx)
}

func (f *follower) onHistory(p position) bool { return p.Seq <= f.tip.Seq && f.epochs.hold(p) }

// route picks the runs that lead on from an entry, each reaching as far as any.
func (f *follower) route(head uint64, failed map[blob]bool, skipGaps bool) []blob {
	runs := f.where(func(b blob) bool {
		// A run of several may begin on the history and end beside it.
		return b.kind == kindRun && b.last.Seq > head && !failed[b] && (f.onHistory(b.last) || b.first < b.last.Seq)
	})
	slices.SortStableFunc(runs, func(a, b blob) int { return cmp.Compare(a.first, b.first) })
	var route []blob
	for len(runs) > 0 && head < f.tip.Seq {
		if runs[0].first > head+1 {
			if !skipGaps || len(route) > 0 {
				break
			}
			head = runs[0].first - 1
		}
		best, n := runs[0], 0
		for ; n < len(runs) && runs[n].first <= head+1; n++ {
			if f.reach(runs[n], head) > f.reach(best, head) {
				best = runs[n]
			}
		}
		if runs = runs[n:]; best.last.Seq > head {
			route, head = append(route, best), best.last.Seq
		}
	}
	return route
}

func (f *follower) reach(b blob, head uint64) uint64 {
	switch {
	case b.last.Seq <= head:
		return 0
	case !f.onHistory(b.last):
		return 1
	}
	return 1 + b.last.Seq
}

type readBlob struct {
	blob
	entries []entry
	size    int
	err     error
}

// readAhead yields blobs in order, while the next are fetched and checked.
func (f *follower) readAhead(ctx context.Context, blobs []blob) (next func() readBlob, stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var ahead []chan readBlob
	next = func() readBlob {
		for ; len(blobs) > 0 && len(ahead) < replayAhead; blobs = blobs[1:] {
			done := make(chan readBlob, 1)
			go func(b blob) {
				entries, size, err := f.log.read(ctx, b, f.blobs[b])
				done <- readBlob{b, entries, size, err}
			}(blobs[0])
			ahead = append(ahead, done)
		}
		r := <-ahead[0]
		ahead = ahead[1:]
		f.noteUnreadable(r.err)
		return r
	}
	return next, func() {
		cancel()
		for _, done := range ahead {
			<-done
		}
	}
}

// applyRoute stops at the first run that does not take the index as far as its
// name says, and marks it failed.
func (f *follower) applyRoute(ctx context.Context, route []blob, failed map[blob]bool) error {
	next, stop := f.readAhead(ctx, route)
	defer stop()
	for left := len(route); left > 0; {
		err := f.log.update(ctx, func(tx *index.Tx, s *state) error {
			for size := 0; left > 0 && size < replayBatch; left-- {
				r := next()
				size += r.size
				if err := f.applyRun(ctx, tx, s, r); err != nil {
					return err
				}
				if s.Head != r.last {
					failed[r.blob], left = true, 0
					break
				}
			}
			return ctx.Err()
		})
		if err != nil {
			return err
		}
	}
	return nil
}

func (f *follower) applyRun(ctx context.Context, tx *index.Tx, s *state, r readBlob) error {
	for _, e := range r.entries {
		if e.At.Seq <= s.Head.Seq {
			continue
		}
		if !f.onHistory(e.At) || !f.acceptLoss && (e.Prev != s.Hash || e.At.Seq != s.Head.Seq+1) {
			return nil
		}
		if s.Head.Seq == 0 {
			if err := wipe(ctx, tx, s); err != nil {
				return err
			}
		}
		if err := tx.Apply(ctx, f.log.admitted(e.changes, s)); err != nil {
			return fmt.Errorf("applying log entry %d: %w", e.At.Seq, err)
		}
		if e.At.Seq > s.Head.Seq+1 {
			s.lose(lost{First: s.Head.Seq + 1, Last: e.At.Seq - 1, Tip: f.tip.Seq})
		}
		s.advance(e)
		s.epochs, s.Unlevelled = f.epochs.upTo(e.At.Seq), true
	}
	if s.Head != r.last || s.Binding.Foreign {
		return nil
	}
	return tx.AddLogBlob(ctx, r.indexed(r.size))
}

// loadCheckpoint replaces the index's state with a checkpoint's. With salvage
// it takes the parts that can be read.
func (f *follower) loadCheckpoint(ctx context.Context, tx *index.Tx, s *state, b blob, salvage bool) error {
	entries, size, err := f.read(ctx, b)
	if err != nil {
		return errUnreadable
	}
	h := entries[0].header
	var parts []blob
	for _, name := range h.Parts {
		part, _ := parseBlob(name)
		parts = append(parts, part)
	}
	if err := errors.Join(wipe(ctx, tx, s), tx.AddLogBlob(ctx, b.indexed(size))); err != nil {
		return err
	}
	next, stop := f.readAhead(ctx, parts)
	defer stop()
	for range parts {
		r := next()
		if r.err != nil && !salvage {
			return errUnreadable
		}
		if r.err != nil {
			s.lose(lost{First: r.first, Last: r.last.Seq, Part: true, Tip: f.tip.Seq})
		} else if err := tx.Apply(ctx, f.log.admitted(r.entries[0].changes, s)); err != nil {
			return fmt.Errorf("applying a checkpoint: %w", err)
		}
		// Even one that was not read: its absence calls for a new checkpoint.
		if err := tx.AddLogBlob(ctx, r.indexed(r.size)); err != nil {
			return err
		}
	}
	s.Head, s.Hash, s.Clock, s.epochs, s.Unlevelled = h.At, h.Prev, h.Clock, h.Epochs, true
	s.BaseKey = entries[0].keyEpoch()
	s.lose(h.Lost...)
	for _, span := range h.Abandoned {
		s.Abandoned = s.Abandoned.with(span)
	}
	s.mirrors, err = tx.Mirrors(ctx)
	return cmp.Or(err, ctx.Err())
}
