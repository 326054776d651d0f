//go:build linux || darwin

package local

import (
	"errors"
	"io/fs"
	"os"
	"syscall"
)

// call runs a system call on path, again if a signal interrupts it.
func call(operation, path string, do func() error) error {
	for {
		err := do()
		if err == nil {
			return nil
		}
		if !errors.Is(err, syscall.EINTR) {
			return &fs.PathError{Op: operation, Path: path, Err: err}
		}
	}
}

// openFile avoids os.OpenFile, which spends five system calls on offering each
// file to the network poller.
func openFile(path string, flags int) (*os.File, error) {
	var fd int
	err := call("open", path, func() (err error) {
		fd, err = syscall.Open(path, flags|syscall.O_CLOEXEC, 0o600)
		return err
	})
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), path), nil
}

func openFolder(path string) (*os.File, error) {
	return openFile(path, os.O_RDONLY|syscall.O_DIRECTORY)
}

func rename(from, to string) error {
	return call("rename to", to, func() error { return syscall.Rename(from, to) })
}

func unlink(path string) error {
	return call("remove", path, func() error { return syscall.Unlink(path) })
}

func syncFolder(path string) error {
	folder, err := openFolder(path)
	if err != nil {
		return err
	}
	defer folder.Close()
	err = folder.Sync()
	// Some network and FUSE file systems cannot sync a folder at all.
	if errors.Is(err, syscall.EINVAL) || errors.Is(err, errors.ErrUnsupported) {
		return nil
	}
	return err
}

func isFull(err error) bool {
	return errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT)
}

func freeSpace(path string) (int64, error) {
	var stat syscall.Statfs_t
	err := call("statfs", path, func() error { return syscall.Statfs(path, &stat) })
	if err == nil && stat.Blocks == 0 {
		return 0, errors.ErrUnsupported // As FUSE mounts of unknown size answer.
	}
	return int64(stat.Bavail * uint64(stat.Bsize)), err
}
