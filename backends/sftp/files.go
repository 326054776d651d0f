package sftp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"math"
	"os"
	"path"

	"github.com/pkg/sftp"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/internal/driver"
)

const (
	// readStep is how much is asked for at once: the size of an SSH channel's window.
	readStep = 2 << 20
	// packetSize is the most that every server takes in one request.
	packetSize = 32 << 10

	// Status codes of later protocol versions, which some servers send anyway.
	statusNoSpace       = 14
	statusQuotaExceeded = 15

	// typeBits are the part of a file's mode that tells a folder from a file.
	typeBits = 0o170000
)

func notFound(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return backends.ErrNotFound
	}
	return err
}

func (s *session) has(extension string) bool {
	_, ok := s.client.HasExtension(extension + "@openssh.com")
	return ok
}

func (s *session) put(ctx context.Context, temp, target string, loan *driver.Loan) error {
	err := s.upload(ctx, temp, loan.Reader())
	if err == nil {
		// A put that was given up must not land after a later one.
		err = ctx.Err()
	}
	if err == nil {
		err = s.folders.Within(path.Dir(target), func() error { return s.rename(temp, target) })
	}
	if err != nil {
		if s.isFull(err, path.Dir(temp), loan.Reader().Size()) {
			err = fmt.Errorf("%w: %w", backends.ErrFull, err)
		}
		_ = s.client.Remove(temp) // Tidy takes it if this fails too.
		return err
	}
	return s.folders.Commit(path.Dir(target))
}

func (s *session) upload(ctx context.Context, name string, content *io.SectionReader) error {
	var file *sftp.File
	err := s.folders.Within(path.Dir(name), func() (err error) {
		file, err = s.client.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL)
		return err
	})
	if err != nil {
		return err
	}
	sent, err := file.ReadFromWithConcurrency(content, int(min(content.Size(), readStep)/packetSize)+1)
	if err == nil && sent != content.Size() {
		err = io.ErrShortWrite
	}
	backends.Progress(ctx)
	if err == nil && s.has("fsync") {
		err = file.Sync()
	}
	return errors.Join(err, file.Close())
}

func (s *session) rename(from, to string) error {
	if s.has("posix-rename") {
		return s.client.PosixRename(from, to)
	}
	// The protocol's own rename does not replace, and does not say why it failed.
	err := s.client.Rename(from, to)
	if _, failed := errors.AsType[*sftp.StatusError](err); !failed {
		return err
	}
	aside := from + "-old"
	if old, statErr := s.client.Stat(to); statErr != nil || !old.Mode().IsRegular() || s.client.Rename(to, aside) != nil {
		return err
	}
	if err = s.client.Rename(from, to); err != nil {
		_ = s.client.Rename(aside, to) // It fails if another put has taken the name, and Tidy then takes the file.
		return err
	}
	_ = s.client.Remove(aside) // Tidy takes it if this fails.
	return nil
}

// isFull looks at the free space too, because OpenSSH says only "Failure".
func (s *session) isFull(err error, folder string, size int64) bool {
	status, ok := errors.AsType[*sftp.StatusError](err)
	if !ok {
		return false
	}
	if status.Code == statusNoSpace || status.Code == statusQuotaExceeded {
		return true
	}
	free, err := s.freeSpace(folder)
	return err == nil && free < size+packetSize
}

func (s *session) makeFolder(folder string) error {
	err := s.client.Mkdir(folder)
	if err != nil {
		if info, statErr := s.client.Stat(folder); statErr == nil && info.IsDir() {
			return fs.ErrExist
		}
	}
	return err
}

