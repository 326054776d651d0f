package safe

import (
	"context"
	"errors"
	"fmt"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// GetOptions choose what to read.
type GetOptions struct {
	Version     string // "" is the latest
	CustomerKey []byte
	// Range sees the version that will be read, even a delete marker, and
	// returns which bytes to read or why not. It is called again if that
	// version is replaced at the same instant. nil reads everything.
	Range func(Object) (offset, length int64, err error)
}

var errNoContent = fmt.Errorf("%w: the log does not say where the object's content lies", replica.ErrLost)

// Get opens an object. What it reads stays readable until Close, even if the
// object is deleted meanwhile.
func (s *Safe) Get(ctx context.Context, name string, o GetOptions) (*Reader, error) {
	return s.open(ctx, name, o, true)
}

func (s *Safe) open(ctx context.Context, name string, o GetOptions, needsKey bool) (*Reader, error) {
	var vanished replica.ID
	for {
		version, object, err := s.find(ctx, name, o.Version)
		if err != nil {
			return nil, err
		}
		offset, length := int64(0), object.Size
		if o.Range != nil {
			if offset, length, err = o.Range(object); err != nil {
				return nil, err
			}
		}
		if object.DeleteMarker {
			return nil, ErrNotFound
		}
		if offset < 0 || length < 0 || length > object.Size-offset {
			return nil, fmt.Errorf("%d bytes from %d on lie outside the object's %d", length, offset, object.Size)
		}
		if err := checkKey(object.keyCheck, o.CustomerKey); err != nil && needsKey {
			return nil, err
		}
		spans := planRead(version.Body.Slices, offset, length)
		lane, err := s.laneOf(version)
		if err != nil {
			return nil, err
		}
		pinned, err := lane.pin(ctx, spans)
		if errors.Is(err, errNoContent) && vanished != version.Key.ID {
			vanished = version.Key.ID // Replaced between the two look-ups, unless it is there again.
			continue
		}
		if err != nil {
			return nil, err
		}
		r := &Reader{lane: lane, version: version, object: object, length: length, pinned: pinned, sealed: s.store.replica.NewReader(ctx, lane.id, pinned.extents)}
		r.plain = plainReader{sealed: r.sealed, codec: s.store.codec, spans: spans, open: func(slice record.Slice) (*seal.Frames, error) {
			return s.openFrames(slice, o.CustomerKey)
		}}
		return r, nil
	}
}

// pinnedSpans is the ciphertext of some spans, safe from collection until release.
type pinnedSpans struct {
	extents  []replica.Extent // exactly the spans' frames, in order
	contents []record.Content // those that the spans cover whole
	release  func()
}

func (s *Safe) pin(ctx context.Context, spans []span) (pinnedSpans, error) {
	s.pinning.RLock()
	defer s.pinning.RUnlock()
	var p pinnedSpans
	for _, sp := range spans {
		if len(sp.slice.Inline) > 0 {
			continue
		}
		from, to := sp.sealedRange()
		pieces, err := read(ctx, s, func(v index.View) ([]index.Piece, error) { return v.Pieces(ctx, sp.slice.Content, from, to) })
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

// Locate says where each of a version's shards lies, and asks whether it is
// still there. An object that rides in the log has none.
func (s *Safe) Locate(ctx context.Context, name, version string) ([]replica.SegmentReport, error) {
	r, err := s.open(ctx, name, GetOptions{Version: version}, false)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	return r.lane.locate(ctx, r.pinned.extents)
}

func (s *Safe) locate(ctx context.Context, extents []replica.Extent) ([]replica.SegmentReport, error) {
	reports, seen := []replica.SegmentReport{}, map[replica.ID]bool{}
	for _, extent := range extents {
		if seen[extent.Segment] {
			continue
		}
		report, err := s.store.replica.Locate(ctx, s.id, extent)
		if err != nil {
			return nil, err
		}
		reports, seen[extent.Segment] = append(reports, report), true
	}
	return reports, nil
}
