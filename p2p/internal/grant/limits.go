package grant

import (
	"context"
	"net/netip"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/sync/semaphore"
	"golang.org/x/time/rate"

	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	requestsPerSecond = 200
	requestBurst      = 400
	// A request waits this long for its turn under the rate, and is refused beyond.
	maxRateWait = time.Second

	maxCalls, maxCallsPerAddress         = 1024, 128
	maxTransfers, maxTransfersPerAddress = 16, 4
	rememberedAddresses                  = 4096
)

// ErrBusy is the answer to a request past a limit.
var ErrBusy = &wire.Failure{Status: wire.StatusFailed, Message: "too many requests for links; try again soon"}

// Limits bound what strangers can make a node do, together and by address.
type Limits struct {
	calls, transfers *semaphore.Weighted
	mu               sync.Mutex
	visitors         *lru.Cache[netip.Prefix, *Visitor]
}

// NewLimits returns limits of which nothing is used.
func NewLimits() *Limits {
	visitors, _ := lru.New[netip.Prefix, *Visitor](rememberedAddresses) // It fails only on a size under 1.
	return &Limits{calls: semaphore.NewWeighted(maxCalls), transfers: semaphore.NewWeighted(maxTransfers), visitors: visitors}
}

// A Visitor is one IPv4 address or IPv6 /56.
type Visitor struct {
	limits           *Limits
	rate             *rate.Limiter
	calls, transfers *semaphore.Weighted
}

// Visitor returns the limits of an address.
func (l *Limits) Visitor(from netip.Addr) *Visitor {
	prefix, _ := from.Prefix(min(from.BitLen(), 56)) // Callers with no address are one visitor.
	l.mu.Lock()
	defer l.mu.Unlock()
	v, known := l.visitors.Get(prefix)
	if !known {
		v = &Visitor{l, rate.NewLimiter(requestsPerSecond, requestBurst), semaphore.NewWeighted(maxCallsPerAddress), semaphore.NewWeighted(maxTransfersPerAddress)}
		l.visitors.Add(prefix, v)
	}
	return v
}

// Call runs answer, or returns ErrBusy.
func (v *Visitor) Call(ctx context.Context, answer func() error) error {
	for _, calls := range []*semaphore.Weighted{v.calls, v.limits.calls} {
		if !calls.TryAcquire(1) {
			return ErrBusy
		}
		defer calls.Release(1)
	}
	waiting, cancel := context.WithTimeout(ctx, maxRateWait)
	defer cancel()
	if v.rate.Wait(waiting) != nil {
		return ErrBusy
	}
	return answer()
}

// Transfer runs send in its turn, for which it waits through queue.
func (v *Visitor) Transfer(ctx context.Context, queue func(wait func() error) error, send func() error) error {
	for _, transfers := range []*semaphore.Weighted{v.transfers, v.limits.transfers} {
		if err := queue(func() error { return transfers.Acquire(ctx, 1) }); err != nil {
			return err
		}
		defer transfers.Release(1)
	}
	return send()
}
