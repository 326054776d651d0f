package transfer

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"hash"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/gofrs/flock"

	"github.com/p2cstore/p2cstore/internal/durable"
)

var errWrongHash = errors.New("the file does not have the SHA-256 that its owner signed")

// A Resumable is a file that can be fetched from any offset on.
type Resumable struct {
	Name   string
	Size   int64
	SHA256 []byte
	// Secret keeps others from guessing the name of the partial file.
	Secret []byte
	Fetch  func(w io.Writer, offset int64) error
}

// Stream writes the whole file to w, and checks its hash.
func (r Resumable) Stream(w io.Writer) error { return r.finish(w, sha256.New(), 0) }

func (r Resumable) finish(w io.Writer, sum hash.Hash, offset int64) error {
	if err := r.Fetch(io.MultiWriter(w, sum), offset); err != nil {
		return err
	}
	if !bytes.Equal(sum.Sum(nil), r.SHA256) {
		return errWrongHash
	}
	return nil
}

// Save is like the functions Save and, if output is empty or a folder, SaveNew.
// What a failed try has fetched stays in a hidden file, where the next goes on.
func (r Resumable) Save(output string) (path string, err error) {
	if info, err := os.Stat(output); output == "" || err == nil && info.IsDir() {
		path = filepath.Join(output, localName(r.Name))
		return path, publishNew(path, func() error { return r.resume(path, 0o666, (*durable.File).CommitNew) })
	}
	return output, replace(output, r.resume, r.Stream)
}

func (r Resumable) resume(path string, mode fs.FileMode, commit func(*durable.File) error) error {
	tag := sha256.Sum256(slices.Concat(r.Secret, r.SHA256, []byte(filepath.Base(path))))
	file, err := durable.Resume(path, hex.EncodeToString(tag[:10]), mode)
	if err != nil {
		return err
	}
	defer file.Close()
	// A file of its own, since on Windows a locked one cannot be renamed.
	lock := flock.New(file.Name() + ".lock")
	if locked, err := lock.TryLock(); err == nil && !locked {
		return fmt.Errorf("another p2cstore is downloading %q", path)
	}
	defer os.Remove(lock.Path())
	defer lock.Close()

	sum := sha256.New()
	had, err := io.Copy(sum, io.LimitReader(file, r.Size))
	if err == nil {
		err = file.Truncate(had)
	}
	if err == nil {
		err = r.finish(file, sum, had)
	}
	if errors.Is(err, errWrongHash) && had > 0 { // What was there is damaged.
		if _, err = file.Seek(0, io.SeekStart); err == nil {
			err = r.Stream(file)
		}
	}
	if err == nil {
		return commit(file)
	}
	if info, statErr := file.Stat(); errors.Is(err, errWrongHash) || statErr == nil && info.Size() == 0 {
		file.Discard()
		return err
	}
	return fmt.Errorf("%w\nWhat has arrived is kept in %q; the same command goes on from there", err, file.Name())
}
