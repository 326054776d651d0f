package webdav

import (
	"errors"
	"fmt"
	"net/http"
	"path"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/internal/driver"
	"github.com/p2cstore/p2cstore/backends/internal/web"
)

func notFound(err error) error {
	if web.Status(err) == http.StatusNotFound {
		return backends.ErrNotFound
	}
	return err
}

// confirmAbsent passes err on, unless it is ErrNotFound from a server that has
// neither the root nor any folder above it. A proxy answers like that while the
// service behind it is down.
func (c *call) confirmAbsent(err error) error {
	if !errors.Is(err, backends.ErrNotFound) {
		return err
	}
	for folder := c.backend.root; ; folder = path.Dir(folder) {
		_, failure := c.stat(asFolder(folder))
		switch status := web.Status(failure); {
		case failure == nil:
			return err
		case folder != c.backend.root && (status == http.StatusUnauthorized || status == http.StatusForbidden):
			return err // An account need not be let above its root.
		case status != http.StatusNotFound:
			return fmt.Errorf("look for folder %q: %w", folder, failure)
		case folder == "/":
			return fmt.Errorf("%w: the server has no WebDAV folder at or above %q: check url, and that the service is up",
				backends.ErrRefused, c.backend.root)
		}
	}
}

func (c *call) upload(file string, loan *driver.Loan) error {
	c.content = loan
	// Given only a base name, the library does not spend a request on creating the folder.
	return c.cause(c.client(path.Dir(file)).WriteStreamWithLength(path.Base(file), http.NoBody, loan.Reader().Size(), 0))
}

// fileSize answers ErrNotFound for a folder too.
func (c *call) fileSize(file string) (int64, error) {
	info, err := c.stat(file)
	if err != nil {
		if redirect, ok := errors.AsType[*web.StatusError](err); ok && redirect.Location() != nil && redirect.Location().Path == file+"/" {
			return 0, backends.ErrNotFound
		}
		return 0, notFound(err)
	}
	if info.IsDir() {
		return 0, backends.ErrNotFound
	}
	return info.Size(), nil
}

// checkSize catches servers that answer a PUT with success and store less.
func (c *call) checkSize(file string, want int64) error {
	size, err := c.fileSize(file)
	if errors.Is(err, backends.ErrNotFound) || err == nil && size != want {
		return fmt.Errorf("the server accepted %d bytes but kept %d", want, size)
	}
	return err
}

func (c *call) move(from, to string) error {
	err := c.cause(c.client("/").Rename(from, to, false))
	if web.Status(err) != http.StatusPreconditionFailed {
		return err
	}
	// Overwriting a folder would delete all that is in it.
	if _, err := c.fileSize(to); errors.Is(err, backends.ErrNotFound) {
		return errors.New("a folder has that name")
	} else if err != nil {
		return err
	}
	return c.cause(c.client("/").Rename(from, to, true))
}

func (c *call) remove(file string) error {
	if err := c.cause(c.client("/").Remove(file)); web.Status(err) != http.StatusNotFound {
		return err
	}
	return nil
}

// within runs act, and if that may have failed for lack of folder, creates it
// and runs act again. The standard says 409 for that, but servers differ.
func (c *call) within(folder string, act func() error) error {
	err := act()
	switch web.Status(err) {
	case http.StatusConflict, http.StatusNotFound, http.StatusForbidden, http.StatusInternalServerError:
		if err := c.makeFolder(folder); err != nil {
			return fmt.Errorf("create folder %q: %w", folder, err)
		}
		return act()
	}
	return err
}

func (c *call) makeFolder(folder string) error {
	err := c.cause(c.client("/").Mkdir(folder, 0))
	if status := web.Status(err); (status == http.StatusConflict || status == http.StatusNotFound) && folder != "/" {
		if err := c.makeFolder(path.Dir(folder)); err != nil {
			return err
		}
		err = c.cause(c.client("/").Mkdir(folder, 0))
	}
	// It exists (405), or another put is creating it (423, and 403 or 500 from some servers).
	switch web.Status(err) {
	case http.StatusMethodNotAllowed, http.StatusLocked:
		return nil
	case http.StatusForbidden, http.StatusInternalServerError:
		if info, statErr := c.stat(asFolder(folder)); statErr == nil && info.IsDir() {
			return nil
		}
	}
	return err
}
