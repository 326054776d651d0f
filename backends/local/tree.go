package local

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"

	"github.com/p2cstore/p2cstore/backends"
)

// entriesPerRead bounds the memory that listing a large folder takes.
const entriesPerRead = 512

// tree is a Backend as a driver.Tree.
type tree struct{ *Backend }

func (t tree) ReadFolder(ctx context.Context, name string, visit func(fs.DirEntry) error) error {
	folder, err := openFolder(t.path(name))
	if err != nil {
		return notFound(err)
	}
	defer folder.Close()
	for {
		entries, err := folder.ReadDir(entriesPerRead)
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		backends.Progress(ctx)
		for _, entry := range entries {
			if err := visit(entry); err != nil {
				return err
			}
		}
	}
}

func (t tree) Follow(_ context.Context, link string) (fs.FileInfo, error) {
	return os.Stat(t.path(link))
}

func (t tree) IsLink(_ context.Context, name string) (bool, error) {
	info, err := os.Lstat(t.path(name))
	return err == nil && info.Mode()&fs.ModeSymlink != 0, notFound(err)
}

func (t tree) Remove(_ context.Context, name string) error {
	if err := unlink(t.path(name)); !errors.Is(notFound(err), backends.ErrNotFound) {
		return err
	}
	return nil
}
