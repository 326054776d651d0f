// Package journal is a safe's log: signed, hash-chained entries on its mirrors,
// and the index's view of them.
//
// A change is decided in an index transaction, which commits only after the
// change has reached its write quorum. So nothing that a reader sees can be
// lost, and a write that fails leaves the old state readable.
package journal

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/p2cstore/p2cstore/internal/batch"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// ErrReadOnly means that the index may lack part of the log, so it must not add to it.
var ErrReadOnly = errors.New("read-only")

// A Pool is the backends that a log may be kept on.
type Pool interface {
	Mirrors() []replica.Mirror
	Revive(ctx context.Context) bool
}

// Config is what a Log needs.
type Config struct {
	// Lane leaves Foreign to the log's binding, which is First until Bind changes it.
	Lane     func() index.Lane
	First    Binding
	Keys     func() *seal.Keyring
	Identity ed25519.PrivateKey
	Index    *index.DB
	Pool     Pool
	Logger   *slog.Logger
	Now      func() time.Time
	// Changed is called after settings or notes have changed in the index,
	// before any writer hears of it.
	Changed func(context.Context) error
	// Tended says whether Shrink is being called as it is wanted.
	Tended func() bool
	// OnlyReads keeps the log from opening an epoch, which would take it from its writer.
	OnlyReads func() bool
}

// A Log is the stream of one lane of a safe, which this owner writes or follows.
type Log struct {
	bound     atomic.Pointer[sealer]
	whose     func() index.Lane
	db        *index.DB
	pool      Pool
	logger    *slog.Logger
	now       func() time.Time
	changed   func(context.Context) error
	tended    func() bool
	onlyReads func() bool

	queue   batch.Queue[*request]
	shipper shipper
	status  atomic.Pointer[Status]

	care     sync.Mutex  // one reconciliation, merge, checkpoint or move at a time; taken before mu
	careLock *index.Lock // the same among gateways

	mu          sync.Mutex  // one writer; taken before the index's
	hold        *index.Hold // the same among gateways
	incarnation string      // of a fleet's database, as last seen
	state       state
	// epoch is the one that this process writes in, or 0 if it cannot be sure
	// of the last entry and must open a new one.
	epoch uint64
	// caughtUp is set once the mirrors were seen to hold nothing newer.
	caughtUp bool
	current  bool
	readOnly string
	retired  bool
	problems []string
	// newer says which blob was last found to be of a later format, if one was.
	newer string
	loose int // small blobs written since the last merge
}

// Status is the state of a log at one moment.
type Status struct {
	Seq      uint64 // 0 if no entry is known
	Proven   bool   // false while it is recovering
	CaughtUp bool
	// Current is set if the last CatchUp read enough mirrors to meet every write quorum.
	Current  bool
	ReadOnly string
	Problems []string
	Mirrors  replica.MirrorSet
	Ignored  int // changes that their author had no right to make
	// Wrote is set once this index has begun to write the log.
	Wrote bool
	// HeadHides and HeadDrops say that the last entry, which may yet turn out to have failed, has a tombstone or drops a version.
	HeadHides, HeadDrops bool
	HeadAdds             float64 // bytes
	HeadSince            int64   // the time of its oldest version, or 0

	binding      Binding
	baseKey      uint32
	loose        int
	logged, dead int64
}

// Writable returns ErrReadOnly with its reason, or nil.
func (s Status) Writable() error { return writable(s.binding, s.ReadOnly) }

func writable(b Binding, readOnly string) error {
	if b.Foreign {
		readOnly = "this owner does not write this lane"
	}
	return readOnlyError(readOnly)
}

func readOnlyError(reason string) error {
	if reason != "" {
		return fmt.Errorf("%w: %s", ErrReadOnly, reason)
	}
	return nil
}

// Open reads how far the index has applied a log. It asks no mirror.
func Open(ctx context.Context, c Config) (*Log, error) {
	l := &Log{
		whose: c.Lane, db: c.Index, pool: c.Pool, logger: c.Logger, now: c.Now, changed: c.Changed, tended: c.Tended, onlyReads: c.OnlyReads,
	}
	l.bound.Store(&sealer{lane: c.Lane().ID, keys: c.Keys, identity: c.Identity})
	var err error
	if l.state, err = index.ReadTogether(ctx, l.db, l.sealer().lane, func(v index.View) (state, error) { return loadState(ctx, v) }); err != nil {
		return nil, err
	}
	l.state.Binding = cmp.Or(l.state.Binding, c.First)
	l.bind()
	l.readOnly = l.state.whyReadOnly()
	l.shipper.start()
	l.publish()
	return l, nil
}

// Close gives slow mirrors a moment to take the last entries.
func (l *Log) Close() { l.shipper.stop() }

