package safe

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/zip"
)

// Options configure a Store.
type Options struct {
	// Dir holds the index, the spool and the cache. One process may use it at a time.
	Dir string
	Key RecoveryKey
	// Index is the URL of a PostgreSQL database, which then holds the index. Any
	// number of stores with the same Key, backends and rules may share it, each with
	// a Dir of its own: see Refresh.
	Index string
	// Lease is how long the others wait for this one when it falls silent. 0 is ten seconds.
	Lease time.Duration
	// Recover says that an empty Dir belongs to an existing owner: the logs are
	// read from the backends, and none is started.
	Recover bool

	Code  replica.Code // for what no rule matches; zero is by the number of backends
	Rules []Rule

	Memory      int64 // for buffers; 0 is the default
	CacheSize   int64 // 0 is no cache
	CacheMaxAge time.Duration

	CollectGrace     time.Duration // before Run frees unreferenced data
	OfflineGrace     time.Duration // before an offline backend's shards are rebuilt elsewhere
	AbandonedUploads time.Duration // before an idle upload is dropped; 0 is never
	AuditEvery       time.Duration // for a policy that names no pace; 0 is ten minutes
	ScrubEvery       time.Duration // in which each backend that is free to read is read in full; 0 is 30 days

	// Connect returns the driver for a mirror of a joined safe, without waiting
	// for the network, and stays its owner. It may be asked for the same one
	// again. nil reaches folders only.
	Connect func(Mirror) (backends.Backend, error)
	// Network may be nil: the store then acts as no repair agent, and hears of one only through the mirrors.
	Network Network

	Logger *slog.Logger     // nil is silence
	Now    func() time.Time // nil is the system's clock

	random func() *rand.Rand // lets tests repeat an audit
}

// home is what an index says of itself.
type home struct {
	Owner      replica.ID
	Recovering bool
}

const (
	keyHome      = "home"
	keyStandings = "standings"
)

// Open opens the index. It asks no backend: call Attach and Sync next.
func Open(ctx context.Context, o Options) (*Store, error) {
	if o.Key.secret == nil {
		return nil, errors.New("no recovery key was given")
	}
	if o.Now == nil {
		o.Now = time.Now
	}
	s, err := newStore(ctx, o, nil, o.Key.stateID())
	if err != nil {
		return nil, err
	}
	if err := s.openState(ctx); err != nil {
		return nil, errors.Join(err, s.release())
	}
	s.opened.Store(true)
	if s.db.Fleet() != nil {
		ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
		var listening sync.WaitGroup
		listening.Go(func() { s.listen(ctx) })
		s.stopListening = func() {
			cancel()
			listening.Wait()
		}
	}
	return s, nil
}

func (s *Store) openState(ctx context.Context) error {
	if fleet := s.db.Fleet(); fleet != nil { // Before the notes, so that no change falls between.
		news, err := fleet.News(ctx)
		if err != nil {
			return err
		}
		s.news.Store(&news)
	}
	state, err := s.openSafe(ctx, s.options.Key.stateID(), safeRecord{Secret: s.options.Key.derive("state secret")})
	if err != nil {
		return err
	}
	s.state = state
	if err := s.loadNotes(ctx); err != nil {
		return err
	}
	return s.loadForwardings(ctx)
}

// newStore opens an index, and a pool for the backends that have an owner's markers.
func newStore(ctx context.Context, o Options, host *Store, markers replica.ID) (*Store, error) {
	s := &Store{
		options: o, host: host, identity: o.Key.Identity(), me: o.Key.ID(), log: cmp.Or(o.Logger, slog.New(slog.DiscardHandler)), now: o.Now,
		safes: map[replica.ID]*Safe{}, connected: map[replica.ID]string{}, codec: new(zip.Codec), lastRequest: new(atomic.Int64),
		previewing: newTurn(), stopListening: func() {},
	}
	s.creating, s.settling = s.newExclusive("creating"), s.newExclusive("settling")
	s.repairing, s.collecting = s.newExclusive("repairing"), s.newExclusive("collecting")
	s.linking = s.newExclusive("linking")
	if host != nil {
		s.codec, s.lastRequest, s.previewing = host.codec, host.lastRequest, host.previewing
	}
	s.frames.New = func() any { return new(frameBuffer) }
	s.sealing.New = func() any { return new(sealingBuffer) }
	tuned, err := newTuning(o)
	if err != nil {
		return nil, err
	}
	s.tuning.Store(tuned)
	if err := os.MkdirAll(o.Dir, 0o700); err != nil {
		return nil, err
	}
	if s.db, err = s.openIndex(ctx); err != nil {
		return nil, err
	}
	if err := s.load(ctx, markers); err != nil {
		return nil, errors.Join(err, s.release())
	}
	return s, nil
}

func (s *Store) openIndex(ctx context.Context) (*index.DB, error) {
	o := s.options
	switch {
	case o.Index == "":
		return index.Open(ctx, filepath.Join(o.Dir, "index.db"))
	case s.host != nil:
		id, _ := replica.ParseID(filepath.Base(o.Dir))
		return s.host.db.Fleet().Guest(ctx, id)
	}
	return index.OpenFleet(ctx, index.FleetOptions{URL: o.Index, Lease: o.Lease, Rules: func() []byte { return s.tuned().digest }, Lost: s.voidPins})
}

func (s *Store) load(ctx context.Context, markers replica.ID) error {
	o, owner := s.options, s.options.Key.stateID()
	h, err := loadValue[home](ctx, s.db, replica.ID{}, keyHome)
	if err == nil && h.Owner != owner {
		h, err = s.claimIndex(ctx, home{owner, o.Recover})
	}
	if err != nil {
		return err
	}
	s.recovering = h.Recovering

	var beside *replica.Store
	if s.host != nil {
		beside = s.host.replica
	}
	s.replica, err = replica.Open(replica.Options{
		Owner: markers, Beside: beside, Dir: o.Dir, Catalog: catalog{s.db, s}, Tuning: s.tuned().forReplica(), Memory: o.Memory,
		Logger: s.log, Now: s.now, Random: o.random,
	})
	if err != nil {
		return err
	}
	standings, err := loadValue[map[replica.ID]replica.Standing](ctx, s.db, replica.ID{}, keyStandings)
	if err != nil {
		return err
	}
	s.replica.RestoreStandings(standings)
	return nil
}

// claimIndex takes an index that is nobody's. So is a database where a recovery
// with the wrong key has found nothing, and ended.
func (s *Store) claimIndex(ctx context.Context, mine home) (h home, _ error) {
	err := s.db.Update(ctx, replica.ID{}, func(tx *index.Tx) (err error) {
		if h, err = index.Load[home](ctx, tx.View, keyHome); err != nil || h.Owner == mine.Owner { // Another gateway was first.
			return err
		}
		if h.Owner != (replica.ID{}) {
			blobs, err := tx.In(index.Lane{ID: h.Owner, Safe: h.Owner}).LogBlobs(ctx)
			if fleet := s.db.Fleet(); err != nil || fleet == nil || len(blobs) > 0 || !h.Recovering || !fleet.Alone() {
				return cmp.Or(err, ErrWrongKey)
			}
		}
		h = mine
		return index.Save(ctx, tx, keyHome, h)
	})
	return h, err
}
