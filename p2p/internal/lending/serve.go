package lending

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math/bits"
	"sync"
	"time"

	pool "github.com/libp2p/go-buffer-pool"
	"golang.org/x/sync/semaphore"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
	"github.com/p2cstore/p2cstore/pos"
)

// One owner may take half of each, so that a slow one does not stop the rest.
const (
	transferBudget = 2 * backends.MaxBlobSize // bytes
	proofBudget    = 4                        // proofs
	callBudget     = 512                      // calls, those that hang in the backend too
)

// An Exchange is the stream of one call.
type Exchange interface {
	// Queue runs wait, which blocks until the call has memory for its body.
	Queue(wait func() error) error
	// Pace has each later read from the caller followed by a call of wait.
	Pace(wait func(bytes int) error)
	// ReadBody returns buffers that are the caller's to keep.
	ReadBody(size int64) ([][]byte, error)
	WriteBody(body []byte) error
	WriteEntries(entries []wire.Entry) error
}

// A Lender answers storage requests from a Store, in bounded memory.
type Lender struct {
	store                    *Store
	transfers, proofs, calls *budget
	upload, download         *throttle
	ledger                   ledger
	onPeriod                 func(counted time.Duration) error
}

// NewLender returns a Lender over store.
func NewLender(store *Store) *Lender {
	return &Lender{
		store: store, transfers: newBudget(transferBudget), proofs: newBudget(proofBudget), calls: newBudget(callBudget),
		upload: newThrottle(), download: newThrottle(), ledger: ledger{log: slog.New(slog.DiscardHandler)},
		onPeriod: func(time.Duration) error { return nil },
	}
}

// View returns owner's part of the store.
func (l *Lender) View(owner string) View { return l.store.View(owner) }

// Serve answers an admitted owner's request. It returns the reply's size.
func (l *Lender) Serve(ctx context.Context, owner string, request wire.Request, x Exchange) (int64, error) {
	return l.ServeGuarded(ctx, owner, request, x, nil)
}

// A Guard may refuse a put's body. While it runs, nothing else changes that name.
type Guard func(ctx context.Context, body backends.Blob) error

// ServeGuarded is Serve with a guard, which may be nil.
func (l *Lender) ServeGuarded(ctx context.Context, owner string, request wire.Request, x Exchange, guard Guard) (int64, error) {
	calls := l.calls.of(owner)
	if !calls.try(1) {
		return 0, &wire.Failure{Status: wire.StatusFailed, Message: "too many calls at once"}
	}
	defer calls.release(1)
	view := l.store.View(owner)
	if l.store.isEvicting(view.id) {
		return 0, wire.Refuse(evicting)
	}
	x = l.throttled(ctx, x, request.Op == wire.OpProve)
	switch request.Op {
	case wire.OpPut:
		return 0, l.put(ctx, owner, request, x, guard)
	case wire.OpGet:
		return 0, l.get(ctx, owner, request, x)
	case wire.OpStat:
		info, err := view.Stat(ctx, request.Name)
		return info.Size, err
	case wire.OpList:
		return 0, list(ctx, view, request.Name, x)
	case wire.OpDelete:
		return 0, view.Delete(ctx, request.Name)
	case wire.OpSpace:
		return view.FreeSpace(ctx)
	case wire.OpProve:
		return 0, l.prove(ctx, owner, request, x)
	}
	return 0, errors.ErrUnsupported
}

// transfer runs move with memory for size bytes. A small body needs no share:
// its sender does not wait, so it must be read at once.
func (l *Lender) transfer(ctx context.Context, owner string, size int64, x Exchange, move func() error) error {
	if size <= wire.MaxData {
		return move()
	}
	return l.transfers.of(owner).with(ctx, size, x, move)
}

