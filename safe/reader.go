package safe

import (
	"io"

	"github.com/p2cstore/p2cstore/safe/internal/record"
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
