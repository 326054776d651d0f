package transfer

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/p2cstore/p2cstore/internal/durable"
)

const maxFileName = 240

// Save writes content to path, in place of what is there. A device or a pipe
// is written to; a file changes only once all of content has been read.
func Save(path string, content io.Reader) error {
	return replace(path, func(path string, mode fs.FileMode, commit func(*durable.File) error) error {
		return saveWhole(path, mode, content, commit)
	}, func(device io.Writer) error {
		_, err := io.Copy(device, content)
		return err
	})
}

// replace has a file written by whole, and a device or a pipe by stream.
func replace(path string, whole func(string, fs.FileMode, func(*durable.File) error) error, stream func(io.Writer) error) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	old, err := os.Stat(path)
	if err != nil {
		return whole(path, 0o666, (*durable.File).Replace)
	}
	if old.Mode().IsRegular() {
		return whole(path, old.Mode().Perm(), func(file *durable.File) error {
			_ = file.Chmod(old.Mode().Perm()) // Undoes the umask; some file systems have no modes.
			return file.Replace()
		})
	}
	device, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(stream(device), device.Close())
}

// SaveNew writes content to a new file in dir that is named after an object,
// and returns its path.
func SaveNew(dir, objectName string, content io.Reader) (string, error) {
	path := filepath.Join(dir, localName(objectName))
	return path, publishNew(path, func() error { return saveWhole(path, 0o666, content, (*durable.File).CommitNew) })
}

func publishNew(path string, publish func() error) error {
	err := fs.ErrExist
	if _, absent := os.Lstat(path); absent != nil {
		err = publish()
	}
	if errors.Is(err, fs.ErrExist) {
		err = fmt.Errorf("%q exists already; name the file to write or replace with -o FILE", path)
	}
	return err
}

func saveWhole(path string, mode fs.FileMode, content io.Reader, commit func(*durable.File) error) error {
	file, err := durable.Create(path, mode)
	if err != nil {
		return err
	}
	defer file.Discard()
	if _, err := io.Copy(file, content); err != nil {
		return err
	}
	return commit(file)
}

// localName makes a plain, visible file name of an object's last element.
// Whoever holds an access key chooses that, and it must not pick .profile.
func localName(objectName string) string {
	name := strings.TrimRight(objectName, `/\`)
	name = name[strings.LastIndexAny(name, `/\`)+1:]
	name = strings.Map(func(r rune) rune {
		if unicode.In(r, unicode.Cc, unicode.Bidi_Control) || filepath.Separator != '/' && strings.ContainsRune(`<>:"|?*`, r) {
			return '_'
		}
		return r
	}, name)
	if len(name) > maxFileName {
		name = strings.ToValidUTF8(name[len(name)-maxFileName:], "")
	}
	if !filepath.IsLocal(name) || strings.ContainsAny(name[:1], ".-") {
		name = "_" + name
	}
	return name
}
