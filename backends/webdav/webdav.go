// Package webdav keeps blobs as files on a WebDAV server.
package webdav

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/http"
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/internal/driver"
	"github.com/p2cstore/p2cstore/backends/internal/web"
)

// Options say where a folder is and how to get in.
type Options struct {
	// URL is webdavs://host/path, or webdav://host/path for plain HTTP.
	URL string
	// Username and Password default to those in URL.
	Username string
	Password string
}

// Backend is a folder on a WebDAV server.
type Backend struct {
	origin *url.URL
	root   string
	login  *login
}

// New checks the options. It does not connect.
func New(options Options) (*Backend, error) {
	u, err := driver.ParseURL("url", options.URL, "webdavs://host/path or webdav://host/path", "webdavs", "webdav")
	if err != nil {
		return nil, err
	}
	inURL, _ := u.User.Password()
	username, password := cmp.Or(options.Username, u.User.Username()), cmp.Or(options.Password, inURL)
	if username == "" && password != "" {
		return nil, errors.New("password is set, so username must be too")
	}
	origin := &url.URL{Scheme: strings.Replace(u.Scheme, "webdav", "http", 1), Host: u.Host}
	return &Backend{origin: origin, root: u.Path, login: newLogin(username, password, origin.Scheme == "https")}, nil
}

// Close drops idle connections.
func (b *Backend) Close() error { return b.login.transport.Close() }

func (b *Backend) path(name string) string { return path.Join(b.root, name) }

// Put implements backends.Backend.
func (b *Backend) Put(ctx context.Context, name string, blob backends.Blob) error {
	if err := driver.CheckCall(ctx, name); err != nil {
		return err
	}
	loan := driver.Lend(blob)
	defer loan.End()
	// A PUT that fails can leave part of a file, so it goes to a temporary name.
	c, temp, target := b.call(ctx), b.path(driver.TempName(driver.TempFolder)), b.path(name)
	err := c.within(path.Dir(temp), func() error { return c.upload(temp, loan) })
	if err == nil {
		err = c.checkSize(temp, blob.Size())
	}
	if err == nil {
		err = c.within(path.Dir(target), func() error { return c.move(temp, target) })
	}
	if err != nil {
		_ = c.remove(temp) // Tidy takes it if this fails too.
	}
	return driver.Fail(ctx, "put", name, err)
}

// Get implements backends.Backend.
func (b *Backend) Get(ctx context.Context, name string, offset int64, dst []byte) error {
	if err := driver.CheckGet(ctx, name, offset, len(dst)); err != nil {
		return err
	}
	if len(dst) == 0 {
		return driver.GetNothing(ctx, b, name, offset)
	}
	c := b.call(ctx)
	body, err := c.client("/").ReadStreamRange(b.path(name), offset, int64(len(dst)))
	if err != nil {
		return driver.Fail(ctx, "get", name, c.confirmAbsent(notFound(c.cause(err))))
	}
	return driver.Fail(ctx, "get", name, web.Fill(dst, body))
}

// Stat implements backends.Backend.
func (b *Backend) Stat(ctx context.Context, name string) (backends.Info, error) {
	if err := driver.CheckCall(ctx, name); err != nil {
		return backends.Info{}, err
	}
	c := b.call(ctx)
	size, err := c.fileSize(b.path(name))
	if err != nil {
		return backends.Info{}, driver.Fail(ctx, "stat", name, c.confirmAbsent(err))
	}
	return backends.Info{Name: name, Size: size}, nil
}

// List implements backends.Backend.
func (b *Backend) List(ctx context.Context, prefix string, visit func(backends.Info) error) error {
	return driver.List(ctx, tree{b}, prefix, visit)
}

// Delete implements backends.Backend.
func (b *Backend) Delete(ctx context.Context, name string) error {
	// DELETE takes a folder with all that is in it, so look first.
	_, err := b.Stat(ctx, name)
	if errors.Is(err, backends.ErrNotFound) {
		return nil
	}
	if err != nil {
		return err
	}
	return driver.Fail(ctx, "delete", name, b.call(ctx).remove(b.path(name)))
}

// Tidy implements backends.Tidier.
func (b *Backend) Tidy(ctx context.Context, age time.Duration) error {
	return driver.Tidy(ctx, tree{b}, driver.TempFolder, age)
}

// tree is a Backend as a driver.Tree.
type tree struct{ *Backend }

func (t tree) ReadFolder(ctx context.Context, folder string, visit func(fs.DirEntry) error) error {
	c := t.call(ctx)
	files, err := c.readFolder(t.path(folder))
	if err != nil {
		err = c.confirmAbsent(notFound(err))
		if status := web.Status(err); (status == http.StatusBadRequest || status == http.StatusMethodNotAllowed) && t.isBelowFile(c, folder) {
			err = backends.ErrNotFound
		}
		return driver.Fail(ctx, "list", fmt.Sprintf("%q", t.path(folder)), err)
	}
	for _, file := range files {
		if err := visit(fs.FileInfoToDirEntry(file)); err != nil {
			return err
		}
	}
	return nil
}

// isBelowFile reports whether folder, or one above it, is in fact a file.
func (t tree) isBelowFile(c *call, folder string) bool {
	for ; folder != "" && folder != "."; folder = path.Dir(folder) {
		if _, err := c.fileSize(t.path(folder)); err == nil {
			return true
		}
	}
	return false
}

func (t tree) Remove(ctx context.Context, file string) error {
	return t.call(ctx).remove(t.path(file))
}
