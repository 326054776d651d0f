package safe

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"
	"time"
)

// FS returns the latest versions as a read-only file system, which works until
// ctx ends. It is an fs.StatFS. Its files are io.Seekers and io.ReaderAts, and
// keep reading the version that was opened, even if that is deleted.
//
// A folder exists while some name starts with its path and a slash, and it
// hides a file of the same path. A name that is no fs.ValidPath, such as "a//b",
// "/a" or "a/", is left out. Get and List still reach all of those.
//
// A file's FileInfo.Sys is its Object.
func (s *Safe) FS(ctx context.Context) fs.FS { return fileSystem{ctx, s} }

type fileSystem struct {
	ctx  context.Context // The interfaces of io/fs take none.
	safe *Safe
}

func (f fileSystem) Open(name string) (fs.File, error) {
	isFolder, err := f.isFolder(name)
	if err != nil {
		return nil, pathError("open", name, err)
	}
	if isFolder {
		return &openFolder{fsys: f, path: name}, nil
	}
	whole, err := f.safe.Get(f.ctx, name, GetOptions{})
	if err != nil {
		return nil, pathError("open", name, err)
	}
	return &openFile{ctx: f.ctx, safe: f.safe, whole: whole}, nil
}

func (f fileSystem) Stat(name string) (fs.FileInfo, error) {
	isFolder, err := f.isFolder(name)
	if err != nil {
		return nil, pathError("stat", name, err)
	}
	if isFolder {
		return fileInfo{path: name}, nil
	}
	object, err := f.safe.Stat(f.ctx, name, "")
	if err == nil && object.DeleteMarker {
		err = ErrNotFound
	}
	if err != nil {
		return nil, pathError("stat", name, err)
	}
	return fileInfo{name, &object}, nil
}

func (f fileSystem) isFolder(name string) (bool, error) {
	if !fs.ValidPath(name) {
		return false, fs.ErrInvalid
	}
	if name == "." {
		return true, nil
	}
	page, err := f.safe.List(f.ctx, ListOptions{Prefix: name + "/", Limit: 1})
	return len(page.Items) > 0, err
}

func pathError(op, name string, err error) error {
	switch {
	case errors.Is(err, ErrNotFound):
		err = fs.ErrNotExist // Bare, for os.IsNotExist.
	case errors.Is(err, ErrForbidden), errors.Is(err, ErrCustomerKey):
		err = fmt.Errorf("%w: %w", fs.ErrPermission, err)
	}
	return &fs.PathError{Op: op, Path: name, Err: err}
}

// A fileInfo is a folder's if it has no object.
type fileInfo struct {
	path   string
	object *Object
}

func (i fileInfo) Name() string { return path.Base(i.path) }
func (i fileInfo) IsDir() bool  { return i.object == nil }

func (i fileInfo) Size() int64 {
	if i.IsDir() {
		return 0
	}
	return i.object.Size
}

func (i fileInfo) Mode() fs.FileMode {
	if i.IsDir() {
		return fs.ModeDir | 0o555
	}
	return 0o444
}

func (i fileInfo) ModTime() time.Time {
	if i.IsDir() {
		return time.Time{}
	}
	return i.object.Modified
}

func (i fileInfo) Sys() any {
	if i.IsDir() {
		return nil
	}
	return *i.object
}

// An openFolder holds one page of its listing at a time.
type openFolder struct {
	fsys fileSystem
	path string

	unread       []fs.DirEntry
	after        string
	done, closed bool
}

func (d *openFolder) Stat() (fs.FileInfo, error) { return fileInfo{path: d.path}, nil }

func (d *openFolder) Read([]byte) (int, error) {
	return 0, pathError("read", d.path, errors.New("is a directory"))
}

func (d *openFolder) Close() error {
	d.closed = true
	return nil
}

func (d *openFolder) ReadDir(n int) (entries []fs.DirEntry, _ error) {
	if d.closed {
		return nil, pathError("readdir", d.path, fs.ErrClosed)
	}
	for (n <= 0 || len(entries) < n) && (len(d.unread) > 0 || !d.done) {
		if len(d.unread) == 0 {
			if err := d.nextPage(); err != nil {
				return entries, pathError("readdir", d.path, err)
			}
		}
		take := len(d.unread)
		if n > 0 {
			take = min(take, n-len(entries))
		}
		entries, d.unread = append(entries, d.unread[:take]...), d.unread[take:]
	}
	if n > 0 && len(entries) == 0 {
		return nil, io.EOF
	}
	return entries, nil
}

func (d *openFolder) nextPage() error {
	prefix := d.path + "/"
	if d.path == "." {
		prefix = ""
	}
	page, err := d.fsys.safe.List(d.fsys.ctx, ListOptions{Prefix: prefix, Delimiter: "/", After: d.after})
	if err != nil {
		return err
	}
	var entries []fs.DirEntry
	add := func(name string, object *Object) {
		if base := name[len(prefix):]; base != "." && fs.ValidPath(base) {
			entries = append(entries, fs.FileInfoToDirEntry(fileInfo{name, object}))
		}
	}
	for _, folder := range page.Prefixes {
		add(strings.TrimSuffix(folder, "/"), nil)
	}
	for _, object := range page.Items {
		_, hidden := slices.BinarySearch(page.Prefixes, object.Name+"/")
		if page.Truncated && object.Name+"/" > page.Next && fs.ValidPath(object.Name) { // Its folder would be on a later page.
			if hidden, err = d.fsys.isFolder(object.Name); err != nil {
				return err
			}
		}
		if !hidden {
			add(object.Name, &object)
		}
	}
	d.unread, d.after, d.done = entries, page.Next, !page.Truncated
	return nil
}
