package backends

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// These scale with the stall timeout, so they are counted in timeouts.
const (
	// Bytes handed to a socket or a disk cache drain unseen. A put that has
	// moved may be silent for one more timeout per drainBytes that the backend's
	// puts have under way, up to maxDrainTimeouts.
	drainBytes       = 512 << 10
	maxDrainTimeouts = 2
	// However it trickles, a call ends after baseTimeouts and one more per floorBytes.
	baseTimeouts = 8
	floorBytes   = 32 << 10
	// The sizes assumed for a proof, and for what lies between two visits of a listing.
	proofBytes   = 8 << 20
	listingBytes = 1 << 20
)

// A watchdog gives up calls that make no progress. The driver runs on a
// goroutine of its own, since it may be stuck where no context reaches.
type watchdog struct {
	timeout time.Duration
	epoch   time.Time
	// running has a token for each driver call, abandoned ones included.
	running   chan struct{}
	lastMoved atomic.Int64
	uploading atomic.Int64
}

func newWatchdog(timeout time.Duration, maxRunning int) *watchdog {
	return &watchdog{timeout: timeout, epoch: time.Now(), running: make(chan struct{}, maxRunning)}
}

func (d *watchdog) now() time.Duration { return time.Since(d.epoch) }

// isSilent reports whether no call at all has moved for a whole timeout.
func (d *watchdog) isSilent() bool {
	return d.now()-time.Duration(d.lastMoved.Load()) >= d.timeout
}

func (d *watchdog) run(ctx context.Context, c call) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	timer := time.NewTimer(d.timeout)
	defer timer.Stop()
	select {
	case d.running <- struct{}{}:
	case <-timer.C:
		return fmt.Errorf("%s: %w: %d earlier calls are still stuck", c, ErrStalled, cap(d.running))
	case <-ctx.Done():
		return ctx.Err()
	}

	w := &watch{dog: d, call: c, began: d.now()}
	if c.operation == opPut {
		d.uploading.Add(c.size)
		defer d.uploading.Add(-c.size)
	}
	driverCtx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer w.end()
	done := make(chan error, 1)
	go func() {
		err := c.do(WithProgress(driverCtx, func() { w.moved(); Progress(ctx) }), w.visit)
		if driverCtx.Err() == nil {
			w.moved()
		}
		<-d.running
		done <- err
	}()
	for {
		select {
		case err := <-done:
			return err
		case <-ctx.Done():
			return ctx.Err()
		case <-timer.C:
			left, err := w.timeLeft()
			if err != nil && len(done) == 0 {
				cancel(err) // The cause tells a driver to distrust its connection.
				return err
			}
			timer.Reset(left)
		}
	}
}

// A watch follows one call. Its times count from the watchdog's epoch.
type watch struct {
	dog       *watchdog
	call      call
	lastMoved atomic.Int64
	hasMoved  atomic.Bool

	// mu is held during a visit, which thereby can neither stall nor outlast the call.
	mu    sync.Mutex
	began time.Duration
	ended bool
	// backlog is the most that the backend's puts were seen to have under way.
	backlog int64
}

func (w *watch) moved() {
	now := int64(w.dog.now())
	w.lastMoved.Store(now)
	w.dog.lastMoved.Store(now)
	w.hasMoved.Store(true)
}

func (w *watch) visit(info Info) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.ended {
		return context.Canceled
	}
	err := w.call.visit(info)
	w.began = w.dog.now()
	w.dog.lastMoved.Store(int64(w.began))
	return err
}

func (w *watch) end() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.ended = true
}

// timeLeft returns when to look again, and ErrStalled if the call's time is up.
func (w *watch) timeLeft() (time.Duration, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	timeout, size := w.dog.timeout, w.call.size
	timeouts := func(count float64) time.Duration { return time.Duration(min(count*float64(timeout), 1<<61)) }
	patience := timeout
	switch w.call.operation {
	case opPut:
		if w.hasMoved.Load() {
			w.backlog = max(w.backlog, w.dog.uploading.Load())
			patience += timeouts(min(float64(w.backlog)/drainBytes, maxDrainTimeouts))
		}
	case opList, opTidy:
		size = listingBytes
	case opProve:
		size = proofBytes
	}
	now := w.dog.now()
	silence, age := now-max(w.began, time.Duration(w.lastMoved.Load())), now-w.began
	maxAge := timeouts(baseTimeouts + float64(size)/floorBytes)
	switch {
	case silence >= patience:
		return timeout, fmt.Errorf("%s: %w: nothing moved for %v", w.call, ErrStalled, silence.Round(time.Millisecond))
	case age >= maxAge:
		return timeout, fmt.Errorf("%s: %w: too slow to finish in %v", w.call, ErrStalled, age.Round(time.Millisecond))
	}
	return min(patience-silence, maxAge-age), nil
}
