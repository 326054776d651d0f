package local

import (
	"cmp"
	"context"
	"errors"
	"io"
	"os"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/internal/driver"
)

const (
	// A blob of this size goes past the page cache. It must be synced at once
	// anyway, and filling fresh pages costs more than the disk does.
	directFrom = 96 << 10
	blockSize  = 4 << 10
	// A buffer is one huge page, which reaches the disk as one request.
	hugePage = 2 << 20
)

// A directWriter writes one blob at a time. More would only lengthen the disk's
// queue, in which the syncs of other puts wait. The zero value is ready.
type directWriter struct {
	once    sync.Once
	turns   chan struct{}
	buffers sync.Pool
}

// write writes a large blob, and returns how many bytes of it that came to. A
// file system that has no direct writes gets fewer, or none.
func (d *directWriter) write(ctx context.Context, file *os.File, blob backends.Blob) (written int64, err error) {
	size := blob.Size()
	if size < directFrom || setDirect(file, unix.O_DIRECT) != nil {
		return 0, nil
	}
	d.once.Do(func() { d.turns = make(chan struct{}, 1) })
	select {
	case d.turns <- struct{}{}:
		defer func() { <-d.turns }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	buffer := d.buffer()
	defer d.buffers.Put(buffer)
	for source := driver.Lend(blob).Reader(); written < size && err == nil; err = cmp.Or(err, ctx.Err()) {
		var n int
		if n, err = io.ReadFull(source, buffer[:min(hugePage, size-written)]); err == nil {
			blocks := buffer[:(n+blockSize-1)/blockSize*blockSize]
			clear(blocks[n:])
			n, err = file.Write(blocks)
			written += int64(n)
			backends.Progress(ctx)
		}
	}
	if errors.Is(err, syscall.EINVAL) {
		err = nil
	}
	if err == nil && written > size { // The last block was padded.
		err = file.Truncate(size)
	}
	return min(written, size), errors.Join(err, setDirect(file, 0))
}

func (d *directWriter) buffer() *[hugePage]byte {
	if buffer, ok := d.buffers.Get().(*[hugePage]byte); ok {
		return buffer
	}
	room := make([]byte, 2*hugePage)
	buffer := (*[hugePage]byte)(room[-uintptr(unsafe.Pointer(&room[0]))%hugePage:])
	_ = unix.Madvise(buffer[:], unix.MADV_HUGEPAGE) // Small pages work too.
	return buffer
}

func setDirect(file *os.File, flag int) error {
	_, err := unix.FcntlInt(file.Fd(), unix.F_SETFL, flag)
	return err
}
