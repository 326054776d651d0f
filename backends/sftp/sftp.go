// Package sftp keeps blobs as files on an SSH server.
package sftp

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os/user"
	"path"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/internal/driver"
)

// Options say where a folder is and how to get in.
type Options struct {
	// URL is sftp://user@host:port/absolute/path.
	URL string
	// IdentityFile is a private key. With neither it nor a password, the SSH
	// agent and the usual files in ~/.ssh are tried.
	IdentityFile string
	// Password is the passphrase of IdentityFile if that has one, and otherwise
	// the account's password. It defaults to the one in URL.
	Password string
	// KnownHosts lists the trusted host keys. Default: ~/.ssh/known_hosts.
	KnownHosts string
}

// Backend is a folder on an SSH server.
type Backend struct {
	root string
	link *link
}

// New checks the options and reads the identity file. It does not connect.
func New(options Options) (*Backend, error) {
	u, err := driver.ParseURL("url", options.URL, "sftp://user@host:22/absolute/path", "sftp")
	if err != nil {
		return nil, err
	}
	if u.Path == "/" || strings.HasPrefix(u.Path, "/~") {
		return nil, errors.New("url must end in the absolute path of a folder, as in sftp://user@host/srv/p2c")
	}
	account := u.User.Username()
	if account == "" {
		current, err := user.Current()
		if err != nil {
			return nil, errors.New("url must name a user, as in sftp://user@host/srv/p2c")
		}
		account = current.Username
	}
	inURL, _ := u.User.Password()
	identity, err := newIdentity(options.IdentityFile, cmp.Or(options.Password, inURL))
	if err != nil {
		return nil, err
	}
	knownHosts := cmp.Or(options.KnownHosts, inSSHFolder("known_hosts"))
	if knownHosts == "" {
		return nil, errors.New("set known_hosts: there is no home folder to look in")
	}
	return &Backend{root: u.Path, link: newLink(&server{
		address: net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "22")),
		account: account, identity: identity, knownHosts: knownHosts, root: u.Path,
	})}, nil
}

// Close drops the connection, which fails the calls that are running and all later ones.
func (b *Backend) Close() error {
	b.link.close()
	return nil
}

func (b *Backend) path(name string) string { return path.Join(b.root, name) }

// Put implements backends.Backend.
func (b *Backend) Put(ctx context.Context, name string, blob backends.Blob) error {
	if err := driver.CheckCall(ctx, name); err != nil {
		return err
	}
	loan := driver.Lend(blob)
	defer loan.End()
	return driver.Fail(ctx, "put", name, b.link.do(ctx, func(s *session) error {
		return s.put(ctx, b.path(driver.TempName(driver.TempFolder)), b.path(name), loan)
	}))
}

// Get implements backends.Backend.
func (b *Backend) Get(ctx context.Context, name string, offset int64, dst []byte) error {
	if err := driver.CheckGet(ctx, name, offset, len(dst)); err != nil {
		return err
	}
	if len(dst) == 0 {
		return driver.GetNothing(ctx, b, name, offset)
	}
	err := b.link.do(ctx, func(s *session) error { return notFound(s.get(ctx, b.path(name), offset, dst)) })
	return driver.Fail(ctx, "get", name, driver.ConfirmAbsent(ctx, tree{b}, path.Dir(name), err))
}

// Stat implements backends.Backend.
func (b *Backend) Stat(ctx context.Context, name string) (backends.Info, error) {
	if err := driver.CheckCall(ctx, name); err != nil {
		return backends.Info{}, err
	}
	info, err := tree{b}.Follow(ctx, name)
	if err == nil && !info.Mode().IsRegular() {
		err = backends.ErrNotFound
	}
	if err != nil {
		return backends.Info{}, driver.Fail(ctx, "stat", name, driver.ConfirmAbsent(ctx, tree{b}, path.Dir(name), notFound(err)))
	}
	return backends.Info{Name: name, Size: info.Size()}, nil
}

// List implements backends.Backend.
func (b *Backend) List(ctx context.Context, prefix string, visit func(backends.Info) error) error {
	return driver.List(ctx, tree{b}, prefix, visit)
}

// Delete implements backends.Backend.
func (b *Backend) Delete(ctx context.Context, name string) error {
	if err := driver.CheckCall(ctx, name); err != nil {
		return err
	}
	return driver.Fail(ctx, "delete", name, tree{b}.Remove(ctx, name))
}

// FreeSpace implements backends.SpaceReporter.
func (b *Backend) FreeSpace(ctx context.Context) (int64, error) {
	free, err := ask(ctx, b.link, func(s *session) (int64, error) { return s.freeSpace(b.root) })
	return free, driver.Fail(ctx, "measure free space of", b.root, err)
}

// Tidy implements backends.Tidier.
func (b *Backend) Tidy(ctx context.Context, age time.Duration) error {
	return driver.Tidy(ctx, tree{b}, driver.TempFolder, age)
}

// tree is a Backend as a driver.Tree.
type tree struct{ *Backend }

func (t tree) ReadFolder(ctx context.Context, folder string, visit func(fs.DirEntry) error) error {
	files, err := ask(ctx, t.link, func(s *session) ([]fs.FileInfo, error) { return s.readFolder(ctx, t.path(folder)) })
	if err != nil {
		return driver.Fail(ctx, "list", fmt.Sprintf("%q", t.path(folder)), err)
	}
	for _, file := range files {
		if err := visit(fs.FileInfoToDirEntry(file)); err != nil {
			return err
		}
	}
	return nil
}

func (t tree) Follow(ctx context.Context, name string) (fs.FileInfo, error) {
	return ask(ctx, t.link, func(s *session) (fs.FileInfo, error) { return s.client.Stat(t.path(name)) })
}

func (t tree) IsLink(ctx context.Context, name string) (bool, error) {
	info, err := ask(ctx, t.link, func(s *session) (fs.FileInfo, error) { return s.client.Lstat(t.path(name)) })
	return err == nil && info.Mode()&fs.ModeSymlink != 0, notFound(err)
}

func (t tree) Remove(ctx context.Context, file string) error {
	return t.link.do(ctx, func(s *session) error {
		if err := s.client.Remove(t.path(file)); !errors.Is(err, fs.ErrNotExist) {
			return err
		}
		return nil
	})
}
