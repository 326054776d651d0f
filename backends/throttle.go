package backends

import (
	"context"

	"golang.org/x/time/rate"
)

// throttleStep is how many bytes a call pays for at a time, so that a small
// call need not wait for the whole of a large one.
const throttleStep = 64 << 10

// withThrottle holds each call back until its bytes are paid for.
func withThrottle(next runner, bytesPerSecond int64) runner {
	limiter := rate.NewLimiter(rate.Limit(bytesPerSecond), int(max(throttleStep, min(bytesPerSecond/10, MaxBlobSize))))
	return func(ctx context.Context, c call) error {
		for owed := c.size; owed > 0; owed -= throttleStep {
			if limiter.WaitN(ctx, int(min(owed, throttleStep))) != nil {
				// The limiter gives up ahead of a deadline, with an error of its own.
				<-ctx.Done()
				return ctx.Err()
			}
		}
		return next(ctx, c)
	}
}
