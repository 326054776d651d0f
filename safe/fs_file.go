package safe

import (
	"context"
	"io"
	"io/fs"
	"sync"

	"github.com/p2cstore/p2cstore/replica"
)

// An openFile reads sections of a version, which whole keeps from collection.
type openFile struct {
	ctx   context.Context
	safe  *Safe
	whole *Reader

	// mu is shared among the calls of ReadAt.
	mu     sync.RWMutex
	offset int64
	rest   *Reader // from offset on; nil until it is read
	closed bool
}

func (f *openFile) fail(op string, err error) error {
	if err == nil || err == io.EOF { //nolint:errorlint // Only a bare EOF is a clean end.
		return err
	}
	return pathError(op, f.whole.object.Name, err)
}

func (f *openFile) Stat() (fs.FileInfo, error) {
	return fileInfo{f.whole.object.Name, &f.whole.object}, nil
}

func (f *openFile) Read(p []byte) (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch {
	case f.closed:
		return 0, f.fail("read", fs.ErrClosed)
	case len(p) == 0:
		return 0, nil
	case f.offset >= f.whole.length:
		return 0, io.EOF
	case f.rest == nil:
		f.rest = f.section(f.offset, f.whole.length-f.offset)
	}
	n, err := f.rest.Read(p)
	f.offset += int64(n)
	return n, f.fail("read", err)
}

func (f *openFile) ReadAt(p []byte, offset int64) (int, error) {
	f.mu.RLock()
	defer f.mu.RUnlock()
	switch {
	case f.closed:
		return 0, f.fail("read", fs.ErrClosed)
	case offset < 0:
		return 0, f.fail("read", fs.ErrInvalid)
	}
	length := max(0, min(int64(len(p)), f.whole.length-offset))
	r := f.section(offset, length)
	defer r.Close()
	n, err := io.ReadFull(r, p[:length])
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, f.fail("read", err)
}

func (f *openFile) Seek(offset int64, whence int) (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	switch whence {
	case io.SeekStart:
	case io.SeekCurrent:
		offset += f.offset
	case io.SeekEnd:
		offset += f.whole.length
	default:
		offset = -1
	}
	switch {
	case f.closed:
		return 0, f.fail("seek", fs.ErrClosed)
	case offset < 0:
		return 0, f.fail("seek", fs.ErrInvalid)
	case offset != f.offset:
		f.dropRest()
	}
	f.offset = offset
	return offset, nil
}

func (f *openFile) dropRest() {
	if f.rest != nil {
		_ = f.rest.Close() // It only stops reading ahead.
		f.rest = nil
	}
}

func (f *openFile) Close() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.closed {
		return f.fail("close", fs.ErrClosed)
	}
	f.closed = true
	f.dropRest()
	return f.whole.Close()
}

// section cuts its extents from those that are pinned, as the index may have
// dropped the version since.
func (f *openFile) section(offset, length int64) *Reader {
	whole := f.whole
	var spans []span
	var extents []replica.Extent
	var sealedAt int64 // where the slice begins in the pinned extents
	for skip, left, slices := offset, length, whole.version.Body.Slices; left > 0 && len(slices) > 0; slices = slices[1:] {
		slice := slices[0]
		start, end := span{&slice, slice.Offset, slice.Offset + slice.Length}.sealedRange()
		for _, sp := range planRead(slices[:1], skip, left) {
			spans, left = append(spans, sp), left-(sp.to-sp.from)
			if from, to := sp.sealedRange(); len(slice.Inline) == 0 {
				extents = append(extents, cutExtents(whole.pinned.extents, sealedAt+from-start, to-from)...)
			}
		}
		if skip = max(0, skip-slice.Length); len(slice.Inline) == 0 {
			sealedAt += end - start
		}
	}
	r := whole.lane.newReader(f.ctx, spans, extents, nil)
	r.length = length
	return r
}