// syncFolder does what it can: not every server lets a folder be opened and
// synced. Only a failure of the connection is an error.
func (s *session) syncFolder(name string) error {
	if !s.has("fsync") {
		return nil
	}
	folder, err := s.client.Open(name)
	if err == nil {
		err = folder.Sync()
		release(folder)
	}
	if _, declined := errors.AsType[*sftp.StatusError](err); declined || errors.Is(err, fs.ErrPermission) || errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

// release closes a file that was not written, and spares the caller that round
// trip. It ends with the session at the latest.
func release(file *sftp.File) { go file.Close() }

func (s *session) get(ctx context.Context, name string, offset int64, dst []byte) error {
	file, err := s.client.Open(name)
	if err != nil {
		return err
	}
	defer release(file)
	for step := readStep; len(dst) > 0; {
		if err := ctx.Err(); err != nil {
			return err
		}
		n, err := file.ReadAt(dst[:min(len(dst), step)], offset)
		if errors.Is(err, io.EOF) {
			// The library takes a short packet for the end of the file, unless it reads one at a time.
			if err = checkReaches(file, offset+int64(len(dst))); err == nil && step == packetSize {
				err = io.ErrUnexpectedEOF
			}
			step = packetSize
		}
		if err != nil {
			return err
		}
		dst, offset = dst[n:], offset+int64(n)
		backends.Progress(ctx)
	}
	return nil
}

func checkReaches(file *sftp.File, end int64) error {
	info, err := file.Stat()
	if err == nil && info.Size() < end {
		return backends.ErrShortBlob
	}
	return err
}

func (s *session) readFolder(ctx context.Context, folder string) ([]fs.FileInfo, error) {
	files, err := s.client.ReadDirContext(ctx, folder)
	if err != nil && len(files) == 0 {
		// Some servers give the same answer for a folder that they cannot read.
		info, statErr := s.client.Stat(folder)
		if errors.Is(statErr, fs.ErrNotExist) || statErr == nil && hasType(info) && !info.IsDir() {
			return nil, backends.ErrNotFound
		}
		if errors.Is(err, fs.ErrNotExist) && statErr == nil {
			files, err = s.client.ReadDirContext(ctx, folder) // A put has just created it.
		}
	}
	if err != nil {
		return nil, err
	}
	if len(files) == 0 {
		// OpenSSH leaves out what it cannot examine: everything, in a folder that it may read but not enter.
		if _, err := s.client.Lstat(path.Join(folder, driver.TempFolder)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	return s.withTypes(folder, files)
}

// withTypes asks for the types that a listing left out, as the protocol allows.
// The library would take such a folder for a file, and its blobs would go unlisted.
func (s *session) withTypes(folder string, files []fs.FileInfo) ([]fs.FileInfo, error) {
	typed := files[:0]
	for _, file := range files {
		if !hasType(file) && driver.IsBlobName(file.Name()) {
			name := path.Join(folder, file.Name())
			var err error
			if file, err = s.client.Lstat(name); errors.Is(err, fs.ErrNotExist) {
				continue
			} else if err != nil {
				return nil, err
			} else if !hasType(file) {
				return nil, fmt.Errorf("%w: the server does not say whether %q is a file or a folder", backends.ErrRefused, name)
			}
		}
		typed = append(typed, file)
	}
	return typed, nil
}

func hasType(file fs.FileInfo) bool {
	stat, ok := file.Sys().(*sftp.FileStat)
	return ok && stat.Mode&typeBits != 0
}

// freeSpace measures the nearest folder that exists.
func (s *session) freeSpace(folder string) (int64, error) {
	if !s.has("statvfs") {
		return 0, errors.ErrUnsupported
	}
	stat, err := s.client.StatVFS(folder)
	if err != nil {
		if _, statErr := s.client.Stat(folder); errors.Is(statErr, fs.ErrNotExist) && folder != "/" {
			return s.freeSpace(path.Dir(folder))
		}
		return 0, err
	}
	if stat.Blocks == 0 {
		return 0, errors.ErrUnsupported
	}
	// The library's own figure counts the blocks that are reserved for root.
	return int64(min(stat.Bavail*stat.Frsize, math.MaxInt64)), nil
}
