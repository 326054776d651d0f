package safe

import (
	"bytes"
	"errors"
	"fmt"
	"io"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// A Reader returns an object's bytes, each frame only once it has been
// authenticated. Damage past tolerance is an error, never an early io.EOF.
type Reader struct {
	safe        *Safe
	version     record.Version
	object      Object
	customerKey []byte
	length      int64

	pinned pinnedSpans
	sealed *replica.Reader
	spans  []span       // what is left
	frames *seal.Frames // of the first of them
	buffer *frameBuffer
	plain  []byte // opened, and not yet returned
	served int64
	err    error
}

// Object describes the version that is being read.
func (r *Reader) Object() Object { return r.object }

// Prime fetches the first bytes, and checks that the shards after them are in
// reach. Call it before promising a client the body.
func (r *Reader) Prime() error {
	if r.buffer == nil && r.err == nil {
		r.err = r.sealed.Preflight()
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
	n := copy(p, r.plain)
	r.plain = r.plain[n:]
	return n, nil
}

// WriteTo writes the rest to w.
func (r *Reader) WriteTo(w io.Writer) (written int64, err error) {
	for {
		if err := r.fill(); err == io.EOF { //nolint:errorlint // It is fill's own.
			return written, nil
		} else if err != nil {
			return written, err
		}
		n, err := w.Write(r.plain)
		if r.plain, written = r.plain[n:], written+int64(n); err != nil {
			return written, err
		}
	}
}

// Close lets go of the object's segments.
func (r *Reader) Close() error {
	err := r.sealed.Close()
	r.pinned.release()
	if r.buffer != nil {
		r.safe.store.frames.Put(r.buffer)
	}
	r.buffer, r.plain, r.err = nil, nil, io.ErrClosedPipe
	return err
}

func (r *Reader) fill() error {
	if len(r.plain) > 0 {
		return nil
	}
	if r.err == nil {
		r.err = r.openFrame()
	}
	return r.err
}

func (r *Reader) openFrame() (err error) {
	if len(r.spans) == 0 {
		if r.served != r.length {
			return errNoContent
		}
		return io.EOF
	}
	sp := &r.spans[0]
	if r.frames == nil {
		if r.frames, err = r.safe.openFrames(sp.slice, r.customerKey); err != nil {
			return err
		}
	}
	if r.buffer == nil {
		r.buffer = r.safe.store.frames.Get().(*frameBuffer)
	}
	r.safe.store.noteRequest()

	number := sp.from / seal.FrameSize
	start := number * seal.FrameSize
	source := io.Reader(r.sealed)
	if len(sp.slice.Inline) > 0 {
		source = bytes.NewReader(sp.slice.Inline)
	}
	plain, err := readFrame(source, r.buffer.sealed[:], r.frames, sp.slice.Size, number)
	if err != nil {
		return err
	}
	r.plain = plain[sp.from-start : min(int64(len(plain)), sp.to-start)]
	r.served += int64(len(r.plain))
	if sp.from += int64(len(r.plain)); sp.from == sp.to {
		r.spans, r.frames = r.spans[1:], nil
	}
	return nil
}

// readFrame reads one frame of a content of that size, and opens it in buffer.
func readFrame(source io.Reader, buffer []byte, frames *seal.Frames, size, number int64) ([]byte, error) {
	frame := buffer[:min(seal.FrameSize, size-number*seal.FrameSize)+seal.TagSize]
	if _, err := io.ReadFull(source, frame); errors.Is(err, io.EOF) {
		return nil, errNoContent
	} else if err != nil {
		return nil, err
	}
	plain, err := frames.Open(frame, number, number == seal.FrameCount(size)-1)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", replica.ErrLost, err)
	}
	return plain, nil
}
