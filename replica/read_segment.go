package replica

import (
	"context"
	"errors"
	"fmt"

	"github.com/p2cstore/p2cstore/pos"
)

// A window is checked bytes of a segment, inside a pooled buffer.
type window struct{ bytes, buffer []byte }

// readSegment reads a range from whichever layout can give it.
func (s *Store) readSegment(ctx context.Context, segment Segment, offset, length int64) (window, error) {
	w, err := s.readLayouts(ctx, segment, offset, length)
	if err == nil || ctx.Err() != nil {
		return w, err
	}
	// Repair may have moved the shards, or a backend may be back.
	if errors.Is(err, ErrUnavailable) {
		s.Revive(ctx)
	}
	if segment, lookupErr := s.catalog.Segment(ctx, segment.Safe, segment.ID); lookupErr == nil {
		return s.readLayouts(ctx, segment, offset, length)
	}
	return w, err
}

func (s *Store) readLayouts(ctx context.Context, segment Segment, offset, length int64) (window, error) {
	v := s.view()
	return fromAnyLayout(v, segment, func(layout Layout) (window, error) {
		size := segment.pieceSize(layout)
		if offset/size == (offset+length-1)/size {
			return s.readPiece(ctx, v, segment, layout, offset, length)
		}
		joined := s.buffers.Get(length)[:0]
		for at := offset; at < offset+length; at = offset + int64(len(joined)) {
			part, err := s.readPiece(ctx, v, segment, layout, at, min(offset+length-at, size-at%size))
			if err != nil {
				return window{}, err
			}
			joined = append(joined, part.bytes...)
			s.buffers.Put(part.buffer)
		}
		return window{joined, joined}, nil
	})
}

// fromAnyLayout calls a segment lost only if every layout is.
func fromAnyLayout(v *view, segment Segment, read func(Layout) (window, error)) (window, error) {
	var failure error
	for _, layout := range v.byPreference(segment) {
		w, err := read(layout)
		if err == nil {
			return w, nil
		}
		if failure == nil || errors.Is(failure, ErrLost) {
			failure = err
		}
	}
	return window{}, failure
}

// readPiece reads a range of the segment that lies within one data piece.
func (s *Store) readPiece(ctx context.Context, v *view, segment Segment, layout Layout, offset, length int64) (window, error) {
	size := segment.pieceSize(layout)
	index, start := int(offset/size), offset%size
	from := start / pos.LeafSize * pos.LeafSize
	to := min(size, (start+length+pos.LeafSize-1)/pos.LeafSize*pos.LeafSize)
	pieces, err := gathering{s, v, segment, layout, from, to - from, index, false}.run(ctx)
	if err != nil {
		return window{}, err
	}
	if pieces[index] == nil {
		wanted := make([]bool, layout.Code.K)
		wanted[index], pieces[index] = true, s.buffers.Get(to - from)[:0]
		if err := s.codecs.Rebuild(pieces, layout.Code.K, wanted); err != nil {
			return window{}, fmt.Errorf("rebuilding a shard: %w", err)
		}
	}
	buffer := pieces[index]
	pieces[index] = nil
	s.recycle(pieces)
	return window{buffer[start-from:][:length], buffer}, nil
}

// readStripe reads a long range from k whole shards. That is less than rebuilding
// a piece from k ranges, and then reading the pieces beside it again.
func (s *Store) readStripe(ctx context.Context, v *view, segment Segment, layout Layout, offset, length int64) ([]window, error) {
	k, size := layout.Code.K, segment.pieceSize(layout)
	pieces, err := gathering{s, v, segment, layout, 0, size, anyK, false}.run(ctx)
	if err != nil {
		return nil, err
	}
	first, last, wanted := offset/size, (offset+length-1)/size, make([]bool, k)
	for i := first; i <= last; i++ {
		if pieces[i] == nil {
			wanted[i], pieces[i] = true, s.buffers.Get(size)[:0]
		}
	}
	if err := s.codecs.Rebuild(pieces, k, wanted); err != nil {
		return nil, fmt.Errorf("rebuilding a shard: %w", err)
	}
	var windows []window
	for i := first; i <= last; i++ {
		windows = append(windows, window{pieces[i][max(0, offset-i*size):min(size, offset+length-i*size)], pieces[i]})
		pieces[i] = nil
	}
	s.recycle(pieces)
	return windows, nil
}

// loadSegment reads a whole segment from k shards, into a pooled buffer.
func (s *Store) loadSegment(ctx context.Context, segment Segment) ([]byte, error) {
	v := s.view()
	w, err := fromAnyLayout(v, segment, func(layout Layout) (window, error) {
		k, size := layout.Code.K, segment.pieceSize(layout)
		pieces, err := gathering{s, v, segment, layout, 0, size, anyK, true}.run(ctx)
		if err != nil {
			return window{}, err
		}
		defer s.recycle(pieces)
		data := s.buffers.Get(segment.Size)
		rebuilt, wanted := append([][]byte{}, pieces...), make([]bool, k)
		for i := range int64(k) {
			place := data[i*size : (i+1)*size : (i+1)*size]
			if copy(place, pieces[i]) == 0 {
				rebuilt[i], wanted[i] = place[:0], true
			}
		}
		return window{data, data}, s.codecs.Rebuild(rebuilt, k, wanted)
	})
	return w.bytes, err
}

func (s *Store) recycle(buffers [][]byte) {
	for _, buffer := range buffers {
		s.buffers.Put(buffer)
	}
}
