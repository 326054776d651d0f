package local_test

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strconv"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/local"
	"github.com/p2cstore/p2cstore/internal/backendtest"
)

func TestConformance(t *testing.T) {
	backendtest.RunBareAndHardened(t, func(t *testing.T) backends.Backend {
		return local.New(filepath.Join(t.TempDir(), "not", "there"))
	})
}

func plant(t *testing.T, root, name string, age time.Duration) string {
	t.Helper()
	path := filepath.Join(root, name)
	backendtest.Must(t, os.MkdirAll(filepath.Dir(path), 0o700))
	backendtest.Must(t, os.WriteFile(path, []byte("x"), 0o600))
	backendtest.Must(t, os.Chtimes(path, time.Time{}, time.Now().Add(-age)))
	return path
}

func TestOnlyPutCreatesTheRoot(t *testing.T) {
	root := filepath.Join(t.TempDir(), "root")
	b := local.New(root)
	backendtest.WantListing(t, b, "", nil)
	backendtest.Must(t, b.Delete(t.Context(), "a"))
	backendtest.Must(t, b.Tidy(t.Context(), 0))
	_, err := b.FreeSpace(t.Context())
	backendtest.Must(t, err)
	_, err = os.Stat(root)
	backendtest.WantError(t, "the root", err, os.ErrNotExist)
	for range 2 {
		backendtest.Put(t, b, "a/b/c", []byte("x"))
		backendtest.WantBlob(t, b, "a/b/c", []byte("x"))
		backendtest.Must(t, os.RemoveAll(root))
	}
}

func TestListSkipsStrangers(t *testing.T) {
	root := t.TempDir()
	for _, name := range []string{"lost+found/a", ".tmp/put-a", "a/.DS_Store", "Photos/a", "a/blob"} {
		plant(t, root, name, 0)
	}
	backendtest.WantListing(t, local.New(root), "", map[string]int64{"a/blob": 1})
}

func TestTidyRemovesOnlyOurOldFiles(t *testing.T) {
	root := t.TempDir()
	old := plant(t, root, ".tmp/put-old", 2*time.Hour)
	kept := []string{plant(t, root, ".tmp/put-new", 0), plant(t, root, ".tmp/notes", 2*time.Hour)}
	backendtest.Must(t, local.New(root).Tidy(t.Context(), time.Hour))
	_, err := os.Stat(old)
	backendtest.WantError(t, "the old file", err, os.ErrNotExist)
	for _, path := range kept {
		_, err := os.Stat(path)
		backendtest.Must(t, err)
	}
}

func BenchmarkPut64KiB(b *testing.B) {
	backend, blob := local.New(b.TempDir()), backends.Blob{make([]byte, 64<<10)}
	b.SetBytes(blob.Size())
	for i := 0; b.Loop(); i++ {
		if err := backend.Put(b.Context(), "safe/data/"+strconv.Itoa(i), blob); err != nil {
			b.Fatal(err)
		}
	}
}

func TestBlobsAroundTheEdgesOfADirectWrite(t *testing.T) {
	b, data := local.New(t.TempDir()), make([]byte, 2<<20+5000)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	for _, size := range []int{96<<10 - 1, 96 << 10, 96<<10 + 1, 1 << 20, 1<<20 + 4095, len(data)} {
		got := make([]byte, size)
		err := b.Put(t.Context(), "blob", backends.Blob{data[:7], nil, data[7 : size-100], data[size-100 : size]})
		info, statErr := b.Stat(t.Context(), "blob")
		if err = errors.Join(err, statErr, b.Get(t.Context(), "blob", 0, got)); err != nil || info.Size != int64(size) || !bytes.Equal(got, data[:size]) {
			t.Errorf("%d bytes came back as %d others: %v", size, info.Size, err)
		}
	}
}

func TestTidyReachesEveryFolderThatPutsAreStagedIn(t *testing.T) {
	root := t.TempDir()
	b := local.New(root)
	for range 130 {
		backendtest.Put(t, b, "blob", nil)
	}
	backendtest.WantListing(t, b, "", map[string]int64{"blob": 0})
	folders, err := os.ReadDir(filepath.Join(root, ".tmp"))
	if err != nil || len(folders) != 2 {
		t.Fatalf("the staging folders are %v, %v", folders, err)
	}
	for _, folder := range folders {
		old := plant(t, root, ".tmp/"+folder.Name()+"/put-old", 2*time.Hour)
		backendtest.Must(t, b.Tidy(t.Context(), time.Hour))
		_, err := os.Stat(old)
		backendtest.WantError(t, old, err, os.ErrNotExist)
	}
}