func (l *Lender) put(ctx context.Context, owner string, request wire.Request, x Exchange, guard Guard) error {
	if request.Size > backends.MaxBlobSize {
		return wire.Refuse(fmt.Sprintf("a blob has at most %d bytes", backends.MaxBlobSize))
	}
	return l.transfer(ctx, owner, request.Size, x, func() error {
		var body backends.Blob
		err := l.store.View(owner).receive(ctx, request.Name, request.Size, func() (_ backends.Blob, err error) {
			body, err = x.ReadBody(request.Size)
			return body, err
		}, func(ctx context.Context) error {
			if guard == nil {
				return nil
			}
			return guard(ctx, body)
		})
		return recycle(err, body...)
	})
}

func (l *Lender) get(ctx context.Context, owner string, request wire.Request, x Exchange) error {
	view := l.store.View(owner)
	if request.Size > backends.MaxBlobSize {
		if _, err := view.Stat(ctx, request.Name); err != nil {
			return err
		}
		return backends.ErrShortBlob
	}
	return l.transfer(ctx, owner, pooledSize(request.Size), x, func() error {
		// One read, so that a replacement cannot mix two blobs.
		data := pool.Get(int(request.Size))
		if err := view.Get(ctx, request.Name, request.Offset, data); err != nil {
			return err
		}
		return recycle(x.WriteBody(data), data)
	})
}

// pooledSize is the memory behind a pooled buffer: the next power of two.
func pooledSize(size int64) int64 { return 1 << bits.Len64(uint64(max(size, 1)-1)) }

// recycle returns buffers to the pool, unless a call that failed may still use them.
func recycle(outcome error, buffers ...[]byte) error {
	if outcome == nil {
		for _, buffer := range buffers {
			pool.Put(buffer)
		}
	}
	return outcome
}

func list(ctx context.Context, view View, prefix string, x Exchange) error {
	var batch []wire.Entry
	err := view.List(ctx, prefix, func(info backends.Info) error {
		if batch = append(batch, wire.Entry{Name: info.Name, Size: info.Size}); len(batch) < wire.MaxEntries {
			return nil
		}
		full := batch
		batch = nil
		return x.WriteEntries(full)
	})
	if err != nil || len(batch) == 0 {
		return err
	}
	return x.WriteEntries(batch)
}

func (l *Lender) prove(ctx context.Context, owner string, request wire.Request, x Exchange) error {
	if request.Size > pos.MaxChallengeSize {
		return wire.Refuse(fmt.Sprintf("a challenge has at most %d bytes", pos.MaxChallengeSize))
	}
	challenge, err := x.ReadBody(request.Size)
	if err != nil {
		return err
	}
	return l.proofs.of(owner).with(ctx, 1, x, func() error {
		proof, err := pos.Answer(ctx, l.store.View(owner), bytes.Join(challenge, nil))
		if err != nil {
			return err
		}
		return x.WriteBody(proof)
	})
}

// A budget is a limit of which one owner may take half.
type budget struct {
	size   int64
	all    *semaphore.Weighted
	mu     sync.Mutex
	owners map[string]*semaphore.Weighted
}

func newBudget(size int64) *budget {
	return &budget{size: size, all: semaphore.NewWeighted(size), owners: map[string]*semaphore.Weighted{}}
}

type share struct{ own, all *semaphore.Weighted }

func (b *budget) of(owner string) share {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.owners[owner] == nil {
		b.owners[owner] = semaphore.NewWeighted(b.size / 2)
	}
	return share{own: b.owners[owner], all: b.all}
}

func (s share) try(n int64) bool {
	if !s.own.TryAcquire(n) {
		return false
	}
	if !s.all.TryAcquire(n) {
		s.own.Release(n)
		return false
	}
	return true
}

func (s share) release(n int64) {
	s.all.Release(n)
	s.own.Release(n)
}

func (s share) with(ctx context.Context, n int64, x Exchange, work func() error) error {
	err := x.Queue(func() error {
		if err := s.own.Acquire(ctx, n); err != nil {
			return err
		}
		err := s.all.Acquire(ctx, n)
		if err != nil {
			s.own.Release(n)
		}
		return err
	})
	if err != nil {
		return err
	}
	defer s.release(n)
	return work()
}
