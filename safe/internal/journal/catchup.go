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
