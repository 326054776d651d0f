package journal

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/replica"
)

// ReconcileOptions say how thorough Reconcile is.
type ReconcileOptions struct {
	Deep         bool // read every copy of every blob
	LookOnly     bool // change nothing on the mirrors
	DiscardForks bool // delete the entries that were set aside

	// through, if set, spares copying later entries one by one that a merge will soon bring.
	through uint64
}

// Reconciled is what Reconcile did and found.
type Reconciled struct {
	Copied int64
	// Doubts are the reasons not to trust that the index has the whole log, and
	// that every mirror agrees. Any of them stops collection.
	Doubts []string
}

// Behind says whether a mirror is known to have missed something.
func (l *Log) Behind() bool { return l.shipper.behind.Load() }

// Reconcile catches up with the mirrors, brings them level, and deletes the
// blobs that a merge or a checkpoint has replaced.
func (l *Log) Reconcile(ctx context.Context, o ReconcileOptions) (result Reconciled, _ error) {
	err := l.caring(ctx, func() (err error) {
		result, err = l.reconcile(ctx, o)
		return err
	})
	return result, err
}

func (l *Log) reconcile(ctx context.Context, o ReconcileOptions) (Reconciled, error) {
	if status := l.Status(); status.binding.Foreign {
		return Reconciled{Doubts: []string{status.Writable().Error()}}, nil
	}
	result, rewrite, err := l.reconcileOnce(ctx, o)
	if err != nil || !rewrite {
		return result, err
	}
	l.logger.Warn("part of a log is on no mirror in reach, and is written again from the index")
	if err := l.checkpoint(ctx, func(b blob, data []byte) error { return l.store(ctx, b, data) }, true); err != nil {
		return result, err
	}
	again, _, err := l.reconcileOnce(ctx, o)
	again.Copied += result.Copied
	return again, err
}

func (l *Log) reconcileOnce(ctx context.Context, o ReconcileOptions) (result Reconciled, rewrite bool, err error) {
	l.shipper.settle(closeWait)
	if !o.LookOnly {
		l.shipper.behind.Store(false)
	}
	// Only what was committed before the listing began can be missed in it.
	status := l.Status()
	before, err := l.kept(ctx)
	if err != nil {
		return result, false, err
	}
	ask := status.Mirrors.Has
	if !status.CaughtUp || o.DiscardForks {
		ask = anyBackend
	}
	ls := l.list(ctx, ask)

	var s state
	var now []kept
	var newer string
	err = l.locked(ctx, func() (err error) {
		head := l.state.Head
		if err := l.catchUp(ctx, ls, false); err != nil {
			return err
		}
		// An entry of ours may still turn up that outranks the head.
		if !o.LookOnly && l.caughtUp && l.epoch == 0 && l.state.UsedEpoch > l.state.Head.Epoch && l.state.Head.Seq > 0 && len(l.strangers(ls, &l.state)) > 0 {
			if err := l.fence(ctx); err != nil {
				l.logger.Warn("a failed write could not be sealed off yet", "error", err)
			}
		}
		if !o.LookOnly && l.caughtUp {
			l.followTombstones(context.WithoutCancel(ctx))
		}
		if now, err = l.kept(ctx); l.state.Head != head {
			before = slices.DeleteFunc(slices.Clone(now), func(b kept) bool { return b.last.Seq > head.Seq && ls.blobs[b.blob] == nil })
		}
		s, status.ReadOnly, status.CaughtUp, newer = l.state, l.readOnly, l.caughtUp, l.newer
		l.loose = len(slices.DeleteFunc(slices.Clone(now), func(b kept) bool { return !b.small() }))
		return err
	})
	if err != nil || status.ReadOnly != "" {
		result.Doubts = []string{"it is read-only: " + status.ReadOnly}
		return result, false, err
	}
	if s.Head.Seq == 0 {
		return result, false, nil
	}

	targets := slices.DeleteFunc(slices.Clone(ls.mirrors), func(m replica.Mirror) bool { return o.LookOnly || !s.mirrors.Has(m.ID) })
	if o.through > 0 && l.Owes() {
		before = slices.DeleteFunc(before, func(b kept) bool { return b.first > o.through && b.kind == kindRun && b.first == b.last.Seq })
	}
	levelled := l.level(ctx, ls, before, targets, quorumOf(s.mirrors), o.Deep)
	result.Copied = levelled.copied
	complete := whole(now, s.Head.Seq)
	// A mirror that is only full casts no doubt, and collection is its cure.
	var problems, full []string
	for _, failure := range levelled.failures {
		if errors.Is(failure, backends.ErrFull) {
			full = append(full, failure.Error())
		} else {
			problems = append(problems, failure.Error())
		}
	}
	if levelled.copied > 0 && len(levelled.failures) == 0 && !levelled.lost {
		problems = l.staleMirrors(ctx, ids(targets), before)
	}
	if levelled.short || !complete {
		problems = append(problems, "part of the log is on too few mirrors")
	}

	if newer != "" {
		problems = append(problems, newer)
	}

	obsolete, aside := l.sortOut(ls, &s, now)
	if o.DiscardForks && len(problems) == 0 {
		maps.Copy(obsolete, aside)
		clear(aside)
	}
	if len(problems) == 0 && status.CaughtUp && !o.LookOnly {
		// If another gateway has taken over the care, what it is writing looks left over.
		if err := l.careLock.Check(ctx); err != nil {
			return result, false, err
		}
		l.remove(ctx, obsolete)
	}
	if len(aside) > 0 {
		problems = append(problems, describeFork(aside))
	}
	l.inMemory(func() { l.problems = slices.Concat(problems, full) })
	result.Doubts = append(l.unheard(ls, s.mirrors), problems...)
	return result, (levelled.lost || !complete) && !o.LookOnly && status.CaughtUp && s.mirrors.Quorum(ls.listed), ctx.Err()
}

