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
			if entry, err = t.follow(name, entry); err != nil {
				return err
			}
			if err := visit(entry); err != nil {
				return err
			}
		}
	}
}

// follow resolves a symbolic link, so that List sees all that Get can. The
// limit on the length of a name ends a loop.
func (t tree) follow(folder string, entry fs.DirEntry) (fs.DirEntry, error) {
	if entry.Type()&fs.ModeSymlink == 0 || backends.CheckName(entry.Name()) != nil {
		return entry, nil //nolint:nilerr // A stranger's link is left as it is.
	}
	// A dangling link may be a folder of blobs on a disk that is unplugged.
	info, err := os.Stat(t.path(folder + "/" + entry.Name()))
	return fs.FileInfoToDirEntry(info), err
}

func (t tree) Remove(_ context.Context, name string) error {
	if err := unlink(t.path(name)); !errors.Is(notFound(err), backends.ErrNotFound) {
		return err
	}
	return nil
}
