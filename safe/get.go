package safe

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/p2cstore/p2cstore/replica"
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
		r := lane.newReader(ctx, spans, pinned.extents, o.CustomerKey)
		r.version, r.object, r.length, r.pinned, r.sealed.rest = version, object, length, pinned, rest
		return r, nil
	}
}

// Load writes the latest version of a name to w. After an error, w may have
// the start of it, but no wrong byte.
func (s *Safe) Load(ctx context.Context, name string, w io.Writer) (Object, error) {
	r, err := s.Get(ctx, name, GetOptions{})
	if err != nil {
		return Object{}, err
	}
	_, err = r.WriteTo(w)
	return r.Object(), errors.Join(err, r.Close())
}
