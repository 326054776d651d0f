package safe

import (
	"context"
	"errors"
	"fmt"

	"github.com/p2cstore/p2cstore/replica"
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
		pinned, rest, err := lane.pinForRead(ctx, version, spans, length)
		if errors.Is(err, errNoContent) && vanished != version.Key.ID {
			vanished = version.Key.ID // Replaced between the two look-ups, unless it is there again.
			continue
		}
		if err != nil {
			return nil, err
		}
		r := &Reader{lane: lane, version: version, object: object, length: length, pinned: pinned}
		r.sealed = sealedReader{Reader: s.store.replica.NewReader(ctx, lane.id, pinned.extents), rest: rest}
		r.plain = plainReader{sealed: &r.sealed, codec: s.store.codec, spans: spans, open: func(slice record.Slice) (*seal.Frames, error) {
			return s.openFrames(slice, o.CustomerKey)
		}}
		return r, nil
	}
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

// A MirrorState is one of the backends that keep a safe's log.
type MirrorState struct {
	Name   string `json:"name"`
	Online bool   `json:"online"`
}

// Mirrors returns them, by what is known now.
func (s *Safe) Mirrors() (states []MirrorState) {
	set := s.log.Status().Mirrors
	for _, m := range s.store.replica.Mirrors() {
		if set.Has(m.ID) {
			states = append(states, MirrorState{m.Name, m.Online})
		}
	}
	return states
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
