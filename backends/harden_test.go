package backends_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
)

// Tests of time run under synctest, whose clock is exact and costs nothing.
const stallTimeout = 15 * time.Second

// scripted is a driver whose calls all run one function.
type scripted func(ctx context.Context, visit func(backends.Info) error) error

func (s scripted) Put(ctx context.Context, _ string, _ backends.Blob) error { return s(ctx, nil) }

func (s scripted) Get(ctx context.Context, _ string, _ int64, _ []byte) error { return s(ctx, nil) }

func (s scripted) Delete(ctx context.Context, _ string) error { return s(ctx, nil) }

func (s scripted) Stat(ctx context.Context, _ string) (backends.Info, error) {
	return backends.Info{}, s(ctx, nil)
}

func (s scripted) List(ctx context.Context, _ string, visit func(backends.Info) error) error {
	return s(ctx, visit)
}

func harden(limits backends.Limits, script scripted) backends.Backend {
	return backends.Harden(script, limits)
}

func wantOutcome(t *testing.T, want error, after time.Duration, call func() error) {
	t.Helper()
	start := time.Now()
	err := call()
	if took := time.Since(start); !errors.Is(err, want) || (took-after).Abs() > time.Millisecond {
		t.Errorf("got %v after %v, want %v after %v", err, took, want, after)
	}
}

func TestConformance(t *testing.T) {
	backendtest.Run(t, func(*testing.T) backends.Backend {
		return backends.Harden(backendtest.NewMemory(), backends.Limits{Concurrency: 2, BytesPerSecond: 1 << 40})
	})
}

type extras struct {
	backends.Backend
	closed bool
}

func (e *extras) Close() error { e.closed = true; return nil }

func (*extras) Prove(_ context.Context, challenge []byte) ([]byte, error) {
	return append(challenge, '!'), nil
}

func TestOptionalInterfaces(t *testing.T) {
	plain := backends.Harden(backendtest.NewMemory(), backends.Limits{})
	_, spaceErr := plain.(backends.SpaceReporter).FreeSpace(t.Context())
	_, proveErr := plain.(backends.Prover).Prove(t.Context(), nil)
	for _, err := range []error{spaceErr, proveErr, plain.(backends.Tidier).Tidy(t.Context(), 0)} {
		backendtest.WantError(t, "an extra that the driver lacks", err, errors.ErrUnsupported)
	}
	backendtest.Must(t, plain.(io.Closer).Close())

	driver := &extras{}
	rich := backends.Harden(driver, backends.Limits{})
	if proof, err := rich.(backends.Prover).Prove(t.Context(), []byte("q")); err != nil || string(proof) != "q!" {
		t.Errorf("Prove = %q, %v", proof, err)
	}
	if err := rich.(io.Closer).Close(); err != nil || !driver.closed {
		t.Errorf("Close did not reach the driver: %v", err)
	}
}

func TestRetries(t *testing.T) {
	passing := errors.New("connection refused")
	for failure, want := range map[error]int{
		passing: 3, backends.ErrNotFound: 1, backends.ErrShortBlob: 1, backends.ErrFull: 1, backends.ErrRefused: 1,
		backends.ErrStalled: 1, backends.ErrBadName: 1, context.Canceled: 1, context.DeadlineExceeded: 1,
	} {
		synctest.Test(t, func(t *testing.T) {
			attempts, start := 0, time.Now()
			err := harden(backends.Limits{}, func(context.Context, func(backends.Info) error) error {
				attempts++
				return fmt.Errorf("driver: %w", failure)
			}).Delete(t.Context(), "a")
			if !errors.Is(err, failure) || attempts != want || time.Since(start) > time.Second/4 {
				t.Errorf("%v: got %v after %d attempts and %v", failure, err, attempts, time.Since(start))
			}
		})
	}
}

func TestListIsRetriedOnlyUntilItVisits(t *testing.T) {
	attempts := 0
	err := harden(backends.Limits{}, func(_ context.Context, visit func(backends.Info) error) error {
		if attempts++; attempts > 1 {
			_ = visit(backends.Info{})
		}
		return io.ErrUnexpectedEOF
	}).List(t.Context(), "", backendtest.Ignore)
	if !errors.Is(err, io.ErrUnexpectedEOF) || attempts != 2 {
		t.Errorf("got %v after %d attempts, want the failure after 2", err, attempts)
	}
}

func TestHungDriver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var stuck atomic.Int32
		release := make(chan struct{})
		b := harden(backends.Limits{Concurrency: 2}, func(context.Context, func(backends.Info) error) error {
			stuck.Add(1)
			<-release
			return nil
		})
		// However many are queued, all learn of the hang after one timeout.
		for range 20 {
			var callers sync.WaitGroup
			for range 50 {
				callers.Go(func() {
					wantOutcome(t, backends.ErrStalled, stallTimeout, func() error { return b.Delete(t.Context(), "a") })
				})
			}
			callers.Wait()
		}
		if stuck.Load() != 12 {
			t.Errorf("%d calls piled up in the driver, want 12", stuck.Load())
		}
		close(release)
		backendtest.Must(t, b.Delete(t.Context(), "a"))
	})
}

