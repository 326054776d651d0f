package replica

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/p2cstore/p2cstore/replica/internal/memory"
)

const (
	localWindow  = 1 << 20
	remoteWindow = 4 << 20
	// A reader may always hold this much, whatever is left of the budget.
	smallWindow = 128 << 10
	// It runs this many full windows ahead, or up to maxAhead shorter ones.
	readAhead = 4
	maxAhead  = 16
)

// A Reader streams extents. It fetches the next windows while the last is used.
type Reader struct {
	store  *Store
	ctx    context.Context
	cancel context.CancelFunc
	safe   ID

	unplanned []Extent
	segment   Segment // of the window planned last
	ahead     []*fetch
	current   *fetch
	err       error
	slow      []ID // backends that Preflight has given up asking
}

type fetch struct {
	window  // the one in use
	rest    []window
	budget  *memory.Budget
	charged int64
	err     error
	done    chan struct{}
}

// NewReader reads extents in order. The caller keeps them pinned.
func (s *Store) NewReader(ctx context.Context, safe ID, extents []Extent) *Reader {
	ctx, cancel := context.WithCancel(ctx)
	return &Reader{store: s, ctx: ctx, cancel: cancel, safe: safe, unplanned: slices.Clone(extents)}
}

// ReadThrough fails unless the backends themselves, and not the cache, can give some pinned extents.
func (s *Store) ReadThrough(ctx context.Context, safe ID, extents []Extent) error {
	r := s.NewReader(context.WithValue(ctx, pastCache{}, true), safe, extents)
	defer r.Close()
	_, err := io.Copy(io.Discard, r)
	return err
}

// pastCache is the context key of a read that the cache must not answer.
type pastCache struct{}

// Read returns only bytes that match their shard's root.
func (r *Reader) Read(p []byte) (int, error) {
	if err := r.fill(); err != nil {
		return 0, err
	}
	n := copy(p, r.current.bytes)
	r.current.bytes = r.current.bytes[n:]
	return n, nil
}

// Next returns as many bytes as scratch is long. It copies them there only if
// they lie in two windows; otherwise they last until the next call.
func (r *Reader) Next(scratch []byte) ([]byte, error) {
	if err := r.fill(); err != nil {
		return nil, err
	}
	if window := r.current.bytes; len(window) >= len(scratch) {
		r.current.bytes = window[len(scratch):]
		return window[:len(scratch)], nil
	}
	_, err := io.ReadFull(r, scratch)
	return scratch, err
}

func (r *Reader) fill() error {
	for r.current == nil || len(r.current.bytes) == 0 {
		if r.err == nil {
			r.err = r.advance()
		}
		if r.err != nil {
			return r.err
		}
	}
	return nil
}

// Close ends the fetches and lets go of their memory.
func (r *Reader) Close() error {
	r.cancel()
	r.release(r.current)
	for _, f := range r.ahead {
		<-f.done
		r.release(f)
	}
	r.current, r.ahead, r.err = nil, nil, io.ErrClosedPipe
	return nil
}

func (r *Reader) release(f *fetch) {
	if f == nil {
		return
	}
	for _, w := range append(f.rest, f.window) {
		r.store.buffers.Put(w.buffer)
	}
	f.budget.Give(f.charged)
}

func (r *Reader) advance() error {
	if f := r.current; f != nil && len(f.rest) > 0 {
		r.store.buffers.Put(f.buffer)
		f.window, f.rest = f.rest[0], f.rest[1:]
		return nil
	}
	r.release(r.current)
	r.current = nil
	for len(r.ahead) < maxAhead && len(r.unplanned) > 0 {
		started, err := r.startNext()
		if err != nil {
			return err
		}
		if !started {
			break
		}
	}
	if len(r.ahead) == 0 {
		return io.EOF
	}
	r.current, r.ahead = r.ahead[0], r.ahead[1:]
	<-r.current.done
	return r.current.err
}

// startNext begins to fetch one window, which stays within one shard of the
// preferred layout, or a stripe.
func (r *Reader) startNext() (started bool, err error) {
	next := &r.unplanned[0]
	if r.segment.ID != next.Segment || !next.within(r.segment.Size) {
		if r.segment, err = r.store.segmentOf(r.ctx, r.safe, *next); err != nil {
			return false, err
		}
	}
	v, segment, offset := r.store.view(), r.segment, next.Offset
	layout := v.byPreference(segment)[0]
	size := segment.pieceSize(layout)
	inPiece, limit := offset%size, int64(remoteWindow)
	if v.backend(layout.Shards[offset/size].Backend).Kind == kindLocal {
		limit = localWindow
	}
	length, room := min(next.Length, size-inPiece, limit-inPiece%limit), readAhead*limit
	for _, f := range r.ahead {
		room -= f.charged
	}
	if room < length && len(r.ahead) > 0 {
		return false, nil
	}

	f := &fetch{done: make(chan struct{}), budget: r.store.reading}
	stripe := v.wantsStripe(segment, layout, *next) && r.takeForStripe(f, size*int64(layout.Code.width()))
	switch {
	case stripe:
		length = next.Length
	case f.budget.TryTake(length):
		f.charged = length
	case len(r.ahead) > 0:
		return false, nil
	default:
		length = min(length, smallWindow-inPiece%smallWindow)
	}
	go func() {
		defer close(f.done)
		if stripe {
			if f.rest, f.err = r.store.readStripe(r.ctx, v, segment, layout, offset, length); f.err == nil {
				return
			}
		}
		f.window, f.err = r.store.readSegment(r.ctx, segment, offset, length)
	}()
	r.ahead = append(r.ahead, f)
	if next.Offset, next.Length = offset+length, next.Length-length; next.Length == 0 {
		r.unplanned = r.unplanned[1:]
	}
	return true, nil
}

// wantsStripe says whether an extent is longer than a piece, and has one that must be rebuilt.
func (v *view) wantsStripe(segment Segment, layout Layout, extent Extent) bool {
	size := segment.pieceSize(layout)
	if extent.Length <= size {
		return false
	}
	slow := v.slowShards(layout, size)
	for i := extent.Offset / size; i*size < extent.Offset+extent.Length; i++ {
		if slow[i] || !v.sound(layout.Shards[i]) {
			return true
		}
	}
	return false
}

// takeForStripe borrows from the writers if need be, who have the spool to fall back on.
func (r *Reader) takeForStripe(f *fetch, size int64) bool {
	for _, budget := range []*memory.Budget{r.store.reading, r.store.filling} {
		if budget.Holds(size) && budget.TryTake(size) {
			f.budget, f.charged = budget, size
			return true
		}
	}
	return false
}

func (s *Store) segmentOf(ctx context.Context, safe ID, extent Extent) (Segment, error) {
	segment, err := s.catalog.Segment(ctx, safe, extent.Segment)
	if errors.Is(err, ErrNoSegment) || err == nil && !extent.within(segment.Size) {
		return Segment{}, fmt.Errorf("%w: the log does not say where segment %v lies", ErrLost, extent.Segment)
	}
	return segment, err
}
