// Package memory keeps large buffers within a budget, and reuses them.
package memory

import (
	"context"
	"math/bits"
	"sync"

	"golang.org/x/sync/semaphore"
)

// A Budget bounds the bytes that its users hold at once.
type Budget struct {
	size int64
	free *semaphore.Weighted
}

// NewBudget returns a budget of size bytes.
func NewBudget(size int64) *Budget { return &Budget{size, semaphore.NewWeighted(size)} }

// Take waits for n bytes. More than the whole budget counts as all of it.
func (b *Budget) Take(ctx context.Context, n int64) error {
	return b.free.Acquire(ctx, min(n, b.size))
}

// TryTake takes n bytes if they are free now.
func (b *Budget) TryTake(n int64) bool { return b.free.TryAcquire(min(n, b.size)) }

// Holds says whether the whole budget has n bytes.
func (b *Budget) Holds(n int64) bool { return n <= b.size }

// Give returns n bytes.
func (b *Budget) Give(n int64) { b.free.Release(min(n, b.size)) }

const (
	// Slack is the spare capacity of every buffer, enough to pad a segment.
	Slack = 256

	smallestBits = 14
	stepBits     = 2 // four sizes to each doubling, so at most a fifth is wasted
)

// Buffers recycles byte slices. The zero value is ready.
type Buffers struct {
	classes [64 << stepBits]sync.Pool
}

// Get returns n bytes of any content, with at least Slack more capacity.
func (b *Buffers) Get(n int64) []byte {
	class, size := classOf(n)
	if buffer, ok := b.classes[class].Get().(*[]byte); ok {
		return (*buffer)[:n]
	}
	return make([]byte, n, size+Slack)
}

// Put takes back a buffer from Get that nothing uses any more.
func (b *Buffers) Put(buffer []byte) {
	if class, size := classOf(int64(cap(buffer)) - Slack); size+Slack == int64(cap(buffer)) {
		b.classes[class].Put(&buffer)
	}
}

func classOf(n int64) (class int, size int64) {
	last := uint64(max(n, 1<<smallestBits) - 1)
	shift := bits.Len64(last) - 1 - stepBits
	steps := last >> shift
	return shift<<stepBits + int(steps)&(1<<stepBits-1), int64(steps+1) << shift
}