func TestCancellingDoesNotWaitForTheDriver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := harden(backends.Limits{}, func(context.Context, func(backends.Info) error) error {
			<-t.Context().Done()
			return nil
		})
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		wantOutcome(t, context.DeadlineExceeded, time.Second, func() error { return b.Delete(ctx, "a") })
	})
}

func TestNoVisitAfterReturn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		late := make(chan error)
		b := harden(backends.Limits{}, func(ctx context.Context, visit func(backends.Info) error) error {
			time.Sleep(time.Hour)
			backendtest.WantError(t, "the cause that the driver sees", context.Cause(ctx), backends.ErrStalled)
			late <- visit(backends.Info{})
			return nil
		})
		wantOutcome(t, backends.ErrStalled, stallTimeout, func() error {
			return b.List(t.Context(), "", func(backends.Info) error {
				t.Error("visited after List returned")
				return nil
			})
		})
		if <-late == nil {
			t.Error("the driver was not told to stop")
		}
	})
}

func TestSlowVisitorNeitherStallsNorStarves(t *testing.T) {
	b := backends.Harden(backendtest.NewMemory(), backends.Limits{Concurrency: 1, StallTimeout: time.Second})
	backendtest.Put(t, b, "a", nil)
	backendtest.Must(t, b.List(t.Context(), "", func(backends.Info) error {
		_, err := b.Stat(t.Context(), "a") // It would wait for ever if the listing held the only slot.
		return err
	}))

	// This runs on the real clock, since synctest's stands still while a mutex is awaited.
	const timeout = 250 * time.Millisecond
	slow := harden(backends.Limits{StallTimeout: timeout}, func(_ context.Context, visit func(backends.Info) error) error {
		return errors.Join(visit(backends.Info{}), visit(backends.Info{}))
	})
	backendtest.Must(t, slow.List(t.Context(), "", func(backends.Info) error {
		time.Sleep(2 * timeout)
		return nil
	}))
}

// moveFor reports progress every ten seconds.
func moveFor(ctx context.Context, duration time.Duration) error {
	for end := time.Now().Add(duration); time.Now().Before(end); backends.Progress(ctx) {
		select {
		case <-time.After(10 * time.Second):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}

func TestQueueingBehindMovingCallsIsNoStall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := harden(backends.Limits{Concurrency: 2}, func(ctx context.Context, _ func(backends.Info) error) error {
			return moveFor(ctx, time.Minute)
		})
		wantOutcome(t, nil, 5*time.Minute, func() error {
			errs := make([]error, 10)
			var callers sync.WaitGroup
			for i := range errs {
				callers.Go(func() { errs[i] = b.Delete(t.Context(), "a") })
			}
			callers.Wait()
			return errors.Join(errs...)
		})
	})
}

func TestTrickleEnds(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := harden(backends.Limits{}, func(ctx context.Context, _ func(backends.Info) error) error {
			return moveFor(ctx, 24*time.Hour)
		})
		wantOutcome(t, backends.ErrStalled, 2*time.Minute, func() error { return b.Delete(t.Context(), "a") })
		wantOutcome(t, backends.ErrStalled, 10*time.Minute, func() error { return b.Get(t.Context(), "a", 0, make([]byte, 1<<20)) })
		wantOutcome(t, backends.ErrStalled, 10*time.Minute, func() error { return b.List(t.Context(), "", backendtest.Ignore) })
	})
}

func TestPutsMayDrainUnseen(t *testing.T) {
	for _, test := range []struct {
		size  int
		moves bool
		after time.Duration
	}{{0, true, stallTimeout}, {512 << 10, true, 2 * stallTimeout}, {4 << 20, true, 3 * stallTimeout}, {4 << 20, false, stallTimeout}} {
		synctest.Test(t, func(t *testing.T) {
			b := harden(backends.Limits{}, func(ctx context.Context, _ func(backends.Info) error) error {
				if test.moves {
					backends.Progress(ctx)
				}
				<-ctx.Done()
				return ctx.Err()
			})
			wantOutcome(t, backends.ErrStalled, test.after, func() error {
				return b.Put(t.Context(), "a", backends.Blob{make([]byte, test.size)})
			})
		})
	}
}

func TestThrottle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := backends.Harden(backendtest.NewMemory(), backends.Limits{BytesPerSecond: 16 << 10})
		data := make([]byte, 1<<20)
		// The first 64 KiB are free, and the wait is no stall.
		wantOutcome(t, nil, 60*time.Second, func() error { return b.Put(t.Context(), "a", backends.Blob{data}) })
		wantOutcome(t, nil, 64*time.Second, func() error { return b.Get(t.Context(), "a", 0, data) })
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		wantOutcome(t, context.DeadlineExceeded, time.Second, func() error { return b.Get(ctx, "a", 0, data) })
	})
}

func BenchmarkHardenedCall(b *testing.B) {
	backend := harden(backends.Limits{}, func(context.Context, func(backends.Info) error) error { return nil })
	b.ReportAllocs()
	for b.Loop() {
		if err := backend.Delete(b.Context(), "a"); err != nil {
			b.Fatal(err)
		}
	}
}
