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

// write writes the whole blocks of a large blob, and returns how many bytes those are.
// A file system that has no direct writes gets fewer, or none.
func (d *directWriter) write(ctx context.Context, file *os.File, blob backends.Blob) (written int64, err error) {
	blocks := blob.Size() / alignment * alignment
	if blocks < directFrom || setDirect(file, unix.O_DIRECT) != nil {
		return 0, nil //nolint:nilerr // The caller writes it all.
	}
	buffer, ok := d.buffers.Get().(*[step]byte)
	if !ok {
		room := make([]byte, step+alignment)
		buffer = (*[step]byte)(room[-uintptr(unsafe.Pointer(&room[0]))%alignment:])
	}
	defer d.buffers.Put(buffer)
	for source := driver.Lend(blob).Reader(); written < blocks && err == nil; err = cmp.Or(err, ctx.Err()) {
		var n int
		if n, err = io.ReadFull(source, buffer[:min(step, blocks-written)]); err == nil {
			n, err = file.Write(buffer[:n])
			written += int64(n)
			backends.Progress(ctx)
		}
	}
	if errors.Is(err, syscall.EINVAL) {
		err = nil
	}
	return written, errors.Join(err, setDirect(file, 0))
}

func setDirect(file *os.File, flag int) error {
	_, err := unix.FcntlInt(file.Fd(), unix.F_SETFL, flag)
	return err
}
