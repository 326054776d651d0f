package replica

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/p2cstore/p2cstore/backends"
)

const (
	kindLocal = "local"

	putPenalty = time.Minute
	// How long a sight of a remote marker vouches for the puts that follow.
	markerTrust = time.Second
)

// Price is what a backend charges, in any one currency.
type Price struct {
	StorageTBMonth float64 `json:"storage_tb_month"`
	EgressTB       float64 `json:"egress_tb"`
}

const terabyte = 1e12

// KindPeer is the kind of backend that is another node.
const KindPeer = "peer"

// A BackendSpec is a backend as its user describes it.
type BackendSpec struct {
	Name, Kind  string
	Location    string // identifies the place, and holds no secret
	Domain      string // empty: its own
	Tags        []string
	Price       Price
	AuditBudget float64 // what audits may spend on egress in a month; 0 is the default
	Fallback    bool    // used only until two other domains exist
	IfMissing   string  // what to say when its marker is, in place of the usual advice
	Driver      backends.Backend
}

// An attached backend is one that has a driver. It passes calls on, and
// learns from their outcome whether the backend is still there.
type attached struct {
	BackendSpec
	pool    *Pool
	standIn *StandIn // nil for a backend itself

	// Guarded by the pool's lock.
	id      ID    // from the marker, or presumed from the records while there is none
	known   bool  // a marker was here once, so a new one is not made unasked
	problem error // why it is offline
	free    int64 // -1 if unknown
	penalty penalty
	probing chan struct{} // closed when the probe in progress ends
	probed  time.Time

	room      room
	confirmed atomic.Int64 // when the marker was last seen, in Unix nanoseconds
	speed     speed
	traffic   *traffic
}

// traffic counts since the backend was attached.
type traffic struct{ written, read, failures atomic.Int64 }

// Put refuses to count a blob as stored where the marker is gone: that is an
// empty mount point, not the disk.
func (b *attached) Put(ctx context.Context, name string, blob backends.Blob) error {
	b.room.estimate.Add(-blob.Size())
	err := b.putBesideMarker(ctx, name, blob)
	if err == nil {
		b.traffic.written.Add(blob.Size())
	} else if ctx.Err() == nil {
		b.penalize(err)
	}
	return b.observe(ctx, err)
}

// putData is Put for what must stay out of the reserve.
func (b *attached) putData(ctx context.Context, name string, blob backends.Blob) error {
	if err := b.checkRoom(ctx, blob.Size()); err != nil {
		b.penalize(err)
		return err
	}
	return b.Put(ctx, name, blob)
}

// A penalty follows a failed put. For a while the backend is chosen last or,
// if it hung or was full and so is likely to fail again, only where a write
// would otherwise be refused.
type penalty struct {
	lastUntil, restUntil time.Time
	full                 bool // it ends early when room is made
}

func (p *penalty) roomWasMade() {
	if p.full {
		*p = penalty{}
	}
}

func (b *attached) penalize(err error) {
	b.pool.update(func() {
		b.penalty.lastUntil = b.pool.now().Add(putPenalty)
		if errors.Is(err, backends.ErrStalled) || errors.Is(err, backends.ErrFull) {
			b.penalty.restUntil, b.penalty.full = b.penalty.lastUntil, errors.Is(err, backends.ErrFull)
		}
	})
}

func (b *attached) putBesideMarker(ctx context.Context, name string, blob backends.Blob) error {
	if b.Kind == kindLocal {
		if err := b.confirm(ctx); err != nil {
			return err
		}
		if err := b.Driver.Put(ctx, name, blob); err != nil {
			return err
		}
		return b.confirm(ctx)
	}
	if time.Since(time.Unix(0, b.confirmed.Load())) < markerTrust {
		return b.Driver.Put(ctx, name, blob)
	}
	confirmed := make(chan error, 1) // Side by side, to cost no round trip.
	go func() { confirmed <- b.confirm(ctx) }()
	if err := b.Driver.Put(ctx, name, blob); err != nil {
		return err
	}
	return <-confirmed
}

func (b *attached) Get(ctx context.Context, name string, offset int64, dst []byte) error {
	start := time.Now()
	err := b.Driver.Get(ctx, name, offset, dst)
	if err == nil {
		b.traffic.read.Add(int64(len(dst)))
	}
	if err == nil || ctx.Err() != nil {
		b.speed.note(int64(len(dst)), time.Since(start), err == nil)
	}
	return b.observe(ctx, err)
}

func (b *attached) Stat(ctx context.Context, name string) (backends.Info, error) {
	info, err := b.Driver.Stat(ctx, name)
	return info, b.observe(ctx, err)
}

// List checks the marker afterwards, since an unmounted disk lists as empty.
func (b *attached) List(ctx context.Context, prefix string, visit func(backends.Info) error) error {
	err := b.Driver.List(ctx, prefix, visit)
	if err == nil {
		err = b.confirm(ctx)
	}
	return b.observe(ctx, err)
}

func (b *attached) Delete(ctx context.Context, name string) error {
	b.pool.mu.Lock()
	full := b.penalty.full
	b.pool.mu.Unlock()
	err := b.Driver.Delete(ctx, name)
	if err == nil && full {
		b.pool.update(b.penalty.roomWasMade)
	}
	return b.observe(ctx, err)
}

func (b *attached) Prove(ctx context.Context, challenge []byte) ([]byte, error) {
	if prover, ok := b.Driver.(backends.Prover); ok {
		return prover.Prove(ctx, challenge)
	}
	return nil, errors.ErrUnsupported
}

// observe settles whether an error is about one blob or the whole backend.
// Whatever it returns as ErrNotFound was asked of the right disk.
func (b *attached) observe(ctx context.Context, err error) error {
	if err == nil {
		return nil
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if !errors.Is(err, backends.ErrNotFound) {
		b.traffic.failures.Add(1)
	}
	problem := err
	if !errors.Is(err, backends.ErrStalled) {
		problem = b.confirm(ctx)
	}
	if problem == nil {
		return fmt.Errorf("backend %q: %w", b.Name, err)
	}
	if ctx.Err() != nil {
		return ctx.Err()
	}
	b.pool.update(func() { b.pool.setProblem(b, problem) })
	return &offlineError{b.Name, problem}
}

// confirm looks for the marker of the id that the backend is taken to have.
func (b *attached) confirm(ctx context.Context) error {
	b.pool.mu.Lock()
	id := b.id
	b.pool.mu.Unlock()
	_, err := b.Driver.Stat(ctx, b.pool.markerName(id))
	if errors.Is(err, backends.ErrNotFound) {
		return errNoMarker
	}
	if err == nil {
		b.confirmed.Store(time.Now().UnixNano())
	}
	return err
}

// An offlineError is about a whole backend, and says nothing of a blob.
type offlineError struct {
	backend string
	cause   error
}

func (e *offlineError) Error() string {
	return fmt.Sprintf("backend %q is offline: %v", e.backend, e.cause)
}
func (e *offlineError) Unwrap() error { return e.cause }

// faultOf returns what a failed read proves about its shard.
func faultOf(err error) Fault {
	var offline *offlineError
	switch {
	case errors.As(err, &offline):
		return faultNone
	case errors.Is(err, backends.ErrNotFound):
		return faultMissing
	case errors.Is(err, backends.ErrShortBlob), errors.Is(err, errWrongBytes):
		return faultDamaged
	}
	return faultNone
}
