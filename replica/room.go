package replica

import (
	"context"
	"fmt"
	"math"
	"sync/atomic"

	"github.com/p2cstore/p2cstore/backends"
)

// Data may not use a backend's last bytes: deleting is a write to the log too,
// and a store that is full to the brim could never be emptied.
const (
	minReserve = 256 << 10
	maxReserve = 64 << 20
	// Below this estimate the backend is asked again before each put.
	tightRoom = 4 * maxReserve
)

// room follows a backend's free space between probes, if it reports any.
type room struct {
	estimate atomic.Int64
	mostSeen atomic.Int64
}

func (r *room) tight() bool { return r.estimate.Load() < tightRoom }

// askRoom returns the free bytes, or -1 if they are unknown.
func (b *attached) askRoom(ctx context.Context) int64 {
	if reporter, ok := b.Driver.(backends.SpaceReporter); ok {
		if free, err := reporter.FreeSpace(ctx); err == nil {
			b.room.estimate.Store(free)
			b.room.mostSeen.Store(max(free, b.room.mostSeen.Load()))
			return free
		}
	}
	b.room.estimate.Store(math.MaxInt64)
	return -1
}

// checkRoom refuses size bytes of data that would eat into the reserve.
func (b *attached) checkRoom(ctx context.Context, size int64) error {
	if !b.room.tight() {
		return nil
	}
	free := b.askRoom(ctx)
	if reserve := min(max(b.room.mostSeen.Load()/8, minReserve), maxReserve); free >= 0 && free-size < reserve {
		return fmt.Errorf("backend %q: %w", b.Name, backends.ErrFull)
	}
	return nil
}
