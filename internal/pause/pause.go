// Package pause waits, for as long as a context lets it.
package pause

import (
	"context"
	"time"
)

// For says whether the time passed before ctx ended.
func For(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
