//go:build linux || darwin

package local

import (
	"os"
	"path/filepath"
	"slices"
	"syscall"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
)

func TestPutSyncsEveryFolderOnTheWay(t *testing.T) {
	root := t.TempDir()
	// A killed process may have left these unsynced.
	backendtest.Must(t, os.MkdirAll(filepath.Join(root, "a", "b"), 0o700))
	b := New(root)
	var synced []string
	b.folders.Sync = func(folder string) error {
		synced = append(synced, folder)
		return syncFolder(folder)
	}
	backendtest.Put(t, b, "a/b/c/first", nil)
	for _, folder := range []string{"", "a", "a/b", "a/b/c"} {
		if !slices.Contains(synced, b.path(folder)) {
			t.Errorf("%q was not synced", folder)
		}
	}
	synced = nil
	backendtest.Put(t, b, "a/b/c/second", nil)
	if !slices.Equal(synced, []string{b.path("a/b/c")}) {
		t.Errorf("a put into a known folder synced %q", synced)
	}
}

func TestFullDiskLeavesNothingBehind(t *testing.T) {
	for _, errno := range []error{syscall.ENOSPC, syscall.EDQUOT} {
		b := New(t.TempDir())
		backendtest.Put(t, b, "kept", []byte("x"))
		b.folders.Make = func(string) error { return errno }
		backendtest.WantError(t, "Put", b.Put(t.Context(), "a/b", backends.Blob{{1}}), backends.ErrFull)
		if left, err := os.ReadDir(b.path(".tmp")); err != nil || len(left) != 0 {
			t.Errorf("temporary files: %v, %v", left, err)
		}
		backendtest.WantListing(t, b, "", map[string]int64{"kept": 1})
	}
}

func TestUnreadableFolderFailsOnlyListingsThatNeedIt(t *testing.T) {
	b := New(t.TempDir())
	backendtest.Put(t, b, "good/blob", []byte("x"))
	// Unlike a lack of permission, a loop stops root too.
	backendtest.Must(t, os.Symlink("bad", b.path("bad")))
	for _, prefix := range []string{"", "ba", "bad/"} {
		backendtest.WantError(t, "List of "+prefix, b.List(t.Context(), prefix, backendtest.Ignore), syscall.ELOOP)
	}
	for _, prefix := range []string{"go", "good/"} {
		backendtest.WantListing(t, b, prefix, map[string]int64{"good/blob": 1})
	}
}

func TestListFollowsLinks(t *testing.T) {
	b, elsewhere := New(t.TempDir()), t.TempDir()
	backendtest.Must(t, os.Symlink(elsewhere, b.path("moved")))
	backendtest.Put(t, b, "moved/blob", []byte("x"))
	backendtest.WantListing(t, b, "", map[string]int64{"moved/blob": 1})
	backendtest.Must(t, os.RemoveAll(elsewhere))
	for _, prefix := range []string{"", "moved/", "moved/deeper/x"} {
		backendtest.WantError(t, "List through a dangling link", b.List(t.Context(), prefix, backendtest.Ignore), os.ErrNotExist)
	}
	_, err := b.Stat(t.Context(), "moved/blob")
	backendtest.WantNoVerdict(t, "Stat", err)
	backendtest.WantNoVerdict(t, "Get", b.Get(t.Context(), "moved/blob", 0, make([]byte, 1)))
}

func TestDiskThatGoesDuringAListingFailsIt(t *testing.T) {
	root := filepath.Join(t.TempDir(), "disk")
	b := New(root)
	backendtest.Put(t, b, "a/blob", nil)
	backendtest.Put(t, b, "b/blob", nil)
	backendtest.WantNoVerdict(t, "List", b.List(t.Context(), "", func(backends.Info) error { return os.Rename(root, root+"-gone") }))
}

func TestStuckSystemCallStalls(t *testing.T) {
	bare := New(t.TempDir())
	backendtest.Must(t, syscall.Mkfifo(bare.path("pipe"), 0o600))
	b := backends.Harden(bare, backends.Limits{StallTimeout: 50 * time.Millisecond})
	backendtest.WantError(t, "Get", b.Get(t.Context(), "pipe", 0, make([]byte, 1)), backends.ErrStalled)
	writer, err := os.OpenFile(bare.path("pipe"), os.O_RDWR, 0) // This frees the stuck call.
	backendtest.Must(t, err)
	backendtest.Must(t, writer.Close())
}
