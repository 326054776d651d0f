package journal

import (
	"cmp"
	"context"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"sort"
	"time"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

const (
	keyState  = "log"
	keyEpochs = "epochs"

	maxAbandoned = 64
)

// state is how far the index has applied a log.
type state struct {
	Binding Binding
	// BaseKey is the key epoch of the oldest blob that the log needs.
	BaseKey uint32
	Ignored int
	Head    position
	Hash    hash
	Clock   uint64
	// UsedEpoch is the last that this index opened, saved before its first use.
	UsedEpoch uint64
	Abandoned abandoned
	// A fleet also keeps the epoch that its next writer may go on in, the entry that
	// one is about to ship, and which incarnation of its database has had the whole log.
	OpenEpoch   uint64
	Attempt     position
	Incarnation string
	// Proven is set once the index is known to have had the whole log. Until
	// then it is recovering.
	Proven bool
	// Ahead is the latest entry seen that could not be reached, and Overtaken
	// says that it lies on another history. Both outlast the mirrors that showed it.
	Ahead     position
	Overtaken bool
	// Former is the mirror set before the head changed it. Until another entry
	// follows, that change may be one that failed, and the former set in force.
	Former replica.MirrorSet
	// HeadHides and HeadDrops say that the head has a tombstone, or drops a version. Until
	// another entry follows it may be one that failed, so nothing is deleted on its word.
	HeadHides, HeadDrops bool
	// HeadAdds is the size of the head's versions, which a writer can make overflow an integer.
	HeadAdds float64
	// HeadSince is the time of the oldest of those versions, or 0 if there is none.
	HeadSince int64
	// HeadTombstones are kept for another member's lane.
	HeadTombstones []record.Key
	// Lost is what was missing when a loss was accepted.
	Lost []lost
	// Unlevelled is set while entries that were read from the mirrors may be on too few of them.
	Unlevelled bool
	// Logged is about how many bytes of records the log holds, and Dead how
	// many of those a checkpoint would drop.
	Logged, Dead int64

	epochs  epochs
	mirrors replica.MirrorSet
}

// whyReadOnly is as much as can be said without asking a mirror.
func (s *state) whyReadOnly() string {
	switch {
	case s.Overtaken:
		return overtakenReason
	case s.Ahead.compare(s.Head) > 0:
		return behindReason
	case !s.Proven:
		return unprovenReason
	}
	return ""
}

func loadState(ctx context.Context, v index.View) (state, error) {
	s, err := index.Load[state](ctx, v, keyState)
	if err == nil {
		s.epochs, err = index.Load[epochs](ctx, v, keyEpochs)
	}
	if err == nil {
		s.mirrors, err = v.Mirrors(ctx)
	}
	return s, err
}

// UnconfirmedTombstones returns those of another member's last entry, which may yet turn out to have failed.
func UnconfirmedTombstones(ctx context.Context, v index.View) ([]record.Key, error) {
	s, err := loadState(ctx, v)
	return s.HeadTombstones, err
}

// save takes in what the transaction has applied.
func (s *state) save(ctx context.Context, tx *index.Tx, epochsChanged bool) error {
	s.Logged, s.Dead = s.Logged+tx.Written, s.Dead+tx.Obsolete
	tx.Written, tx.Obsolete = 0, 0
	err := index.Save(ctx, tx, keyState, s)
	if epochsChanged {
		err = errors.Join(err, index.Save(ctx, tx, keyEpochs, s.epochs))
	}
	return err
}

// advance moves the head to an entry, and says whether it opens an epoch.
func (s *state) advance(e entry) (opened bool) {
	if opened = e.At.Epoch != s.Head.Epoch; opened {
		s.epochs = append(slices.Clip(s.epochs), e.At)
	}
	for _, span := range e.Abandoned {
		s.Abandoned = s.Abandoned.with(span)
	}
	if e.At.Seq == 1 {
		s.BaseKey = e.keyEpoch()
	}
	s.Former, s.OpenEpoch = replica.MirrorSet{}, 0
	for _, change := range e.changes.Placement {
		if change.Mirrors != nil {
			s.Former, s.mirrors = s.mirrors, *change.Mirrors
		}
	}
	s.HeadHides, s.HeadDrops, s.HeadAdds, s.HeadSince, s.HeadTombstones = false, false, 0, 0, nil
	for _, c := range e.changes.Names {
		s.HeadHides, s.HeadDrops = s.HeadHides || c.Tombstone != nil && s.Binding.Tombstones, s.HeadDrops || c.DropVersion != nil
		if c.Version != nil {
			s.HeadAdds += float64(max(0, c.Version.Info.Size))
			s.HeadSince = min(cmp.Or(s.HeadSince, math.MaxInt64), c.Version.Info.Modified)
		}
		if c.Tombstone != nil && s.Binding.Foreign {
			s.HeadTombstones = append(s.HeadTombstones, *c.Tombstone)
		}
	}
	s.Head, s.Hash, s.Clock = e.At, e.hash, max(s.Clock, e.Clock)
	// The entry's own frame is history from the start.
	const frame = 300
	s.Logged, s.Dead = s.Logged+frame, s.Dead+frame
	return opened
}

// An epoch is a generation, a count that keeps up with the clock in
// milliseconds, and a few random bits.
const (
	countBits  = 44
	randomBits = 8
)

// nextEpoch outranks all that this index knows of. A recovered index starts a
// generation, and so also outranks failed writes of the lost one that it never
// saw. The clock and the dice only keep apart homes of one generation.
func (s *state) nextEpoch(now time.Time) uint64 {
	last := max(s.UsedEpoch, s.Head.Epoch, s.Ahead.Epoch) >> randomBits
	generation := last >> countBits
	if s.UsedEpoch == 0 && s.Head.Seq > 0 {
		generation++
	}
	return max(last+1, generation<<countBits|uint64(now.UnixMilli())%(1<<countBits))<<randomBits | rand.Uint64N(1<<randomBits)
}

// holds says whether a position is part of the history that was applied.
func (s *state) holds(p position) bool { return p.Seq <= s.Head.Seq && s.epochs.hold(p) }

// epochs lists the first entry of each epoch of one history, in order.
type epochs []position

// hold says whether a position lies on this history, if that reaches so far.
func (es epochs) hold(p position) bool {
	i := es.upTo(p.Seq)
	return len(i) > 0 && i[len(i)-1].Epoch == p.Epoch
}

// upTo returns the epochs that begin at or before seq.
func (es epochs) upTo(seq uint64) epochs {
	return slices.Clip(es[:sort.Search(len(es), func(i int) bool { return es[i].Seq > seq })])
}

// abandoned lists entries whose writer was told that they failed. A mirror may
// still hold one, which is then no fork.
type abandoned []attempts

// attempts are the tries at one sequence number, each in an epoch of its own.
type attempts struct {
	Seq   uint64 `cbor:"1,keyasint"`
	First uint64 `cbor:"2,keyasint"`
	Last  uint64 `cbor:"3,keyasint"`
}

func (a abandoned) has(p position) bool {
	return slices.ContainsFunc(a, func(t attempts) bool { return t.Seq == p.Seq && t.First <= p.Epoch && p.Epoch <= t.Last })
}

func (a abandoned) with(t attempts) abandoned {
	a = slices.Clone(a)
	if i := slices.IndexFunc(a, func(old attempts) bool { return old.Seq == t.Seq }); i >= 0 {
		a[i] = attempts{t.Seq, min(a[i].First, t.First), max(a[i].Last, t.Last)}
		return a
	}
	return append(a[max(0, len(a)+1-maxAbandoned):], t)
}
