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
)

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
			if err := sleep(ctx, pause+rand.N(pause)); err != nil {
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
