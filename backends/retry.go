package backends

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"
)

// Retries are few and quick, because callers have other backends to turn to.
const (
	maxAttempts = 3
	firstPause  = 20 * time.Millisecond
	pauseGrowth = 5
	// A service that asks for less load gets at least a second, which is how
	// often some let one blob change. One that asks for long is not waited for.
	minBusyPause = time.Second
	maxBusyPause = 5 * time.Second
)

// A busyError may be a service's request to slow down.
type busyError interface {
	error
	// Busy says whether it is, and how long a pause the service named, if any.
	Busy() (pause time.Duration, busy bool)
}

// withRetries repeats a call that failed for a reason that may pass.
func withRetries(next runner) runner {
	return func(ctx context.Context, c call) error {
		visited := false
		if visit := c.visit; visit != nil {
			c.visit = func(info Info) error {
				visited = true
				return visit(info)
			}
		}
		for attempt, pause := 1, firstPause; ; attempt, pause = attempt+1, pause*pauseGrowth {
			err := next(ctx, c)
			if err == nil || visited || attempt == maxAttempts || isFinal(err) {
				return err
			}
			wait := pause + rand.N(pause)
			if failure, ok := errors.AsType[busyError](err); ok {
				if asked, busy := failure.Busy(); asked > maxBusyPause {
					return err
				} else if busy {
					wait = max(asked, time.Duration(attempt)*minBusyPause) + rand.N(minBusyPause/2)
				}
			}
			if err := sleep(ctx, wait); err != nil {
				return err
			}
		}
	}
}

func isFinal(err error) bool {
	for _, final := range [...]error{
		ErrNotFound, ErrShortBlob, ErrFull, ErrRefused, ErrStalled, ErrBadName,
		context.Canceled, context.DeadlineExceeded, errors.ErrUnsupported,
	} {
		if errors.Is(err, final) {
			return true
		}
	}
	return false
}

func sleep(ctx context.Context, pause time.Duration) error {
	select {
	case <-time.After(pause):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}