// Retire closes the log of a deleted safe for good, so that nothing puts it
// back on the mirrors while it is erased.
func (l *Log) Retire() {
	l.care.Lock()
	defer l.care.Unlock()
	l.inMemory(func() { l.retired, l.caughtUp, l.readOnly = true, false, "the safe was deleted" })
	l.Close()
}

// Recheck makes the next write read the mirrors first, as after a restart.
func (l *Log) Recheck() { l.inMemory(func() { l.caughtUp = false }) }

// Status never waits for a write in progress.
func (l *Log) Status() Status { return *l.status.Load() }

func (l *Log) publish() {
	l.status.Store(&Status{
		Seq: l.state.Head.Seq, Proven: l.state.Proven, CaughtUp: l.caughtUp, Current: l.current, ReadOnly: l.readOnly, Problems: l.problems,
		Mirrors: l.state.mirrors, loose: l.loose, logged: l.state.Logged, dead: l.state.Dead,
		Wrote: l.state.UsedEpoch != 0, HeadHides: l.state.HeadHides, HeadDrops: l.state.HeadDrops, HeadAdds: l.state.HeadAdds, HeadSince: l.state.HeadSince,
		Ignored: l.state.Ignored, binding: l.state.Binding, baseKey: l.state.BaseKey,
	})
}

// inMemory changes what the index does not keep.
func (l *Log) inMemory(change func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	change()
	l.publish()
}

// lane is for the one writer to call.
func (l *Log) lane() index.Lane {
	lane := l.whose()
	lane.Foreign = l.state.Binding.Foreign
	return lane
}

func (l *Log) begin(ctx context.Context) (*index.Tx, error) {
	tx, err := l.hold.Begin(ctx)
	if err == nil {
		tx.Enter(l.lane())
	}
	return tx, err
}

// update changes the saved state, and the index along with it.
func (l *Log) update(ctx context.Context, change func(*index.Tx, *state) error) error {
	return l.save(ctx, true, change)
}

func (l *Log) save(ctx context.Context, withEpochs bool, change func(*index.Tx, *state) error) error {
	tx, err := l.begin(ctx)
	if err != nil {
		return err
	}
	next := l.state
	next.OpenEpoch = l.epoch
	err = tx.Do(ctx, func(tx *index.Tx) error {
		if err := change(tx, &next); err != nil {
			return err
		}
		return next.save(ctx, tx, withEpochs)
	})
	if err == nil {
		l.state = next
	}
	return err
}

// Begin declares that there is no log yet, so the first commit starts one.
func (l *Log) Begin(ctx context.Context) error {
	return l.locked(ctx, func() error {
		if l.state.Head.Seq > 0 {
			return errors.New("the log has begun already")
		}
		err := cmp.Or(l.confirmIncarnation(ctx), l.prove(ctx))
		if err == nil {
			l.readOnly, l.caughtUp = "", true
		}
		return err
	})
}

// BeginIfAbsent is Begin, provided that every online backend lists no log.
func (l *Log) BeginIfAbsent(ctx context.Context) error {
	asked := len(l.online(anyBackend))
	if ls := l.list(ctx, anyBackend); len(ls.mirrors) < asked || len(ls.blobs) > 0 {
		return fmt.Errorf("%w: the backends hold a log of this owner, or could not all be listed", ErrReadOnly)
	}
	return l.Begin(ctx)
}

// locked runs do as the one writer.
func (l *Log) locked(ctx context.Context, do func() error) (err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	defer l.publish()
	if l.hold, err = l.db.Hold(ctx, l.lane()); err != nil {
		return err
	}
	defer l.hold.Release(ctx)
	if l.db.Fleet() != nil {
		if err := l.reload(ctx, l.hold.View()); err != nil {
			return err
		}
		l.resume()
	}
	return do()
}

// caring runs do as the one who reconciles, merges, checkpoints or moves.
func (l *Log) caring(ctx context.Context, do func() error) (err error) {
	l.care.Lock()
	defer l.care.Unlock()
	if l.careLock, err = l.db.Lock(ctx, "log "+l.sealer().lane.String()); err != nil {
		return err
	}
	defer l.careLock.Release(ctx)
	if l.careLock != nil {
		if err := l.locked(ctx, func() error { return nil }); err != nil {
			return err
		}
	}
	return do()
}

// Start writes a log's first entry, with its mirrors and any other changes.
func (l *Log) Start(ctx context.Context, set replica.MirrorSet, changes record.Changes) error {
	ctx = context.WithoutCancel(ctx)
	return l.locked(ctx, func() error {
		if l.state.Head.Seq > 0 {
			return nil
		}
		if !l.caughtUp {
			return fmt.Errorf("%w: a backend could not be listed, and may hold a log already", replica.ErrUnavailable)
		}
		if err := l.prepare(ctx); err != nil {
			return err
		}
		changes.Place(record.PlacementChange{Mirrors: &set})
		return l.appendChanges(ctx, quorumOf(set), changes)
	})
}
