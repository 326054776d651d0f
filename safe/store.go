package safe

import (
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/p2cstore/p2cstore/internal/batch"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/etag"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
	"github.com/p2cstore/p2cstore/safe/internal/zip"
)

// A Store is one owner's safes on one set of backends.
type Store struct {
	options  Options
	identity ed25519.PrivateKey
	me       MemberID
	tuning   atomic.Pointer[tuning] // in place of options, for all that Tune changes
	db       *index.DB
	replica  *replica.Store
	log      *slog.Logger
	now      func() time.Time
	frames   sync.Pool // of *frameBuffer
	sealing  sync.Pool // of *sealingBuffer
	etags    etag.Hashers
	codec    *zip.Codec

	// state is the safe that lists the others, and holds the owner's notes.
	state *Safe
	// recovering is set if this index was made to continue existing logs.
	recovering bool
	// takingOver is set once such a store was asked to write: see OnlyReads.
	takingOver atomic.Bool

	// Only a guest has these, and it has no state.
	host       *Store
	access     atomic.Pointer[access]
	connecting sync.Mutex
	connected  map[replica.ID]string // the location of each

	forwardings forwardings
	attaching   sync.Mutex // the stand-ins
	agent       *agent     // guarded by repairing

	mu     sync.RWMutex
	guests map[replica.ID]*Store // by the id of their safe
	notes  map[noteKey][]byte
	safes  map[replica.ID]*Safe // with the deleted ones that are not erased yet
	byName map[string]*Safe
	unborn *Safe // the one being created

	creating, settling, repairing, collecting, linking *exclusive
	previewing                                         turn
	loading                                            sync.Mutex // the notes

	// Only the host of a fleet has these.
	opened        atomic.Bool
	refreshes     batch.Outcome
	news          atomic.Pointer[index.News]
	stopListening func()
	dismissing    sync.WaitGroup

	lastRequest *atomic.Int64 // Unix nanoseconds
	tended      atomic.Bool   // while Run runs
	hurried     atomic.Int32  // users waiting for background work to get out of the way
}

// writable says why nothing may be changed on the backends.
func (s *Store) writable() error {
	if s.host == nil {
		return s.state.log.Status().Writable()
	}
	if s.joined().group.Load().role() == "" {
		return errRemoved
	}
	return nil
}

// Attach adds backends. One whose Location is attached already is ignored.
func (s *Store) Attach(specs ...replica.BackendSpec) {
	for _, spec := range specs {
		s.replica.Attach(spec)
	}
}

// ReplaceBackend gives an attached Location another driver, or other labels and prices.
func (s *Store) ReplaceBackend(spec replica.BackendSpec) { s.replica.Replace(spec) }

// Detach stops using the backend at a Location. What it holds stays there, and counts as offline.
func (s *Store) Detach(location string) { s.replica.Detach(location) }

// Close releases the index. Requests and Run must have ended.
func (s *Store) Close() error {
	err := s.saveStandings(context.Background())
	if errors.Is(err, ErrIndexDown) {
		err = nil // They are only what this gateway thinks of the backends.
	}
	return errors.Join(err, s.release())
}

func (s *Store) release() error {
	s.stopListening()
	s.dismissing.Wait()
	var errs []error
	for _, guest := range s.allGuests() {
		errs = append(errs, guest.Close())
	}
	var closing sync.WaitGroup
	for _, lane := range append(s.allLanes(), s.state) {
		if lane != nil {
			closing.Go(lane.log.Close)
		}
	}
	closing.Wait()
	s.etags.Close()
	if s.replica != nil {
		s.replica.Close()
	}
	return errors.Join(append(errs, s.db.Close())...)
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

// A frameBuffer holds the two frames that a read opens at a time.
type frameBuffer [2 * seal.SealedFrameSize]byte

// A sealingBuffer holds a frame of a write and a byte of look-ahead, and then the frame as it is sealed.
type sealingBuffer [seal.SealedFrameSize]byte

// ID returns the owner's public id, which others grant a role.
func (s *Store) ID() MemberID { return s.me }

// markers returns the folder of the creator's markers, which is also that of its own log.
func (s *Store) markers() replica.ID {
	if a := s.access.Load(); a != nil {
		return a.Markers
	}
	return s.options.Key.stateID()
}
