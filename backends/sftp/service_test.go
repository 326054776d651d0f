package sftp_test

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	library "github.com/pkg/sftp"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
)

// plainChannel hides posix-rename from the client.
type plainChannel struct{ io.ReadWriteCloser }

func (c plainChannel) Write(data []byte) (int, error) {
	return c.ReadWriteCloser.Write(bytes.ReplaceAll(data, []byte("posix-rename@"), []byte("other-rename@")))
}

func openHandlers(t *testing.T, handlers library.Handlers) backends.Backend {
	return open(t, newMockOf(t, func(channel io.ReadWriteCloser) {
		_ = library.NewRequestServer(plainChannel{channel}, handlers).Serve()
	}).options)
}

type commands func(*library.Request) error

func (c commands) Filecmd(r *library.Request) error { return c(r) }

type lister func(*library.Request) (library.ListerAt, error)

func (l lister) Filelist(r *library.Request) (library.ListerAt, error) { return l(r) }

// edited changes the entries of a listing.
type edited struct {
	library.ListerAt
	edit func([]fs.FileInfo) int
}

func (e edited) ListAt(dst []fs.FileInfo, offset int64) (int, error) {
	n, err := e.ListerAt.ListAt(dst, offset)
	return e.edit(dst[:n]), err
}

// untyped goes over the wire with no type in its mode.
type untyped struct{ fs.FileInfo }

func (untyped) Mode() fs.FileMode { return fs.ModeIrregular | 0o700 }

func TestListingWithoutTypes(t *testing.T) {
	handlers := library.InMemHandler()
	whole := handlers.FileList
	var never atomic.Bool
	handlers.FileList = lister(func(r *library.Request) (library.ListerAt, error) {
		entries, err := whole.Filelist(r)
		if err != nil || r.Method != "List" && !never.Load() {
			return entries, err
		}
		return edited{entries, func(files []fs.FileInfo) int {
			for i := range files {
				files[i] = untyped{files[i]}
			}
			return len(files)
		}}, nil
	})
	b := openHandlers(t, handlers)
	backendtest.Put(t, b, "a/blob", []byte("x"))
	backendtest.WantListing(t, b, "", map[string]int64{"a/blob": 1})
	never.Store(true)
	backendtest.WantError(t, "List", b.List(t.Context(), "", backendtest.Ignore), backends.ErrRefused)
}

// This is how OpenSSH shows a folder of mode 0400.
func TestFolderThatCannotBeEnteredIsNotEmpty(t *testing.T) {
	handlers := library.InMemHandler()
	whole := handlers.FileList
	handlers.FileList = lister(func(r *library.Request) (library.ListerAt, error) {
		if path.Base(path.Dir(r.Filepath)) == "shut" {
			return nil, library.ErrSSHFxPermissionDenied
		}
		entries, err := whole.Filelist(r)
		if err == nil && r.Method == "List" && path.Base(r.Filepath) == "shut" {
			return edited{entries, func([]fs.FileInfo) int { return 0 }}, nil
		}
		return entries, err
	})
	b := openHandlers(t, handlers)
	backendtest.Put(t, b, "shut/blob", nil)
	backendtest.WantError(t, "List", b.List(t.Context(), "", backendtest.Ignore), backends.ErrRefused)
}

func TestFailedReplacementKeepsTheOldBlob(t *testing.T) {
	handlers := library.InMemHandler()
	obey := handlers.FileCmd
	var failing atomic.Bool
	handlers.FileCmd = commands(func(r *library.Request) error {
		if r.Method == "Rename" && failing.Load() && strings.Contains(r.Filepath, "/.tmp/") && !strings.HasSuffix(r.Filepath, "-old") {
			return errors.New("a virus scanner holds the file")
		}
		return obey.Filecmd(r)
	})
	b := openHandlers(t, handlers)
	backendtest.Put(t, b, "blob", []byte("first"))
	backendtest.Put(t, b, "blob", []byte("second"))
	failing.Store(true)
	backendtest.WantNoVerdict(t, "Put", b.Put(t.Context(), "blob", backends.Blob{[]byte("third")}))
	backendtest.WantBlob(t, b, "blob", []byte("second"))
}

func TestDanglingLinkIsNoEmptyFolder(t *testing.T) {
	m := newMock(t)
	address, err := url.Parse(m.options.URL)
	backendtest.Must(t, err)
	backendtest.Must(t, os.Symlink(filepath.Join(t.TempDir(), "unplugged"), filepath.Join(address.Path, "moved")))
	for call, err := range backendtest.Calls(t.Context(), open(t, m.options), "moved/deeper/blob") {
		if call != "Delete" {
			backendtest.WantNoVerdict(t, call, err)
		}
	}
}
