package replica

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
)

const (
	localWindow  = 1 << 20
	remoteWindow = 4 << 20
	// A reader may always hold this much, whatever is left of the budget.
	smallWindow = 128 << 10
	readAhead   = 4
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
	window
	charged int64
	err     error
	done    chan struct{}
}

// NewReader reads extents in order. The caller keeps them pinned.
func (s *Store) NewReader(ctx context.Context, safe ID, extents []Extent) *Reader {
	ctx, cancel := context.WithCancel(ctx)
	return &Reader{store: s, ctx: ctx, cancel: cancel, safe: safe, unplanned: slices.Clone(extents)}
}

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
	if f != nil {
		r.store.buffers.Put(f.buffer)
		r.store.reading.Give(f.charged)
	}
}

func (r *Reader) advance() error {
	r.release(r.current)
	r.current = nil
	for len(r.ahead) < readAhead && len(r.unplanned) > 0 {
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
// preferred layout.
func (r *Reader) startNext() (started bool, err error) {
	next := &r.unplanned[0]
	if r.segment.ID != next.Segment || !next.within(r.segment.Size) {
		if r.segment, err = r.store.segmentOf(r.ctx, r.safe, *next); err != nil {
			return false, err
		}
	}
	v := r.store.view()
	layout := v.byPreference(r.segment)[0]
	size := r.segment.pieceSize(layout)
	inPiece, limit := next.Offset%size, int64(remoteWindow)
	if v.member(layout.Shards[next.Offset/size].Backend).Kind == kindLocal {
		limit = localWindow
	}
	length := min(next.Length, size-inPiece, limit-inPiece%limit)

	f := &fetch{done: make(chan struct{})}
	switch {
	case r.store.reading.TryTake(length):
		f.charged = length
	case len(r.ahead) > 0:
		return false, nil
	default:
		length = min(length, smallWindow-inPiece%smallWindow)
	}
	go func(segment Segment, offset int64) {
		defer close(f.done)
		f.window, f.err = r.store.readSegment(r.ctx, segment, offset, length)
	}(r.segment, next.Offset)
	r.ahead = append(r.ahead, f)
	if next.Offset, next.Length = next.Offset+length, next.Length-length; next.Length == 0 {
		r.unplanned = r.unplanned[1:]
	}
	return true, nil
}

func (s *Store) segmentOf(ctx context.Context, safe ID, extent Extent) (Segment, error) {
	segment, err := s.catalog.Segment(ctx, safe, extent.Segment)
	if errors.Is(err, ErrNoSegment) || err == nil && !extent.within(segment.Size) {
		return Segment{}, fmt.Errorf("%w: the log does not say where segment %v lies", ErrLost, extent.Segment)
	}
	return segment, err
}

// How many of a read's segments Preflight looks at.
const preflightSegments = 16

// Preflight fails a long read at its start, while the client can still be told
// why, if one of its first segments lacks the shards. It trusts what is known
// of remote backends, and asks local ones.
func (r *Reader) Preflight() error {
	var total int64
	for _, extent := range r.unplanned {
		total += extent.Length
	}
	if total <= smallWindow {
		return nil
	}
	for _, extent := range r.unplanned[:min(len(r.unplanned), preflightSegments)] {
		segment, err := r.store.segmentOf(r.ctx, r.safe, extent)
		if err != nil {
			return err
		}
		if err := r.preflight(segment, extent); err != nil {
			return err
		}
	}
	return nil
}

// preflight reads a byte of each piece that is in doubt.
func (r *Reader) preflight(segment Segment, extent Extent) error {
	v := r.store.view()
	layout := v.byPreference(segment)[0]
	size := segment.pieceSize(layout)
	for at := extent.Offset; at < extent.Offset+extent.Length; at += size - at%size {
		shard := segment.held(layout, int(at/size))
		m := v.member(shard.Backend)
		if v.sound(shard.Shard) && (m.Kind != kindLocal || !r.seemsMissing(m, shard)) {
			continue
		}
		if m.Kind != kindLocal && v.tolerance(segment.Layouts, v.sound) >= 0 {
			continue
		}
		w, err := r.store.readSegment(r.ctx, segment, at, 1)
		if err != nil {
			return err
		}
		r.store.buffers.Put(w.buffer)
	}
	return nil
}

// seemsMissing does not wait for a slow disk: the read itself will hedge that.
func (r *Reader) seemsMissing(m *member, shard HeldShard) bool {
	if slices.Contains(r.slow, m.ID) {
		return false
	}
	ctx, cancel := context.WithTimeout(r.ctx, 4*minHedge)
	defer cancel()
	err := statShard(ctx, m, shard)
	if ctx.Err() != nil {
		r.slow = append(r.slow, m.ID)
		return false
	}
	return err != nil
}
