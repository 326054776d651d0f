// Package safe keeps encrypted namespaces. It knows names, versions and keys:
// it seals content before package replica stores it, and records every change
// in a signed log on the backends, from which its index can be built again.
package safe

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// Options configure a Store.
type Options struct {
	// Dir holds the index, the spool and the cache. One process may use it at a time.
	Dir string
	Key RecoveryKey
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

	Logger *slog.Logger     // nil is silence
	Now    func() time.Time // nil is the system's clock

	random func() *rand.Rand // lets tests repeat an audit
}

// A Store is one owner's safes on one set of backends.
type Store struct {
	options  Options
	identity ed25519.PrivateKey
	policies []string
	db       *index.DB
	replica  *replica.Store
	log      *slog.Logger
	now      func() time.Time
	frames   sync.Pool

	// state is the safe that lists the others, and holds the owner's notes.
	state *Safe
	// recovering is set if this index was made to continue existing logs.
	recovering bool

	mu     sync.RWMutex
	notes  map[noteKey][]byte
	safes  map[replica.ID]*Safe // with the deleted ones that are not erased yet
	byName map[string]*Safe
	unborn *Safe // the one being created

	creating, settling, repairing, collecting turn

	lastRequest atomic.Int64 // Unix nanoseconds
	hurried     atomic.Int32 // users waiting for background work to get out of the way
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
func Open(ctx context.Context, o Options) (_ *Store, err error) {
	if o.Key.secret == nil {
		return nil, errors.New("no recovery key was given")
	}
	if o.Now == nil {
		o.Now = time.Now
	}
	s := &Store{
		options: o, identity: o.Key.Identity(), log: cmp.Or(o.Logger, slog.New(slog.DiscardHandler)), now: o.Now,
		safes:    map[replica.ID]*Safe{},
		creating: newTurn(), settling: newTurn(), repairing: newTurn(), collecting: newTurn(),
	}
	s.frames.New = func() any { return new(frameBuffer) }
	policies, err := o.policies()
	if err != nil {
		return nil, err
	}
	for _, policy := range policies {
		s.policies = append(s.policies, policy.Name)
	}
	if err := os.MkdirAll(o.Dir, 0o700); err != nil {
		return nil, err
	}
	if s.db, err = index.Open(ctx, filepath.Join(o.Dir, "index.db")); err != nil {
		return nil, err
	}
	if err := s.load(ctx, policies); err != nil {
		return nil, errors.Join(err, s.release())
	}
	return s, nil
}

func (s *Store) load(ctx context.Context, policies []replica.Policy) error {
	o, owner := s.options, s.options.Key.stateID()
	h, err := loadValue[home](ctx, s.db, replica.ID{}, keyHome)
	if err == nil && h.Owner == (replica.ID{}) {
		h = home{owner, o.Recover}
		err = saveValue(ctx, s.db, replica.ID{}, keyHome, h)
	}
	if err != nil {
		return err
	}
	if h.Owner != owner {
		return ErrWrongKey
	}
	s.recovering = h.Recovering

	s.replica, err = replica.Open(replica.Options{
		Owner: owner, Dir: o.Dir, Catalog: catalog{s.db, s}, Policies: policies,
		Memory: o.Memory, CacheSize: o.CacheSize, CacheMaxAge: o.CacheMaxAge, OfflineGrace: o.OfflineGrace,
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
	if s.state, err = s.openSafe(ctx, owner, safeRecord{Secrets: [][]byte{o.Key.derive("state secret")}}); err != nil {
		return err
	}
	return s.loadNotes(ctx)
}

// Attach adds backends. One whose Location is attached already is ignored.
func (s *Store) Attach(specs ...replica.BackendSpec) {
	for _, spec := range specs {
		s.replica.Attach(spec)
	}
}

// Close releases the index. Requests and Run must have ended.
func (s *Store) Close() error {
	return errors.Join(s.saveStandings(context.Background()), s.release())
}

func (s *Store) release() error {
	if s.state != nil {
		var closing sync.WaitGroup
		for _, safe := range s.withState() {
			closing.Go(safe.log.Close)
		}
		closing.Wait()
	}
	if s.replica != nil {
		s.replica.Close()
	}
	return s.db.Close()
}

func (s *Store) saveStandings(ctx context.Context) error {
	return saveValue(ctx, s.db, replica.ID{}, keyStandings, s.replica.Standings())
}

func loadValue[T any](ctx context.Context, db *index.DB, safe replica.ID, key string) (T, error) {
	return index.Read(ctx, db, safe, func(v index.View) (T, error) { return index.Load[T](ctx, v, key) })
}

func saveValue[T any](ctx context.Context, db *index.DB, safe replica.ID, key string, value T) error {
	return db.Update(ctx, safe, func(tx *index.Tx) error { return index.Save(ctx, tx, key, value) })
}

// A frameBuffer holds a frame as plaintext, with a byte of look-ahead, and sealed.
type frameBuffer struct {
	plain  [seal.FrameSize + 1]byte
	sealed [seal.SealedFrameSize]byte
}

// A turn is a lock that can be given up waiting for.
type turn chan struct{}

func newTurn() turn { return make(turn, 1) }

func (t turn) take(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (t turn) give() { <-t }
