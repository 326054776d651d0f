package backendtest

import (
	"bytes"
	"errors"
	"io"
	"maps"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/backends"
)

// Bytes returns size bytes that look random and depend only on seed.
func Bytes(seed byte, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(data) // It never fails.
	return data
}

// Put stores data under name, or fails the test.
func Put(t *testing.T, b backends.Backend, name string, data []byte) {
	t.Helper()
	if err := b.Put(t.Context(), name, backends.Blob{data}); err != nil {
		t.Fatalf("Put(%q): %v", name, err)
	}
}

// WantBlob fails the test unless the blob is exactly want.
func WantBlob(t *testing.T, b backends.Backend, name string, want []byte) {
	t.Helper()
	info, err := b.Stat(t.Context(), name)
	if err != nil || info != (backends.Info{Name: name, Size: int64(len(want))}) {
		t.Fatalf("Stat(%q) = %+v, %v; want %d bytes", name, info, err, len(want))
	}
	wantRange(t, b, name, 0, want)
}

func wantRange(t *testing.T, b backends.Backend, name string, offset int, want []byte) {
	t.Helper()
	got := make([]byte, len(want))
	if err := b.Get(t.Context(), name, int64(offset), got); err != nil {
		t.Fatalf("Get(%q, %d, %d bytes): %v", name, offset, len(want), err)
	}
	if !bytes.Equal(got, want) {
		t.Fatalf("Get(%q, %d, %d bytes) gave other bytes than were put", name, offset, len(want))
	}
}

// WantListing fails the test unless prefix lists exactly these names and sizes, each once.
func WantListing(t *testing.T, b backends.Backend, prefix string, want map[string]int64) {
	t.Helper()
	got := map[string]int64{}
	err := b.List(t.Context(), prefix, func(info backends.Info) error {
		if _, again := got[info.Name]; again {
			t.Errorf("List(%q) visited %q twice", prefix, info.Name)
		}
		got[info.Name] = info.Size
		return nil
	})
	if err != nil || !maps.Equal(got, want) {
		t.Fatalf("List(%q) = %v, %v; want %v", prefix, got, err, want)
	}
}

// WantError fails the test unless err is want.
func WantError(t *testing.T, what string, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("%s: got error %v, want %v", what, err, want)
	}
}

// WantNoVerdict fails the test unless err is an error that says nothing about
// the blob, as befits a backend that could not be asked or answered nonsense.
func WantNoVerdict(t *testing.T, what string, err error) {
	t.Helper()
	if err == nil || errors.Is(err, backends.ErrNotFound) || errors.Is(err, backends.ErrShortBlob) {
		t.Errorf("%s: got error %v, want one that says nothing about the blob", what, err)
	}
}

// Ignore is a List visitor that does nothing.
func Ignore(backends.Info) error { return nil }

// Must fails the test if err is not nil.
func Must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Open calls a driver's constructor, and closes the driver when the test ends.
func Open[Options any, Driver io.Closer](t *testing.T, construct func(Options) (Driver, error), options Options) Driver {
	t.Helper()
	driver, err := construct(options)
	Must(t, err)
	t.Cleanup(func() { Must(t, driver.Close()) })
	return driver
}

// WantMessage fails the test unless err mentions want and does not show secret.
func WantMessage(t *testing.T, err error, want, secret string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), secret) {
		t.Errorf("got error %v, want one with %q and without %q", err, want, secret)
	}
}

// WantRefused fails the test unless all five calls fail with ErrRefused and a message as in WantMessage.
func WantRefused(t *testing.T, b backends.Backend, want, secret string) {
	t.Helper()
	for call, err := range Calls(t.Context(), b, "blob") {
		WantError(t, call, err, backends.ErrRefused)
		WantNoVerdict(t, call, err)
		WantMessage(t, err, want, secret)
	}
}
