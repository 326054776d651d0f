// Package local keeps blobs as files under a folder.
package local

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"syscall"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/internal/driver"
)

// step is how many bytes move between two reports of progress.
const step = 1 << 20

// Backend is a folder of blobs.
type Backend struct {
	root    string
	folders driver.Folders
	direct  directWriter
	staging staging
}

// New returns the backend at root, without touching it. A root that does not
// exist is an empty backend, and the first Put creates it.
func New(root string) *Backend {
	root = filepath.Clean(root)
	return &Backend{root: root, folders: driver.Folders{
		Root:   root,
		Parent: filepath.Dir,
		Make:   func(folder string) error { return os.Mkdir(folder, 0o700) },
		Sync:   syncFolder,
	}}
}

func (b *Backend) path(name string) string {
	return filepath.Join(b.root, filepath.FromSlash(name))
}

// Put implements backends.Backend.
func (b *Backend) Put(ctx context.Context, name string, blob backends.Blob) error {
	if err := driver.CheckCall(ctx, name); err != nil {
		return err
	}
	err := b.put(ctx, b.path(name), blob)
	switch {
	case err == nil:
	case isFull(err):
		err = fmt.Errorf("%w: %w", backends.ErrFull, err)
	case errors.Is(err, fs.ErrPermission), errors.Is(err, syscall.EROFS):
		err = fmt.Errorf("%w: %w", backends.ErrRefused, err)
	}
	return driver.Fail(ctx, "put", name, err)
}

func (b *Backend) put(ctx context.Context, target string, blob backends.Blob) error {
	stagedIn, moved := b.staging.next()
	if moved {
		keepApart(b.path(driver.TempFolder))
	}
	temp := b.path(driver.TempName(stagedIn))
	var file *os.File
	err := b.folders.Within(filepath.Dir(temp), func() (err error) {
		file, err = openFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL)
		return err
	})
	if err != nil {
		return err
	}
	err = errors.Join(b.writeAndSync(ctx, file, blob), file.Close())
	if err == nil {
		// A put that was given up must not land after a later one.
		err = ctx.Err()
	}
	folder := filepath.Dir(target)
	if err == nil {
		err = b.folders.Within(folder, func() error { return rename(temp, target) })
	}
	if err != nil {
		_ = os.Remove(temp) // Tidy takes it if this fails too.
		return err
	}
	backends.Progress(ctx)
	return b.folders.Commit(folder)
}

func (b *Backend) writeAndSync(ctx context.Context, file *os.File, blob backends.Blob) error {
	written, err := b.direct.write(ctx, file, blob)
	if err != nil {
		return err
	}
	for _, piece := range blob {
		skip := min(written, int64(len(piece)))
		for piece, written = piece[skip:], written-skip; len(piece) > 0; {
			if err := ctx.Err(); err != nil {
				return err
			}
			n, err := file.Write(piece[:min(len(piece), step)])
			if err != nil {
				return err
			}
			piece = piece[n:]
			backends.Progress(ctx)
		}
	}
	return file.Sync()
}

// Get implements backends.Backend.
func (b *Backend) Get(ctx context.Context, name string, offset int64, dst []byte) error {
	if err := driver.CheckGet(ctx, name, offset, len(dst)); err != nil {
		return err
	}
	if len(dst) == 0 {
		return driver.GetNothing(ctx, b, name, offset)
	}
	return driver.Fail(ctx, "get", name, driver.ConfirmAbsent(ctx, tree{b}, path.Dir(name), b.get(ctx, name, offset, dst)))
}

func (b *Backend) get(ctx context.Context, name string, offset int64, dst []byte) error {
	file, err := openFile(b.path(name), os.O_RDONLY)
	if err != nil {
		return notFound(err)
	}
	defer file.Close()
	for len(dst) > 0 {
		if err := ctx.Err(); err != nil {
			return err
		}
		n, err := file.ReadAt(dst[:min(len(dst), step)], offset)
		if errors.Is(err, io.EOF) {
			return backends.ErrShortBlob
		}
		if err != nil {
			return notFound(err)
		}
		dst, offset = dst[n:], offset+int64(n)
		backends.Progress(ctx)
	}
	return nil
}

// Stat implements backends.Backend.
func (b *Backend) Stat(ctx context.Context, name string) (backends.Info, error) {
	if err := driver.CheckCall(ctx, name); err != nil {
		return backends.Info{}, err
	}
	info, err := os.Stat(b.path(name))
	if err == nil && !info.Mode().IsRegular() {
		err = backends.ErrNotFound
	}
	if err != nil {
		return backends.Info{}, driver.Fail(ctx, "stat", name, driver.ConfirmAbsent(ctx, tree{b}, path.Dir(name), notFound(err)))
	}
	return backends.Info{Name: name, Size: info.Size()}, nil
}

// List implements backends.Backend.
func (b *Backend) List(ctx context.Context, prefix string, visit func(backends.Info) error) error {
	return driver.List(ctx, tree{b}, prefix, visit)
}

// Delete implements backends.Backend. It does not sync: after a power cut the
// blob may be back, whole.
func (b *Backend) Delete(ctx context.Context, name string) error {
	if err := driver.CheckCall(ctx, name); err != nil {
		return err
	}
	return driver.Fail(ctx, "delete", name, tree{b}.Remove(ctx, name))
}

// FreeSpace implements backends.SpaceReporter.
func (b *Backend) FreeSpace(ctx context.Context) (int64, error) {
	// A root that is not there yet will share the disk of its nearest ancestor.
	for folder := b.root; ; folder = filepath.Dir(folder) {
		free, err := freeSpace(folder)
		if !errors.Is(err, fs.ErrNotExist) || folder == filepath.Dir(folder) {
			return free, driver.Fail(ctx, "measure free space of", folder, err)
		}
	}
}

// Tidy implements backends.Tidier.
func (b *Backend) Tidy(ctx context.Context, age time.Duration) error {
	for number := range stagingFolders {
		if err := driver.Tidy(ctx, tree{b}, stagingFolder(number), age); err != nil {
			return err
		}
	}
	return nil
}

// notFound turns the system's ways of saying that nothing of the right kind is
// at a path into ErrNotFound.
func notFound(err error) error {
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.EISDIR) {
		return backends.ErrNotFound
	}
	return err
}
