package backends

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"
)

// maxListings is how many listings run at once. They have slots of their own,
// because one lasts as long as its visitor likes.
const maxListings = 4

// withQueue lets a limited number of calls run at once. The others wait for as
// long as those are moving. When one stalls and the whole backend is silent,
// all that wait fail with it, instead of each taking its turn to time out.
func withQueue(next runner, concurrency int, isSilent func() bool) runner {
	callSlots, listingSlots := make(chan struct{}, concurrency), make(chan struct{}, maxListings)
	var hung atomic.Pointer[chan struct{}]
	hung.Store(new(make(chan struct{})))
	return func(ctx context.Context, c call) error {
		slots := callSlots
		if c.operation == opList {
			slots = listingSlots
		}
		hang := hung.Load()
		select {
		case slots <- struct{}{}:
			defer func() { <-slots }()
		case <-*hang:
		case <-ctx.Done():
			return ctx.Err()
		}
		// The slot of a call that hung may come free before the news of it arrives.
		if hung.Load() != hang {
			return fmt.Errorf("%s: %w behind other calls that hang", c, ErrStalled)
		}
		err := next(ctx, c)
		if errors.Is(err, ErrStalled) && isSilent() {
			close(*hung.Swap(new(make(chan struct{}))))
		}
		return err
	}
}
