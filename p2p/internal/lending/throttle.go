package lending

import (
	"context"
	"slices"
	"time"

	"golang.org/x/time/rate"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

// step is how many bytes a call pays for at a time.
const step = wire.MaxData

// A throttle limits the bytes that all calls together move in one direction.
type throttle struct {
	limiter *rate.Limiter
	// turn lets ordinary calls at the limiter one by one, so that an urgent one
	// gets half of the rate however many others wait.
	turn chan struct{}
}

func newThrottle() *throttle {
	return &throttle{limiter: rate.NewLimiter(rate.Inf, step), turn: make(chan struct{}, 1)}
}

// set takes zero for no limit.
func (t *throttle) set(bytesPerSecond int64) {
	if bytesPerSecond == 0 {
		t.limiter.SetLimit(rate.Inf)
		return
	}
	t.limiter.SetLimit(rate.Limit(bytesPerSecond))
	t.limiter.SetBurst(int(min(max(bytesPerSecond/20, step), backends.MaxBlobSize)))
}

func (t *throttle) limit() int64 {
	if limit := t.limiter.Limit(); limit != rate.Inf {
		return int64(limit)
	}
	return 0
}

func (t *throttle) wait(ctx context.Context, bytes int, urgent bool) error {
	if t.limit() == 0 {
		return nil
	}
	for waiting := !urgent; waiting; {
		select {
		case t.turn <- struct{}{}:
			waiting = false
		case <-time.After(stallNotice):
			backends.Progress(ctx) // Those ahead are moving.
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	if !urgent {
		defer func() { <-t.turn }()
	}
	for ; bytes > 0; bytes -= step {
		if err := t.limiter.WaitN(ctx, min(bytes, step)); err != nil {
			return err
		}
	}
	return nil
}

// stallNotice is how often a call that waits its turn says that it is not stalled.
const stallNotice = 2 * time.Second

type throttledExchange struct {
	Exchange
	pay func(bytes int) error
}

// throttled holds a call to the bandwidth limits. A proof is urgent, since one
// that comes late counts against this node.
func (l *Lender) throttled(ctx context.Context, x Exchange, urgent bool) Exchange {
	x.Pace(func(bytes int) error { return l.download.wait(ctx, bytes, urgent) })
	return throttledExchange{x, func(bytes int) error { return l.upload.wait(ctx, bytes, urgent) }}
}

func (x throttledExchange) WriteBody(body []byte) error {
	for piece := range slices.Chunk(body, step) {
		if err := x.pay(len(piece)); err != nil {
			return err
		}
		if err := x.Exchange.WriteBody(piece); err != nil {
			return err
		}
	}
	return nil
}

func (x throttledExchange) WriteEntries(entries []wire.Entry) error {
	const entryOverhead = 8
	size := 0
	for _, entry := range entries {
		size += len(entry.Name) + entryOverhead
	}
	if err := x.pay(size); err != nil {
		return err
	}
	return x.Exchange.WriteEntries(entries)
}
