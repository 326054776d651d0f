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

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/durable"
)

const maxFileName = 240

// Save writes content to path, in place of what is there. A device or a pipe
// is written to; a file changes only once all of content has been read.
func Save(path string, content io.Reader) error {
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	old, err := os.Stat(path)
	if err != nil {
		return saveWhole(path, 0o666, content, (*durable.File).Replace)
	}
	if old.Mode().IsRegular() {
		return saveWhole(path, old.Mode().Perm(), content, func(file *durable.File) error {
			_ = file.Chmod(old.Mode().Perm()) // Undoes the umask; some file systems have no modes.
			return file.Replace()
		})
	}
	device, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	_, err = io.Copy(device, content)
	return errors.Join(err, device.Close())
}

// SaveNew writes content to a new file in dir that is named after an object,
// and returns its path.
func SaveNew(dir, objectName string, content io.Reader) (string, error) {
	path := filepath.Join(dir, localName(objectName))
	err := fs.ErrExist
	if _, absent := os.Lstat(path); absent != nil {
		err = saveWhole(path, 0o666, content, (*durable.File).Publish)
	}
	if errors.Is(err, fs.ErrExist) {
		err = fmt.Errorf("%q exists already; name the file to write or replace with -o FILE", path)
	}
	return path, err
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
