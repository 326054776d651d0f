// Package etag computes the MD5 of long bodies beside their other work, and of
// several at once in the lanes of a vector unit. MD5 is the slowest step of a write.
package etag

import (
	"crypto/md5"
	"hash"
	"runtime"
	"sync"

	md5simd "github.com/minio/md5-simd"
)

const (
	// Shorter bodies are done before handing them over would pay.
	longBody = 512 << 10
	lanes    = 16
)

// Hashers is ready at its zero value.
type Hashers struct {
	mu      sync.Mutex
	engines []*engine
}

// An engine is one goroutine. Its hashers are reused, as it never forgets one.
type engine struct {
	server md5simd.Server
	idle   []md5simd.Hasher
	busy   int
}

// Get returns an MD5 for a body of some size, or of unknown size if that is negative.
func (h *Hashers) Get(size int64) (_ hash.Hash, release func()) {
	if size >= 0 && size < longBody {
		return md5.New(), func() {}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	e := h.leastBusy()
	if e.busy == lanes {
		return md5.New(), func() {}
	}
	if e.busy++; len(e.idle) == 0 {
		e.idle = append(e.idle, e.server.NewHash())
	}
	hasher := e.idle[len(e.idle)-1]
	e.idle = e.idle[:len(e.idle)-1]
	return hasher, func() {
		// Reset queues a message without waking the engine, and with three of those
		// queued the next write waits for ever. Sum wakes it and empties the queue.
		hasher.Reset()
		hasher.Sum(nil)
		h.mu.Lock()
		defer h.mu.Unlock()
		e.idle, e.busy = append(e.idle, hasher), e.busy-1
	}
}

// leastBusy spreads bodies over half the processors before any two share an engine.
func (h *Hashers) leastBusy() *engine {
	var least *engine
	for _, e := range h.engines {
		if least == nil || e.busy < least.busy {
			least = e
		}
	}
	if least == nil || least.busy > 0 && len(h.engines) < runtime.GOMAXPROCS(0)/2 {
		least = &engine{server: md5simd.NewServer()}
		h.engines = append(h.engines, least)
	}
	return least
}

// Close ends the engines that no body is using.
func (h *Hashers) Close() {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, e := range h.engines {
		if e.busy == 0 {
			e.server.Close()
		}
	}
	h.engines = nil
}
