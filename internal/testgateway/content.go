package testgateway

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
)

// ErrWrongBody means that a reader gave bytes that are not the content's, or
// ended early with no error.
var ErrWrongBody = errors.New("wrong body")

// Content is incompressible bytes that can be made again instead of kept.
type Content struct {
	Seed uint64
	Size int64
}

// ReadAt implements io.ReaderAt. The bytes are a key stream, which is quick to make from any offset.
func (c Content) ReadAt(p []byte, offset int64) (n int, err error) {
	if left := max(0, c.Size-offset); left < int64(len(p)) {
		p, err = p[:left], io.EOF
	}
	var key, counter, skipped [aes.BlockSize]byte
	binary.BigEndian.PutUint64(key[:], c.Seed)
	binary.BigEndian.PutUint64(counter[8:], uint64(offset/aes.BlockSize))
	block, _ := aes.NewCipher(key[:]) // It fails only on a key of another size.
	stream := cipher.NewCTR(block, counter[:])
	stream.XORKeyStream(skipped[:], skipped[:offset%aes.BlockSize])
	clear(p)
	stream.XORKeyStream(p, p)
	return len(p), err
}

// Reader returns the bytes from the start.
func (c Content) Reader() io.Reader { return io.NewSectionReader(c, 0, c.Size) }

// Bytes returns all of the bytes.
func (c Content) Bytes() []byte {
	data := make([]byte, c.Size)
	_, _ = c.ReadAt(data, 0) // They are all there.
	return data
}

// Check reads body to its end. It returns ErrWrongBody, or else the reader's
// own error if every byte before that was right.
func (c Content) Check(body io.Reader) error {
	source, step := c.Reader(), min(c.Size+1, 256<<10)
	got, want := make([]byte, step), make([]byte, step)
	for offset := int64(0); ; {
		n, err := body.Read(got)
		if expected, _ := io.ReadFull(source, want[:n]); !bytes.Equal(got[:n], want[:expected]) {
			return fmt.Errorf("%w: it differs within %d bytes of offset %d", ErrWrongBody, n, offset)
		}
		switch offset += int64(n); {
		case err == nil:
		case !errors.Is(err, io.EOF):
			return fmt.Errorf("after %d right bytes: %w", offset, err)
		case offset < c.Size:
			return fmt.Errorf("%w: it ends at %d of %d bytes", ErrWrongBody, offset, c.Size)
		default:
			return nil
		}
	}
}
