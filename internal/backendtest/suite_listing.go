package backendtest

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/p2cstore/p2cstore/backends"
)

func testPrefixes(t *testing.T, b backends.Backend) {
	names := []string{"a/log/001", "a/log/002", "a/log/010", "a/log-2/x", "a/data/00/x", "a/l", "ab/x", "b"}
	for size, name := range names {
		Put(t, b, name, make([]byte, size))
	}
	for _, prefix := range []string{"", "a", "a/", "a/l", "a/l/", "a/log", "a/log/", "a/log/00", "a/log/001", "a/log/0011", "b", "b/", "b/c/d", "c", "c/d/"} {
		want := map[string]int64{}
		for size, name := range names {
			if strings.HasPrefix(name, prefix) {
				want[name] = int64(size)
			}
		}
		WantListing(t, b, prefix, want)
	}
}

// putMany stores count blobs at once, and checks that all are listed.
func putMany(t *testing.T, b backends.Backend, count int, nameOf func(int) string) {
	t.Helper()
	want := map[string]int64{}
	var group errgroup.Group
	group.SetLimit(16)
	for i := range count {
		name := nameOf(i)
		want[name] = int64(len(name))
		group.Go(func() error { return b.Put(t.Context(), name, backends.Blob{[]byte(name)}) })
	}
	if err := group.Wait(); err != nil {
		t.Fatal(err)
	}
	WantListing(t, b, "", want)
}

func numbered(i int) string { return fmt.Sprintf("many/%04d", i) }

func testPagedListing(t *testing.T, b backends.Backend) {
	count := 1050
	if testing.Short() {
		count = 30
	}
	putMany(t, b, count, numbered)
}

func testVisitError(t *testing.T, b backends.Backend) {
	putMany(t, b, 5, numbered)
	// A visitor's ErrNotFound must not pass for a folder that is missing.
	for _, stop := range []error{errors.New("enough"), backends.ErrNotFound} {
		visits := 0
		err := b.List(t.Context(), "", func(backends.Info) error {
			visits++
			return stop
		})
		if !errors.Is(err, stop) || visits != 1 {
			t.Errorf("List = %v after %d visits; want %v after one", err, visits, stop)
		}
	}
	WantBlob(t, b, numbered(0), []byte(numbered(0)))
}

func testCancelledListing(t *testing.T, b backends.Backend) {
	const count = 20
	putMany(t, b, count, numbered)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	visits := 0
	err := b.List(ctx, "", func(backends.Info) error {
		visits++
		cancel()
		return nil
	})
	if err != nil || visits != count {
		WantError(t, "List that was cancelled midway", err, context.Canceled)
	}
}
