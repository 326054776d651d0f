package safe

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/p2cstore/p2cstore/internal/pause"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

const (
	// A range starts to flow once this many of its parts are pinned.
	firstSpans = 4
	// Its first bytes get the processors for this long before the rest is. Many a seek ends sooner.
	headStart = 2 * time.Millisecond
)

// pinnedSpans is the ciphertext of some spans, safe from collection until release.
type pinnedSpans struct {
	extents  []replica.Extent // exactly the spans' frames, in order
	contents []record.Content // those that the spans cover whole
	release  func()
}

func (s *Safe) pin(ctx context.Context, spans []span) (pinnedSpans, error) {
	s.pinning.RLock()
	defer s.pinning.RUnlock()
	return s.pinWith(spans, func(content replica.ID, from, to int64) ([]index.ContentExtent, error) {
		return read(ctx, s, func(v index.View) ([]index.ContentExtent, error) { return v.ContentExtents(ctx, content, from, to) })
	})
}

// pinWith is called with s.pinning held.
func (s *Safe) pinWith(spans []span, piecesOf func(content replica.ID, from, to int64) ([]index.ContentExtent, error)) (pinnedSpans, error) {
	var p pinnedSpans
	for _, sp := range spans {
		if len(sp.slice.Inline) > 0 {
			continue
		}
		from, to := sp.sealedRange()
		pieces, err := piecesOf(sp.slice.Content, from, to)
		if err != nil {
			return p, err
		}
		first, at := len(p.extents), from
		for _, piece := range pieces {
			skip := at - piece.Position
			if n := min(piece.Extent.Length-skip, to-at); skip >= 0 && n > 0 {
				p.extents = append(p.extents, replica.Extent{Segment: piece.Extent.Segment, Offset: piece.Extent.Offset + skip, Length: n})
				at += n
			}
		}
		if at != to {
			return p, errNoContent
		}
		if to-from == seal.SealedSize(sp.slice.Size) {
			p.contents = append(p.contents, record.Content{ID: sp.slice.Content, Extents: p.extents[first:len(p.extents):len(p.extents)]})
		}
	}
	p.release = s.store.replica.Pin(p.extents)
	return p, nil
}

// pinForRead is pin, but leaves most of a range over many parts to be pinned
// while its first bytes are read. All comes from one state of the index, and
// collection waits for it, so the read outlives a deletion like any other.
func (s *Safe) pinForRead(ctx context.Context, version record.Version, spans []span, length int64) (pinnedSpans, *laterSpans, error) {
	if length == version.Info.Size || len(spans) <= 2*firstSpans {
		pinned, err := s.pin(ctx, spans)
		return pinned, nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	rest := &laterSpans{cancel: cancel, done: make(chan struct{})}
	rest.open = func() *replica.Reader { return s.store.replica.NewReader(ctx, s.laneID, rest.pinned.extents) }
	first := make(chan pinnedSpans, 1)
	head, tail := spans[:firstSpans], slices.Clone(spans[firstSpans:]) // The reader changes its spans as it goes.
	go func() {
		defer close(rest.done)
		defer close(first)
		s.pinning.RLock()
		defer s.pinning.RUnlock()
		rest.pinned, rest.err = readTogether(ctx, s, func(v index.View) (pinnedSpans, error) {
			piecesOf := func(content replica.ID, from, to int64) ([]index.ContentExtent, error) {
				pieces, err := v.ContentExtents(ctx, content, from, to)
				return pieces, cmp.Or(err, ctx.Err())
			}
			if there, err := v.HasVersion(ctx, version.Key); !there {
				return pinnedSpans{}, cmp.Or(err, errNoContent)
			}
			pinned, err := s.pinWith(head, piecesOf)
			if err != nil {
				return pinned, err
			}
			first <- pinned
			pause.For(ctx, headStart)
			return s.pinWith(tail, piecesOf)
		})
	}()
	pinned, ok := <-first
	if !ok {
		rest.close()
		return pinned, nil, rest.err
	}
	return pinned, rest, nil
}

// laterSpans are being pinned until done is closed.
type laterSpans struct {
	cancel func()
	open   func() *replica.Reader
	done   chan struct{}
	pinned pinnedSpans
	err    error
}

func (l *laterSpans) close() {
	l.cancel()
	if <-l.done; l.pinned.release != nil {
		l.pinned.release()
	}
}

// awaitPinning returns once whoever has looked up a segment so far has pinned it.
func (s *Safe) awaitPinning() {
	s.pinning.Lock()
	defer s.pinning.Unlock()
}

// cutExtents returns a range of the bytes that some extents make together.
func cutExtents(extents []replica.Extent, offset, length int64) (cut []replica.Extent) {
	for _, e := range extents {
		if n := min(e.Length-offset, length); n > 0 {
			cut, length = append(cut, replica.Extent{Segment: e.Segment, Offset: e.Offset + offset, Length: n}), length-n
		}
		if offset = max(0, offset-e.Length); length == 0 {
			break
		}
	}
	return cut
}
