package safe

import (
	"context"
	"errors"
	"io"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// How many segments of a whole object are checked before its first byte.
const preflightSegments = 16

// A Reader returns an object's bytes, each frame only once it has been
// authenticated. Damage past tolerance is an error, never an early io.EOF.
type Reader struct {
	lane    *Safe
	version record.Version
	object  Object
	length  int64

	pinned pinnedSpans
	sealed sealedReader
	plain  plainReader
	served int64
}

// newReader reads spans from the extents that hold their frames. It pins nothing.
func (s *Safe) newReader(ctx context.Context, spans []span, extents []replica.Extent, customerKey []byte) *Reader {
	r := &Reader{lane: s, pinned: pinnedSpans{release: func() {}}}
	r.sealed.Reader = s.store.replica.NewReader(ctx, s.laneID, extents)
	r.plain = plainReader{sealed: &r.sealed, codec: s.store.codec, spans: spans, open: func(slice record.Slice) (*seal.Frames, error) {
		return s.openFrames(slice, customerKey)
	}}
	return r
}

// Object describes the version that is being read.
func (r *Reader) Object() Object { return r.object }

// Prime fetches the first bytes, and checks that the shards after them are in
// reach. Call it before promising a client the body.
func (r *Reader) Prime() error {
	if r.plain.buffer == nil && r.plain.err == nil {
		segments := preflightSegments
		if r.length < r.object.Size {
			segments = 1 // A seek must not cost more in a long object than in a short one.
		}
		r.plain.err = r.sealed.Preflight(segments)
	}
	if err := r.fill(); err != io.EOF { //nolint:errorlint // It is fill's own.
		return err
	}
	return nil
}

func (r *Reader) Read(p []byte) (int, error) {
	if err := r.fill(); err != nil {
		return 0, err
	}
	n, err := r.plain.Read(p)
	r.served += int64(n)
	return n, err
}

// WriteTo writes the rest to w.
func (r *Reader) WriteTo(w io.Writer) (written int64, err error) {
	for {
		if err := r.fill(); err == io.EOF { //nolint:errorlint // It is fill's own.
			return written, nil
		} else if err != nil {
			return written, err
		}
		n, err := w.Write(r.plain.plain)
		if r.plain.plain, r.served, written = r.plain.plain[n:], r.served+int64(n), written+int64(n); err != nil {
			return written, err
		}
	}
}

// Close lets go of the object's segments.
func (r *Reader) Close() error {
	err := r.sealed.Close()
	r.pinned.release()
	if r.plain.buffer != nil {
		r.lane.store.frames.Put(r.plain.buffer)
	}
	r.plain = plainReader{err: io.ErrClosedPipe}
	return err
}

func (r *Reader) fill() error {
	store := r.lane.store
	if r.plain.buffer == nil && r.plain.err == nil {
		r.plain.buffer = store.frames.Get().(*frameBuffer)
	}
	store.noteRequest()
	err := r.plain.fill()
	if err == io.EOF && r.served != r.length { //nolint:errorlint // It is fill's own.
		return errNoContent
	}
	return err
}

// A sealedReader reads the frames of the spans that were pinned first, and then of the rest, if there is one.
type sealedReader struct {
	*replica.Reader
	rest   *laterSpans
	inRest bool
}

func (r *sealedReader) Next(scratch []byte) ([]byte, error) {
	frame, err := r.Reader.Next(scratch)
	if r.rest == nil || r.inRest || !errors.Is(err, io.EOF) {
		return frame, err
	}
	if <-r.rest.done; r.rest.err != nil {
		return nil, r.rest.err
	}
	_ = r.Reader.Close()
	r.Reader, r.inRest = r.rest.open(), true
	return r.Reader.Next(scratch)
}

func (r *sealedReader) Close() error {
	if r.rest != nil {
		defer r.rest.close()
	}
	return r.Reader.Close()
}