// staleMirrors names those that still do not list what they were just given.
// What else they hold, such as newer entries, cannot be known.
func (l *Log) staleMirrors(ctx context.Context, mirrors []replica.ID, blobs []kept) (problems []string) {
	ls := l.list(ctx, func(id replica.ID) bool { return slices.Contains(mirrors, id) })
	for _, m := range ls.mirrors {
		if slices.ContainsFunc(blobs, func(b kept) bool {
			return !slices.ContainsFunc(ls.blobs[b.blob], func(h holding) bool { return h.mirror.ID == m.ID && h.size == b.size })
		}) {
			problems = append(problems, fmt.Sprintf("mirror %q does not list log blobs that it has accepted", m.Name))
		}
	}
	return problems
}

// strangers are the listed blobs that are not on the applied history.
func (l *Log) strangers(ls listing, s *state) []blob {
	return ls.where(func(b blob) bool { return !s.holds(b.last) })
}

// sortOut divides the listed blobs that the log does not keep into those that
// are known to be of no use, and those that are set aside.
func (l *Log) sortOut(ls listing, s *state, now []kept) (obsolete, aside map[blob][]holding) {
	obsolete, aside = map[blob][]holding{}, map[blob][]holding{}
	keeps := map[blob]bool{}
	for _, b := range now {
		keeps[b.blob] = true
	}
	for b, holdings := range ls.blobs {
		switch {
		case keeps[b]:
		case slices.ContainsFunc(s.Lost, func(what lost) bool { return what.isIn(b) }) && !s.Abandoned.has(b.last):
			aside[b] = holdings
		case s.holds(b.last) && b.kind == kindRun && !slices.ContainsFunc(now, func(k kept) bool { return k.standsFor(b) }):
			// It is left from a merge that failed. The next may make it again, and a gateway
			// that was paused before deleting it would then delete what the log needs.
		case s.holds(b.last), s.Abandoned.has(b.last) && b.last.Epoch < s.Head.Epoch:
			obsolete[b] = holdings
		case !s.Abandoned.has(b.last):
			aside[b] = holdings
		}
	}
	return obsolete, aside
}

func describeFork(aside map[blob][]holding) string {
	names := map[string]bool{}
	for _, holdings := range aside {
		for _, h := range holdings {
			names[fmt.Sprintf("%q", h.mirror.Name)] = true
		}
	}
	return fmt.Sprintf("fork: %d log blobs on %s are not part of this history and were set aside. They come from another home, "+
		"a write that was cut off, or tampering; `gc --discard-forks` deletes them", len(aside), strings.Join(slices.Sorted(maps.Keys(names)), ", "))
}

func (l *Log) unheard(ls listing, set replica.MirrorSet) []string {
	var doubts []string
	known := l.pool.Mirrors()
	for _, m := range set.Mirrors {
		if ls.listed(m.ID) {
			continue
		}
		name := m.ID.String()
		if i := slices.IndexFunc(known, func(k replica.Mirror) bool { return k.ID == m.ID }); i >= 0 {
			name = known[i].Name
		}
		doubts = append(doubts, fmt.Sprintf("mirror %q could not be listed", name))
	}
	return doubts
}
