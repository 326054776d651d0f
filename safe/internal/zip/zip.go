// Package zip compresses a content in blocks, so that a range can be read
// without all that comes before it.
package zip

import (
	"encoding/binary"
	"errors"
	"sync"

	"github.com/klauspost/compress/zstd"

	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// A block is a header and one frame's worth of plaintext, as a zstd frame or,
// if that would be no shorter, as it is. The header is its length, and rawBit.
const (
	blockSize  = seal.FrameSize
	headerSize = 4
	rawBit     = 1 << 31

	firstStride = 4 * blockSize
	maxMarks    = 256
)

// ErrMalformed means that the blocks are not what a Writer makes.
var ErrMalformed = errors.New("compressed content is malformed")

// A Codec is shared by all who compress. The zero value is ready.
type Codec struct {
	once    sync.Once
	encoder *zstd.Encoder
	decoder *zstd.Decoder
}

func (c *Codec) start() {
	c.once.Do(func() { // They fail only on a bad option, and start no goroutine when used by the block.
		c.encoder, _ = zstd.NewWriter(nil, zstd.WithEncoderCRC(false), zstd.WithWindowSize(blockSize))
		c.decoder, _ = zstd.NewReader(nil, zstd.WithDecoderMaxMemory(2*blockSize), zstd.WithDecodeAllCapLimit(true))
	})
}

// MaxSize returns the most that size bytes become.
func MaxSize(size int64) int64 { return size + seal.FrameCount(size)*headerSize }

// A Writer turns blocks of plaintext into frames.
type Writer struct {
	codec   *Codec
	emit    func(frame []byte, last bool) error
	pending []byte
	written int64
	zip     record.Zip
}

// NewWriter hands its frames to emit, which must not keep them.
func (c *Codec) NewWriter(emit func(frame []byte, last bool) error) *Writer {
	c.start()
	return &Writer{codec: c, emit: emit, zip: record.Zip{Stride: firstStride}}
}

// Write takes a full block, or the last.
func (w *Writer) Write(plain []byte, last bool) error {
	if w.zip.Size > 0 && w.zip.Size%w.zip.Stride == 0 {
		w.mark()
	}
	start := len(w.pending)
	w.pending = w.codec.encoder.EncodeAll(plain, append(w.pending, make([]byte, headerSize)...))
	header := uint32(len(w.pending) - start - headerSize)
	if int(header) >= len(plain) {
		w.pending, header = append(w.pending[:start+headerSize], plain...), rawBit|uint32(len(plain))
	}
	binary.BigEndian.PutUint32(w.pending[start:], header)
	w.written, w.zip.Size = w.written+int64(len(w.pending)-start), w.zip.Size+int64(len(plain))

	rest := w.pending
	for ; len(rest) > seal.FrameSize; rest = rest[seal.FrameSize:] {
		if err := w.emit(rest[:seal.FrameSize], false); err != nil {
			return err
		}
	}
	if w.pending = append(w.pending[:0], rest...); last {
		return w.emit(w.pending, true)
	}
	return nil
}

// mark notes where the next block lies, and keeps every other mark once they are too many.
func (w *Writer) mark() {
	if w.zip.Marks = append(w.zip.Marks, w.written); len(w.zip.Marks) < maxMarks {
		return
	}
	for i := range maxMarks / 2 {
		w.zip.Marks[i] = w.zip.Marks[2*i+1]
	}
	w.zip.Marks, w.zip.Stride = w.zip.Marks[:maxMarks/2], 2*w.zip.Stride
}

// Zip returns what a reader needs.
func (w *Writer) Zip() *record.Zip { return &w.zip }

// Range returns which of a content's size bytes hold a range of its plaintext.
func Range(z record.Zip, size, from, to int64) (start, end int64) {
	if i := from / z.Stride; i > 0 {
		start = z.Marks[i-1]
	}
	if i := (to - 1) / z.Stride; i < int64(len(z.Marks)) {
		return start, z.Marks[i]
	}
	return start, size
}

// A Reader turns what Range names back into plaintext.
type Reader struct {
	codec          *Codec
	more           func() ([]byte, error)
	size, at, from int64
	unread         []byte
	block, plain   []byte
}

// NewReader reads the plaintext from an offset on. more gives the next bytes of the Range.
func (c *Codec) NewReader(z record.Zip, from int64, more func() ([]byte, error)) *Reader {
	c.start()
	return &Reader{codec: c, more: more, size: z.Size, at: from / z.Stride * z.Stride, from: from}
}

// Next returns the next block, which lasts until the call after. It is never empty.
func (r *Reader) Next() ([]byte, error) {
	for {
		want := min(blockSize, r.size-r.at)
		if err := r.read(headerSize); err != nil {
			return nil, err
		}
		header := binary.BigEndian.Uint32(r.block)
		if length := int64(header &^ rawBit); want <= 0 || length > want {
			return nil, ErrMalformed
		} else if err := r.read(int(length)); err != nil {
			return nil, err
		}
		skip := r.from - r.at
		if r.at += want; skip >= want {
			continue
		}
		plain, err := r.block, error(nil)
		if header&rawBit == 0 {
			if r.plain == nil {
				r.plain = make([]byte, blockSize)
			}
			plain, err = r.codec.decoder.DecodeAll(r.block, r.plain[:0])
		}
		if err != nil || int64(len(plain)) != want {
			return nil, ErrMalformed
		}
		return plain[max(0, skip):], nil
	}
}

func (r *Reader) read(n int) (err error) {
	for r.block = r.block[:0]; len(r.block) < n; {
		if len(r.unread) == 0 {
			if r.unread, err = r.more(); err != nil {
				return err
			}
		}
		take := min(n-len(r.block), len(r.unread))
		r.block, r.unread = append(r.block, r.unread[:take]...), r.unread[take:]
	}
	return nil
}
