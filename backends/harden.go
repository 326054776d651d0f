package backends

import (
	"cmp"
	"context"
	"errors"
	"io"
	"time"
)

const (
	defaultStallTimeout = 15 * time.Second
	defaultConcurrency  = 32
)

// Limits bound what a hardened Backend waits for and what it asks of its
// driver. A field that is zero takes its default.
type Limits struct {
	// StallTimeout is how long a call may go without Progress. Default: 15 s.
	StallTimeout time.Duration
	// Concurrency is how many calls run at once, listings aside. Default: 32.
	Concurrency int
	// BytesPerSecond caps the average rate of puts and gets together. Default: no cap.
	BytesPerSecond int64
}

// Harden wraps a driver in retries, a bandwidth limit, a concurrency limit and
// a stall timeout. The result is always a SpaceReporter, a Tidier and a Prover,
// answering errors.ErrUnsupported where b is none, and an io.Closer, which
// closes b if it is one.
func Harden(b Backend, limits Limits) Backend {
	concurrency := cmp.Or(max(limits.Concurrency, 0), defaultConcurrency)
	// There is room for as many abandoned calls as live ones.
	watchdog := newWatchdog(cmp.Or(max(limits.StallTimeout, 0), defaultStallTimeout), 2*(concurrency+maxListings))
	run := withQueue(watchdog.run, concurrency, watchdog.isSilent)
	if limits.BytesPerSecond > 0 {
		run = withThrottle(run, limits.BytesPerSecond)
	}
	return &hardened{driver: b, run: withRetries(run)}
}

// A call is one operation on a driver, in the form that every wrapper handles.
type call struct {
	operation operation
	name      string
	// size is the number of bytes to put or get.
	size  int64
	visit func(Info) error
	// do calls the driver. What it stores may be read only after a success,
	// since a call that was given up may still be running.
	do func(ctx context.Context, visit func(Info) error) error
}

type operation string

const (
	opPut    operation = "put"
	opGet    operation = "get"
	opStat   operation = "stat"
	opList   operation = "list"
	opDelete operation = "delete"
	opSpace  operation = "measure free space"
	opTidy   operation = "tidy"
	opProve  operation = "prove"
)

func (c call) String() string {
	if c.name == "" {
		return string(c.operation)
	}
	return string(c.operation) + " " + c.name
}

// A runner carries out a call. Each wrapper turns one runner into another.
type runner func(context.Context, call) error

type hardened struct {
	driver Backend
	run    runner
}

func (h *hardened) Put(ctx context.Context, name string, blob Blob) error {
	return h.run(ctx, call{operation: opPut, name: name, size: blob.Size(), do: func(ctx context.Context, _ func(Info) error) error {
		return h.driver.Put(ctx, name, blob)
	}})
}

func (h *hardened) Get(ctx context.Context, name string, offset int64, dst []byte) error {
	return h.run(ctx, call{operation: opGet, name: name, size: int64(len(dst)), do: func(ctx context.Context, _ func(Info) error) error {
		return h.driver.Get(ctx, name, offset, dst)
	}})
}

func (h *hardened) Stat(ctx context.Context, name string) (Info, error) {
	return ask(ctx, h.run, call{operation: opStat, name: name}, func(ctx context.Context) (Info, error) {
		return h.driver.Stat(ctx, name)
	})
}

func (h *hardened) List(ctx context.Context, prefix string, visit func(Info) error) error {
	return h.run(ctx, call{operation: opList, name: prefix, visit: visit, do: func(ctx context.Context, visit func(Info) error) error {
		return h.driver.List(ctx, prefix, visit)
	}})
}

func (h *hardened) Delete(ctx context.Context, name string) error {
	return h.run(ctx, call{operation: opDelete, name: name, do: func(ctx context.Context, _ func(Info) error) error {
		return h.driver.Delete(ctx, name)
	}})
}

func (h *hardened) FreeSpace(ctx context.Context) (int64, error) {
	reporter, ok := h.driver.(SpaceReporter)
	if !ok {
		return 0, errors.ErrUnsupported
	}
	return ask(ctx, h.run, call{operation: opSpace}, reporter.FreeSpace)
}

func (h *hardened) Tidy(ctx context.Context, age time.Duration) error {
	tidier, ok := h.driver.(Tidier)
	if !ok {
		return errors.ErrUnsupported
	}
	return h.run(ctx, call{operation: opTidy, do: func(ctx context.Context, _ func(Info) error) error {
		return tidier.Tidy(ctx, age)
	}})
}

func (h *hardened) Prove(ctx context.Context, challenge []byte) ([]byte, error) {
	prover, ok := h.driver.(Prover)
	if !ok {
		return nil, errors.ErrUnsupported
	}
	return ask(ctx, h.run, call{operation: opProve}, func(ctx context.Context) ([]byte, error) {
		return prover.Prove(ctx, challenge)
	})
}

func (h *hardened) Close() error {
	if closer, ok := h.driver.(io.Closer); ok {
		return closer.Close()
	}
	return nil
}

// ask runs a call that has an answer.
func ask[T any](ctx context.Context, run runner, c call, question func(context.Context) (T, error)) (T, error) {
	var answer, none T
	c.do = func(ctx context.Context, _ func(Info) error) (err error) {
		answer, err = question(ctx)
		return err
	}
	if err := run(ctx, c); err != nil {
		return none, err
	}
	return answer, nil
}
