package replica

import (
	"context"
	"fmt"
)

// With two segments on their way, a link stays full while one is acknowledged and the next is coded.
const maxInFlight = 2

// A Writer turns one stream of ciphertext into segments. It fills the next
// while the last are on their way. Its segments stay pinned until Close.
type Writer struct {
	store  *Store
	ctx    context.Context
	key    packKey
	remain int64 // bytes still to come, or negative if unknown

	filling  *stage
	inFlight []chan stored // oldest first
	err      error

	segments []Segment
	extents  []Extent
}

// stored is the outcome of storing a stage. On success its segment is pinned.
type stored struct {
	segment Segment
	extent  Extent
	err     error
}

// NewWriter starts a stream of size bytes, or of unknown size if that is negative.
func (s *Store) NewWriter(ctx context.Context, safe ID, policy string, size int64) *Writer {
	return &Writer{store: s, ctx: ctx, key: packKey{safe, policy}, remain: size}
}

func (w *Writer) Write(p []byte) (int, error) {
	written := 0
	for written < len(p) && w.err == nil {
		if w.filling == nil {
			capacity := int64(maxSegmentSize)
			if w.remain > 0 {
				capacity = min(capacity, w.remain)
			}
			if w.startStage(capacity); w.err != nil {
				break
			}
		}
		var n int
		n, w.err = w.filling.fill(p[written:])
		written, w.remain = written+n, w.remain-int64(n)
		// The last stage waits for Flush, so a body that fails its hash stores less.
		if w.filling.size == w.filling.capacity && w.remain != 0 {
			w.send()
		} else if w.remain == 0 && written < len(p) {
			w.err = fmt.Errorf("stream is %d bytes longer than announced", len(p)-written)
		}
	}
	return written, w.err
}

// Flush stores what is left, and returns where the whole stream lies.
func (w *Writer) Flush() ([]Extent, error) {
	if w.filling != nil && w.err == nil {
		last := w.store.storeStage(w.ctx, w.key, w.filling)
		w.filling = nil
		w.await(0)
		w.keep(last)
	}
	w.await(0)
	return w.extents, w.err
}

// TakeSegments returns the segments stored since it was last called. The
// caller must record them before Close, or they are orphans.
func (w *Writer) TakeSegments() []Segment {
	segments := w.segments
	w.segments = nil
	return segments
}

// Close lets go of the writer's memory and pins.
func (w *Writer) Close() {
	w.await(0)
	if w.filling != nil {
		w.filling.release()
	}
	for _, extent := range w.extents {
		w.store.pins.add(extent.Segment, -1)
	}
	w.filling, w.extents = nil, nil
}

func (w *Writer) send() {
	if w.await(maxInFlight - 1); w.err != nil {
		return
	}
	st, done := w.filling, make(chan stored, 1)
	w.filling, w.inFlight = nil, append(w.inFlight, done)
	go func() { done <- w.store.storeStage(w.ctx, w.key, st) }()
}

// startStage waits for its own segments to free their memory before it turns to the spool.
func (w *Writer) startStage(capacity int64) {
	for w.filling = w.store.stageInMemory(capacity); w.filling == nil && len(w.inFlight) > 0; w.filling = w.store.stageInMemory(capacity) {
		w.await(len(w.inFlight) - 1)
	}
	if w.filling == nil && w.err == nil {
		w.filling, w.err = w.store.stageInSpool(capacity)
	}
}

// await returns once at most so many segments are on their way.
func (w *Writer) await(most int) {
	for ; len(w.inFlight) > most; w.inFlight = w.inFlight[1:] {
		w.keep(<-w.inFlight[0])
	}
}

func (w *Writer) keep(result stored) {
	if result.err == nil {
		w.segments, w.extents = append(w.segments, result.segment), append(w.extents, result.extent)
	} else if w.err == nil {
		w.err = result.err
	}
}
