package safe

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/p2cstore/p2cstore/internal/pause"
	"github.com/p2cstore/p2cstore/replica"
)

const (
	// Clients count as active for this long after a request.
	activeFor = time.Second
	// While they are, background work rests this many times as long as it ran.
	restFactor = 4
	maxRest    = 2 * time.Second
)

func (s *Store) noteRequest() { s.lastRequest.Store(time.Now().UnixNano()) }

// hurry lifts the throttle while a user waits, until the result is called.
func (s *Store) hurry() (done func()) {
	s.hurried.Add(1)
	return func() { s.hurried.Add(-1) }
}

// newPace returns the throttle for one run of a background job.
func (s *Store) newPace() replica.Pace {
	var resumed atomic.Int64
	resumed.Store(time.Now().UnixNano())
	since := func(t *atomic.Int64) time.Duration { return time.Since(time.Unix(0, t.Load())) }
	return func(ctx context.Context) {
		if s.hurried.Load() == 0 && since(s.lastRequest) < activeFor {
			pause.For(ctx, min(maxRest, restFactor*since(&resumed)))
		}
		resumed.Store(time.Now().UnixNano())
	}
}
