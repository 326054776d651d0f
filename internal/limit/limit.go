// Package limit bounds the requests in progress.
package limit

import "sync/atomic"

// DefaultRequests is the limit if none is set.
const DefaultRequests = 1024

// Requests is ready at its zero value, and its limit may change while it is in use.
type Requests struct{ most, running atomic.Int64 }

// Set changes the limit. Zero is the default. Requests in progress are not ended.
func (r *Requests) Set(most int) { r.most.Store(int64(most)) }

// Enter takes a place if one is free. The caller must then call Leave.
func (r *Requests) Enter() bool {
	most := r.most.Load()
	if most <= 0 {
		most = DefaultRequests
	}
	for running := r.running.Load(); running < most; running = r.running.Load() {
		if r.running.CompareAndSwap(running, running+1) {
			return true
		}
	}
	return false
}

// Leave gives a place back.
func (r *Requests) Leave() { r.running.Add(-1) }
