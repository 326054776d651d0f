// Package backendtest is the conformance suite that every Backend passes, and
// an in-memory Backend for the tests of other packages.
package backendtest

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/p2cstore/p2cstore/backends"
)

// Run checks a Backend against its contract. Each subtest calls open once, for
// an empty Backend of its own.
func Run(t *testing.T, open func(t *testing.T) backends.Backend) {
	for _, test := range []struct {
		name string
		run  func(*testing.T, backends.Backend)
	}{
		{"Empty", testEmpty},
		{"Sizes", testSizes},
		{"LargestBlob", testLargestBlob},
		{"Pieces", testPieces},
		{"Ranges", testRanges},
		{"Replace", testReplace},
		{"Delete", testDelete},
		{"FolderIsNoBlob", testFolderIsNoBlob},
		{"Names", testNames},
		{"Buffers", testBuffers},
		{"Progress", testProgress},
		{"Prefixes", testPrefixes},
		{"PagedListing", testPagedListing},
		{"VisitError", testVisitError},
		{"Cancelled", testCancelled},
		{"CancelledListing", testCancelledListing},
		{"InterruptedPut", testInterruptedPut},
		{"ConcurrentPuts", testConcurrentPuts},
		{"FreeSpace", testFreeSpace},
		{"Tidy", testTidy},
		{"Prove", testProve},
	} {
		t.Run(test.name, func(t *testing.T) { test.run(t, open(t)) })
	}
}

// Calls makes each of the five calls on one name, and returns their errors.
func Calls(ctx context.Context, b backends.Backend, name string) map[string]error {
	_, statErr := b.Stat(ctx, name)
	return map[string]error{
		"Stat":   statErr,
		"Get":    b.Get(ctx, name, 0, make([]byte, 1)),
		"List":   b.List(ctx, name, Ignore),
		"Put":    b.Put(ctx, name, backends.Blob{{1}}),
		"Delete": b.Delete(ctx, name),
	}
}

func wantAbsent(t *testing.T, b backends.Backend, name string) {
	t.Helper()
	_, err := b.Stat(t.Context(), name)
	WantError(t, "Stat of "+name, err, backends.ErrNotFound)
	WantError(t, "Get of "+name, b.Get(t.Context(), name, 0, make([]byte, 1)), backends.ErrNotFound)
	WantError(t, "empty Get of "+name, b.Get(t.Context(), name, 0, nil), backends.ErrNotFound)
}

func testEmpty(t *testing.T, b backends.Backend) {
	for _, name := range []string{"a", "a/b/c"} {
		wantAbsent(t, b, name)
		if err := b.Delete(t.Context(), name); err != nil {
			t.Errorf("Delete of missing %s: %v", name, err)
		}
	}
	for _, prefix := range []string{"", "a", "a/", "a/b/c"} {
		WantListing(t, b, prefix, nil)
	}
}

func testSizes(t *testing.T, b backends.Backend) {
	for _, size := range []int{0, 1, 32<<10 - 1, 32 << 10, 32<<10 + 1, 256 << 10, 2<<20 + 3} {
		data := Bytes(1, size)
		Put(t, b, "safe/data/blob", data)
		WantBlob(t, b, "safe/data/blob", data)
	}
}

func testLargestBlob(t *testing.T, b backends.Backend) {
	if testing.Short() {
		t.Skip("moves 128 MiB")
	}
	data := Bytes(2, backends.MaxBlobSize)
	Put(t, b, "large", data)
	WantBlob(t, b, "large", data)
	if err := b.Delete(t.Context(), "large"); err != nil {
		t.Fatal(err)
	}
}

func testPieces(t *testing.T, b backends.Backend) {
	data := Bytes(3, 100_000)
	for _, blob := range []backends.Blob{nil, {nil, {}}, {nil, data[:1], {}, data[1:70_000], data[70_000:], nil}} {
		size := blob.Size()
		if err := b.Put(t.Context(), "pieces", blob); err != nil {
			t.Fatal(err)
		}
		if blob.Size() != size {
			t.Error("Put changed the caller's list of pieces")
		}
		WantBlob(t, b, "pieces", data[:size])
	}
}

func testRanges(t *testing.T, b backends.Backend) {
	const size = 100_000
	data := Bytes(4, size)
	Put(t, b, "blob", data)
	Put(t, b, "empty", nil)
	for _, r := range [][2]int{{0, 0}, {0, 1}, {1, 1}, {7, 0}, {0, size - 1}, {1, size - 1}, {30_000, 40_000}, {size - 1, 1}, {size, 0}} {
		wantRange(t, b, "blob", r[0], data[r[0]:r[0]+r[1]])
	}
	for _, r := range [][2]int64{{0, size + 1}, {size - 1, 2}, {size, 1}, {size + 1, 0}, {0, 3 * size}, {1 << 33, 1}} {
		WantError(t, "Get past the end", b.Get(t.Context(), "blob", r[0], make([]byte, r[1])), backends.ErrShortBlob)
	}
	WantError(t, "Get from an empty blob", b.Get(t.Context(), "empty", 0, make([]byte, 1)), backends.ErrShortBlob)
	if b.Get(t.Context(), "blob", -1, make([]byte, 1)) == nil {
		t.Error("Get at a negative offset succeeded")
	}
}

func testReplace(t *testing.T, b backends.Backend) {
	for seed, size := range []int{5000, 10, 10, 70_000} {
		data := Bytes(byte(seed), size)
		Put(t, b, "a/blob", data)
		WantBlob(t, b, "a/blob", data)
		WantListing(t, b, "", map[string]int64{"a/blob": int64(size)})
	}
}

