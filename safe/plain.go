package safe

import (
	"errors"
	"fmt"
	"io"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
	"github.com/p2cstore/p2cstore/safe/internal/zip"
)

// A span is the part of one slice that a read wants, in the content's plaintext.
type span struct {
	slice    *record.Slice // never modified
	from, to int64
}

// framed returns which of the bytes in the content's frames the span needs.
func (sp span) framed() (from, to int64) {
	if z := sp.slice.Zip; z != nil {
		return zip.Range(*z, sp.slice.Size, sp.from, sp.to)
	}
	return sp.from, sp.to
}

// sealedRange returns the ciphertext of the frames that hold the span.
func (sp span) sealedRange() (from, to int64) {
	from, to = sp.framed()
	return from / seal.FrameSize * seal.SealedFrameSize, min(seal.FrameCount(to)*seal.SealedFrameSize, seal.SealedSize(sp.slice.Size))
}

func planRead(slices []record.Slice, offset, length int64) []span {
	var spans []span
	for i := range slices {
		slice := &slices[i]
		if offset >= slice.Length {
			offset -= slice.Length
			continue
		}
		if length == 0 {
			break
		}
		n := min(length, slice.Length-offset)
		spans = append(spans, span{slice, slice.Offset + offset, slice.Offset + offset + n})
		offset, length = 0, length-n
	}
	return spans
}

// A frameSource gives the sealed frames of some spans, in order.
type frameSource interface {
	// Next fills scratch, or returns as many bytes of its own that last until the next call.
	Next(scratch []byte) ([]byte, error)
}

// A plainReader turns spans into plaintext, each frame only once it has been authenticated.
type plainReader struct {
	sealed frameSource
	open   func(record.Slice) (*seal.Frames, error)
	codec  *zip.Codec
	buffer *frameBuffer

	spans   []span       // what is left
	frames  *seal.Frames // of the first of them
	at, end int64        // what is left of its framed bytes
	unzip   *zip.Reader
	plain   []byte // opened, and not yet returned
	err     error
}

func (r *plainReader) Read(p []byte) (int, error) {
	if err := r.fill(); err != nil {
		return 0, err
	}
	n := copy(p, r.plain)
	r.plain = r.plain[n:]
	return n, nil
}

func (r *plainReader) fill() error {
	if len(r.plain) == 0 && r.err == nil {
		r.plain, r.err = r.next()
	}
	return r.err
}

func (r *plainReader) next() (plain []byte, err error) {
	if len(r.spans) == 0 {
		return nil, io.EOF
	}
	sp := &r.spans[0]
	if r.frames == nil {
		if r.frames, err = r.open(*sp.slice); err != nil {
			return nil, err
		}
		if r.at, r.end = sp.framed(); sp.slice.Zip != nil {
			r.unzip = r.codec.NewReader(*sp.slice.Zip, sp.from, r.openFrames)
		}
	}
	if r.unzip == nil {
		plain, err = r.openFrames()
	} else if plain, err = r.unzip.Next(); errors.Is(err, zip.ErrMalformed) {
		err = fmt.Errorf("%w: %w", replica.ErrLost, err)
	}
	if err != nil {
		return nil, err
	}
	plain = plain[:min(int64(len(plain)), sp.to-sp.from)]
	if sp.from += int64(len(plain)); sp.from < sp.to {
		return plain, nil
	}
	// A compressed span may end before the last frame that was fetched for it.
	for r.at < r.end && len(r.spans) > 1 && err == nil {
		_, err = r.openFrames()
	}
	r.spans, r.frames, r.unzip = r.spans[1:], nil, nil
	return plain, err
}

// openFrames opens as many of the span's frames as the buffer holds.
func (r *plainReader) openFrames() ([]byte, error) {
	if r.at == r.end {
		return nil, errNoContent
	}
	slice, opened := r.spans[0].slice, r.buffer[:0]
	skip, want := r.at%seal.FrameSize, r.end-r.at
	for r.at < r.end && cap(opened)-len(opened) >= seal.SealedFrameSize {
		number := r.at / seal.FrameSize
		size := min(seal.FrameSize, slice.Size-number*seal.FrameSize)
		frame, err := slice.Inline, error(nil)
		if len(frame) == 0 {
			if frame, err = r.sealed.Next(opened[len(opened):][:size+seal.TagSize]); errors.Is(err, io.EOF) {
				err = errNoContent
			}
		}
		if err != nil {
			return nil, err
		}
		if opened, err = r.frames.Open(opened, frame, number, number == seal.FrameCount(slice.Size)-1); err != nil {
			return nil, fmt.Errorf("%w: %w", replica.ErrLost, err)
		}
		r.at = min(r.end, number*seal.FrameSize+size)
	}
	return opened[skip:min(int64(len(opened)), skip+want)], nil
}
