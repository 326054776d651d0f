// Package durable writes files that appear whole or not at all.
package durable

import (
	"crypto/rand"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"syscall"
)

// A File is a temporary file that takes its name only when it is complete.
type File struct {
	*os.File
	path string
}

// Create starts a file beside path. The caller defers Discard.
func Create(path string, mode fs.FileMode) (*File, error) {
	temporary := filepath.Join(filepath.Dir(path), ".p2cstore-"+rand.Text()[:10]+".part")
	file, err := os.OpenFile(temporary, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if cause, ok := errors.AsType[*fs.PathError](err); ok {
		cause.Op, cause.Path = "create", path
	}
	if err != nil {
		return nil, err
	}
	return &File{File: file, path: path}, nil
}

// Replace gives the file its name, in place of any file that has it.
func (f *File) Replace() error { return f.commit(os.Rename) }

// CommitNew gives the file its name, or fails with fs.ErrExist.
func (f *File) CommitNew() error {
	return f.commit(func(from, to string) error {
		if os.Link(from, to) == nil {
			return os.Remove(from)
		}
		// Either the name is taken, or the file system has no hard links.
		if _, err := os.Lstat(to); err == nil {
			return &fs.PathError{Op: "create", Path: to, Err: fs.ErrExist}
		}
		return os.Rename(from, to)
	})
}

func (f *File) commit(move func(from, to string) error) error {
	if err := errors.Join(f.Sync(), f.Close()); err != nil {
		return err
	}
	if err := move(f.Name(), f.path); err != nil {
		return err
	}
	return SyncDir(filepath.Dir(f.path))
}

// Discard removes the file unless it has taken its name.
func (f *File) Discard() {
	_ = f.Close()
	_ = os.Remove(f.Name())
}

// SyncDir makes a folder's entries durable, where the system can.
func SyncDir(path string) error {
	if runtime.GOOS == "windows" {
		return nil
	}
	dir, err := os.Open(path)
	if err == nil {
		err = errors.Join(dir.Sync(), dir.Close())
	}
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, errors.ErrUnsupported) || errors.Is(err, syscall.EINVAL) {
		return nil
	}
	return err
}

// WriteFile replaces a file that only its user may read.
func WriteFile(path string, content []byte) error { return write(path, content, (*File).Replace) }

// WriteNew is WriteFile, but fails with fs.ErrExist if the file is there.
func WriteNew(path string, content []byte) error { return write(path, content, (*File).CommitNew) }

func write(path string, content []byte, commit func(*File) error) error {
	file, err := Create(path, 0o600)
	if err != nil {
		return err
	}
	defer file.Discard()
	if _, err := file.Write(content); err != nil {
		return err
	}
	return commit(file)
}
