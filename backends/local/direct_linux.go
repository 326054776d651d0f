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
	alignment  = 4 << 10
)

// directWriter is ready at its zero value.
type directWriter struct{ buffers sync.Pool }

// write writes a large blob, and returns how many bytes of it that came to. A
// file system that has no direct writes gets fewer, or none.
func (d *directWriter) write(ctx context.Context, file *os.File, blob backends.Blob) (written int64, err error) {
	size := blob.Size()
	if size < directFrom || setDirect(file, unix.O_DIRECT) != nil {
		return 0, nil //nolint:nilerr // The caller writes it all.
	}
	buffer, ok := d.buffers.Get().(*[step]byte)
	if !ok {
		room := make([]byte, step+alignment)
		buffer = (*[step]byte)(room[-uintptr(unsafe.Pointer(&room[0]))%alignment:])
	}
	defer d.buffers.Put(buffer)
	for source := driver.Lend(blob).Reader(); written < size && err == nil; err = cmp.Or(err, ctx.Err()) {
		var n int
		if n, err = io.ReadFull(source, buffer[:min(step, size-written)]); err == nil {
			blocks := buffer[:(n+alignment-1)/alignment*alignment]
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

func setDirect(file *os.File, flag int) error {
	_, err := unix.FcntlInt(file.Fd(), unix.F_SETFL, flag)
	return err
}
