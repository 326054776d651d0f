package cli

import (
	"cmp"
	"os"
	"runtime/debug"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/node"
	"github.com/p2cstore/p2cstore/replica"
)

const (
	headroom    = 48 << 20
	lendingRoom = 256 << 20

	gatewayGCPercent = 400
)

// limitMemory has the collector keep the heap near the budget for buffers. Left
// alone, it lets the heap grow to twice what is live. The limit is a soft one.
func limitMemory(settings node.Settings) {
	if os.Getenv("GOMEMLIMIT") != "" {
		return
	}
	limit := cmp.Or(settings.Memory, replica.DefaultMemory) + headroom
	if settings.Lend > 0 {
		limit += lendingRoom
	}
	debug.SetMemoryLimit(limit)
	// Small requests keep little alive, so the collector would run all the time, far below the limit.
	if os.Getenv("GOGC") == "" && !settings.LendOnly {
		debug.SetGCPercent(gatewayGCPercent)
	}
}
