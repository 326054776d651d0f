package lending

import (
	"context"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

// A line is an Exchange with a caller that takes no time.
type line struct{ wait func(int) error }

func (l *line) Pace(wait func(int) error)     { l.wait = wait }
func (*line) Queue(wait func() error) error   { return wait() }
func (*line) WriteBody([]byte) error          { return nil }
func (*line) WriteEntries([]wire.Entry) error { return nil }

func (l *line) ReadBody(size int64) ([][]byte, error) {
	return [][]byte{make([]byte, size)}, l.wait(int(size))
}

func TestBandwidthIsSharedByAllCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size = 10 * step
		w := newWorld(t)
		w.must(w.ChangeLimits(func(l *Limits) { *l = Limits{Quota: 1 << 30, Upload: step, Download: 2 * step} }))
		takes := func(op wire.Op, least, most time.Duration) {
			t.Helper()
			var calls sync.WaitGroup
			start := time.Now()
			for _, owner := range []string{"a", "b", "c", "d"} {
				calls.Go(func() {
					if _, err := w.Serve(t.Context(), owner, wire.Request{Op: op, Name: "blob", Size: size}, &line{}); err != nil {
						t.Error(err)
					}
				})
			}
			calls.Wait()
			if took := time.Since(start); took < least || took > most {
				t.Errorf("operation %d took %v, want %v to %v", op, took, least, most)
			}
		}
		takes(wire.OpPut, 19*time.Second, 20*time.Second)
		takes(wire.OpGet, 39*time.Second, 40*time.Second)
		w.must(w.ChangeLimits(func(l *Limits) { l.Upload = 0 }))
		takes(wire.OpGet, 0, 0)
	})
}

func TestProofOvertakesCallsThatWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		limit := newThrottle()
		limit.set(step)
		var notices atomic.Int64
		ctx, cancel := context.WithCancel(backends.WithProgress(t.Context(), func() { notices.Add(1) }))
		defer cancel()
		for range 100 {
			go limit.wait(ctx, step, false) //nolint:errcheck // It ends with the test.
		}
		synctest.Wait()
		start := time.Now()
		for range 10 {
			if err := limit.wait(ctx, step, true); err != nil {
				t.Fatal(err)
			}
		}
		if took := time.Since(start); took > 20*time.Second || notices.Load() < 100 {
			t.Errorf("it took %v, and the others said %d times that they were not stalled", took, notices.Load())
		}
	})
}
