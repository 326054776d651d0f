// Package replica keeps ciphertext on backends. It gathers it into segments,
// codes and places them by policy, checks every byte that it reads, and audits,
// repairs and collects shards. It never sees a key or a name.
package replica

import (
	"cmp"
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/p2cstore/p2cstore/internal/batch"
	"github.com/p2cstore/p2cstore/pos"
	"github.com/p2cstore/p2cstore/replica/internal/cache"
	"github.com/p2cstore/p2cstore/replica/internal/erasure"
	"github.com/p2cstore/p2cstore/replica/internal/memory"
)

var (
	// ErrUnavailable means that too few backends can be used just now.
	ErrUnavailable = errors.New("too few backends are available")
	// ErrLost means damage past a segment's tolerance.
	ErrLost = errors.New("too many shards are missing or damaged")
	// ErrNoBackend means that no backend has that name.
	ErrNoBackend = errors.New("no such backend")
	// ErrNoSegment means that a Catalog does not have a segment, or no longer.
	ErrNoSegment = errors.New("no such segment")
)

// DefaultMemory is the budget for buffers if none is given.
const DefaultMemory = 192 << 20

const cachedTrailers = 1024 // 8 KiB each for a full shard of 4+2

// Tuning is what may change while a Store is open.
type Tuning struct {
	Policies     []Policy
	CacheSize    int64 // 0 is no cache
	CacheMaxAge  time.Duration
	OfflineGrace time.Duration // before an offline backend's shards are rebuilt elsewhere
	AuditEvery   time.Duration // for a policy that names no pace; 0 is ten minutes
	ScrubEvery   time.Duration // in which a backend that is free to read is read in full; 0 is 30 days
}

func (t Tuning) check() error {
	for _, policy := range t.Policies {
		if err := policy.check(); err != nil {
			return fmt.Errorf("policy %q: %w", policy.Name, err)
		}
	}
	return nil
}

// Options configure a Store.
type Options struct {
	Owner   ID     // names the folder of this owner's markers on each backend
	Dir     string // for the spool and the cache
	Catalog Catalog
	Tuning

	// Beside, if set, shares its buffers and its cache, whose options then do not count.
	Beside *Store
	Memory int64 // for buffers; 0 is the default

	Logger *slog.Logger
	Now    func() time.Time
	Random func() *rand.Rand // draws one audit's samples; nil is unpredictable, as it must be outside tests
}

// A Store keeps the segments of one owner's safes.
type Store struct {
	*Pool
	catalog  Catalog
	spoolDir string
	random   func() *rand.Rand
	*resources
	borrows bool // the resources of another

	mended  atomic.Int64
	pins    pins
	folders folderDraw

	packsMu sync.Mutex
	packs   map[packKey]*batch.Queue[*packed]
}

// resources are the memory and disk that a process gives to reading and writing.
type resources struct {
	// Clients fill and drain buffers at their own pace, so nobody waits for
	// those two budgets: a writer falls back to the spool and a reader to a
	// small window. Only backend I/O holds the budget that is waited for.
	filling, reading, coding *memory.Budget
	mending                  *memory.Budget // apart, so that repair never holds up a write
	buffers                  memory.Buffers
	codecs                   erasure.Codecs
	trailers                 *lru.Cache[pos.Root, pos.Trailer]
	cache                    *cache.Cache
}

func newResources(size int64) *resources {
	trailers, _ := lru.New[pos.Root, pos.Trailer](cachedTrailers) // It fails only on a size under 1.
	return &resources{
		filling: memory.NewBudget(size / 2), reading: memory.NewBudget(size / 4), coding: memory.NewBudget(size / 4),
		mending: memory.NewBudget(size / 2), trailers: trailers,
	}
}

// Open returns a Store with no backends yet.
func Open(o Options) (*Store, error) {
	if err := o.check(); err != nil {
		return nil, err
	}
	s := &Store{
		Pool:     newPool(o),
		catalog:  o.Catalog,
		spoolDir: filepath.Join(o.Dir, "spool"),
		packs:    map[packKey]*batch.Queue[*packed]{},
	}
	if s.random = o.Random; s.random == nil {
		s.random = func() *rand.Rand {
			var seed [32]byte
			_, _ = cryptorand.Read(seed[:]) // It cannot fail.
			return rand.New(rand.NewChaCha8(seed))
		}
	}
	err := errors.Join(os.RemoveAll(s.spoolDir), os.MkdirAll(s.spoolDir, 0o700))
	if err != nil {
		return nil, fmt.Errorf("preparing the spool: %w", err)
	}
	if o.Beside != nil {
		s.resources, s.borrows = o.Beside.resources, true
		return s, nil
	}
	s.resources = newResources(cmp.Or(o.Memory, DefaultMemory))
	if s.cache, err = cache.Open(filepath.Join(o.Dir, "cache"), o.CacheSize, o.CacheMaxAge, o.Now); err != nil {
		return nil, fmt.Errorf("opening the cache: %w", err)
	}
	return s, nil
}

// Tune takes effect at once. Stored data follows the policies as it is repaired.
func (s *Store) Tune(t Tuning) error {
	if err := t.check(); err != nil {
		return err
	}
	s.update(func() { s.tuning = t })
	if !s.borrows {
		s.cache.Limit(t.CacheSize, t.CacheMaxAge)
	}
	s.signal()
	return nil
}

// RepairedSegments counts the segments that repair has worked on since Open.
func (s *Store) RepairedSegments() int64 { return s.mended.Load() }
