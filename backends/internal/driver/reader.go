package driver

import (
	"errors"
	"io"
	"sync"

	"github.com/p2cstore/p2cstore/backends"
)

var errTakenBack = errors.New("the put has ended")

// A Loan lends a blob to a library that may go on reading after its call has
// returned, as an HTTP transport does when the answer comes early.
type Loan struct {
	size int64

	mu    sync.Mutex
	blob  backends.Blob
	ended bool
}

// Lend starts a Loan, which the caller must End.
func Lend(blob backends.Blob) *Loan { return &Loan{size: blob.Size(), blob: blob} }

// Reader returns a new reader of the whole blob.
func (l *Loan) Reader() *io.SectionReader { return io.NewSectionReader(l, 0, l.size) }

// ReadAt implements io.ReaderAt.
func (l *Loan) ReadAt(dst []byte, offset int64) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ended {
		return 0, errTakenBack
	}
	n := 0
	for _, piece := range l.blob {
		skip := min(offset, int64(len(piece)))
		offset -= skip
		if n += copy(dst[n:], piece[skip:]); n == len(dst) {
			return n, nil
		}
	}
	return n, io.EOF
}

// End takes the blob back: once it returns, nothing reads it.
func (l *Loan) End() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.ended, l.blob = true, nil
}