func testDelete(t *testing.T, b backends.Backend) {
	Put(t, b, "a/blob", []byte("gone"))
	Put(t, b, "a/blob-2", []byte("kept"))
	for range 2 {
		if err := b.Delete(t.Context(), "a/blob"); err != nil {
			t.Fatal(err)
		}
		wantAbsent(t, b, "a/blob")
		WantListing(t, b, "", map[string]int64{"a/blob-2": 4})
	}
	Put(t, b, "a/blob", []byte("back"))
	WantBlob(t, b, "a/blob", []byte("back"))
}

func testFolderIsNoBlob(t *testing.T, b backends.Backend) {
	Put(t, b, "folder/blob", []byte("kept"))
	_, err := b.Stat(t.Context(), "folder")
	WantError(t, "Stat of a folder", err, backends.ErrNotFound)
	if b.Get(t.Context(), "folder", 0, make([]byte, 1)) == nil {
		t.Error("Get of a folder succeeded")
	}
	_ = b.Delete(t.Context(), "folder") // It may fail, but must not take the blobs inside.
	WantBlob(t, b, "folder/blob", []byte("kept"))
}

func testNames(t *testing.T, b backends.Backend) {
	longest := strings.Repeat("n", backends.MaxNameLength)
	for _, name := range []string{"/a", "a//b", "..", "../a", "a/../b", ".tmp/a", "A", "a b", `a\b`, "a%2fb", "a\x00", "é", longest + "n"} {
		for call, err := range Calls(t.Context(), b, name) {
			WantError(t, call+" of "+name, err, backends.ErrBadName)
		}
	}
	for _, name := range []string{"", "a/"} {
		for call, err := range Calls(t.Context(), b, name) {
			if call != "List" {
				WantError(t, call+" of "+name, err, backends.ErrBadName)
			}
		}
	}
	want := map[string]int64{longest: 1, "-": 1, "0/1/2/3/4/5/6/7": 1}
	for name := range want {
		Put(t, b, name, []byte{1})
		WantBlob(t, b, name, []byte{1})
	}
	WantListing(t, b, "", want)
}

// testBuffers reuses buffers as soon as a call returns, so that the race
// detector sees a backend that still holds them.
func testBuffers(t *testing.T, b backends.Backend) {
	want := Bytes(5, 300_000)
	buffer := slices.Clone(want)
	Put(t, b, "blob", buffer)
	if !slices.Equal(buffer, want) {
		t.Error("Put changed the caller's bytes")
	}
	clear(buffer)
	if err := b.Get(t.Context(), "blob", 0, buffer[:200_000]); err != nil {
		t.Fatal(err)
	}
	if slices.Max(buffer[200_000:]) != 0 {
		t.Error("Get wrote past the end of its buffer")
	}
	clear(buffer)
	WantBlob(t, b, "blob", want)
}

func testProgress(t *testing.T, b backends.Backend) {
	var moved atomic.Bool
	ctx := backends.WithProgress(t.Context(), func() { moved.Store(true) })
	data := Bytes(6, 1<<20)
	if err := b.Put(ctx, "blob", backends.Blob{data}); err != nil || !moved.Swap(false) {
		t.Errorf("Put reported no progress, or failed: %v", err)
	}
	if err := b.Get(ctx, "blob", 0, data); err != nil || !moved.Load() {
		t.Errorf("Get reported no progress, or failed: %v", err)
	}
}

func testFreeSpace(t *testing.T, b backends.Backend) {
	reporter, ok := b.(backends.SpaceReporter)
	if !ok {
		t.Skip("not a SpaceReporter")
	}
	for _, when := range []string{"before", "after"} {
		free, err := reporter.FreeSpace(t.Context())
		if !errors.Is(err, errors.ErrUnsupported) && (err != nil || free <= 0) {
			t.Errorf("FreeSpace %s the first Put = %d, %v", when, free, err)
		}
		Put(t, b, "blob", []byte{1})
	}
}

func testTidy(t *testing.T, b backends.Backend) {
	tidier, ok := b.(backends.Tidier)
	if !ok {
		t.Skip("not a Tidier")
	}
	tidy := func() {
		if err := tidier.Tidy(t.Context(), 0); err != nil && !errors.Is(err, errors.ErrUnsupported) {
			t.Fatal(err)
		}
	}
	tidy()
	Put(t, b, "tmp/put-a", []byte("kept"))
	tidy()
	WantBlob(t, b, "tmp/put-a", []byte("kept"))
}

func testProve(t *testing.T, b backends.Backend) {
	prover, ok := b.(backends.Prover)
	if !ok {
		t.Skip("not a Prover")
	}
	if _, err := prover.Prove(t.Context(), []byte("\xffnot a challenge")); err == nil {
		t.Error("Prove answered a challenge that makes no sense")
	}
	Put(t, b, "blob", []byte("still works"))
}

// RunBareAndHardened runs the suite on a driver by itself, and behind backends.Harden.
func RunBareAndHardened(t *testing.T, open func(t *testing.T) backends.Backend) {
	t.Run("Bare", func(t *testing.T) { Run(t, open) })
	t.Run("Hardened", func(t *testing.T) {
		Run(t, func(t *testing.T) backends.Backend { return backends.Harden(open(t), backends.Limits{}) })
	})
}
