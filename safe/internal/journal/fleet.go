package journal

import (
	"context"

	"github.com/p2cstore/p2cstore/safe/internal/index"
)

// In a fleet, whichever gateway holds a lane is its writer, and takes the state
// from the index. They write in one epoch for as long as each entry's outcome
// is known. So an attempt is noted before it is shipped, and one that is still
// noted when the next gateway comes is sealed off, like any failed write.

// Reload takes in what other gateways have done. It does not wait for a write
// in progress, which does the same.
func (l *Log) Reload(ctx context.Context) error {
	if !l.mu.TryLock() {
		return nil
	}
	defer l.mu.Unlock()
	defer l.publish()
	_, err := index.ReadTogether(ctx, l.db, l.sealer().lane, func(v index.View) (struct{}, error) { return struct{}{}, l.reload(ctx, v) })
	return err
}

func (l *Log) reload(ctx context.Context, v index.View) (err error) {
	if l.incarnation, err = v.Incarnation(ctx); err != nil {
		return err
	}
	was := l.state
	now, err := loadState(ctx, v)
	if err != nil || l.retired {
		return err
	}
	if now.Binding == (Binding{}) {
		now.Binding = was.Binding
	}
	// Only the database's going back takes an entry away from a lane that this owner writes.
	if now.Binding == was.Binding && !now.Binding.Foreign && now.Proven && now.Head.Seq < was.Head.Seq {
		now.Incarnation = ""
	}
	l.state = now
	if now.Proven != was.Proven || now.Ahead != was.Ahead || now.Overtaken != was.Overtaken || now.Binding != was.Binding {
		l.readOnly, l.caughtUp = now.whyReadOnly(), false
		l.bind()
	} else if l.readOnly == restoredReason && !l.mayBeRestored() {
		l.readOnly = "" // Another gateway has seen to it.
	}
	l.caughtUp = l.caughtUp && !l.mayBeRestored()
	return nil
}

// mayBeRestored says whether the database may have gone back since the log was last compared with it.
func (l *Log) mayBeRestored() bool { return l.state.Incarnation != l.incarnation }

// resume goes on in the last writer's epoch, if that one's last attempt has an outcome.
func (l *Log) resume() {
	s := &l.state
	if l.epoch = s.OpenEpoch; l.mayBeRestored() { // The attempt may have been acknowledged since.
		l.epoch = 0
	} else if at := s.Attempt; at.Seq > s.Head.Seq {
		l.epoch, s.Abandoned = 0, s.Abandoned.with(attempts{at.Seq, at.Epoch, at.Epoch})
	}
}

// noteAttempt commits that an entry is about to be shipped.
func (l *Log) noteAttempt(ctx context.Context) error {
	return l.saveAttempt(ctx, position{l.epoch, l.state.Head.Seq + 1})
}

func (l *Log) dropAttempt(ctx context.Context) error { return l.saveAttempt(ctx, position{}) }

func (l *Log) saveAttempt(ctx context.Context, at position) error {
	if l.db.Fleet() == nil {
		return nil
	}
	return l.save(ctx, false, func(_ *index.Tx, s *state) error {
		s.Attempt = at
		return nil
	})
}

// confirmIncarnation notes that the log was compared with enough mirrors.
func (l *Log) confirmIncarnation(ctx context.Context) error {
	if !l.mayBeRestored() {
		return nil
	}
	l.epoch = 0
	return l.update(ctx, func(_ *index.Tx, s *state) error {
		if at := s.Attempt; at.Seq > s.Head.Seq {
			s.Abandoned = s.Abandoned.with(attempts{at.Seq, at.Epoch, at.Epoch})
		}
		s.Incarnation, s.Attempt = l.incarnation, position{}
		return nil
	})
}
