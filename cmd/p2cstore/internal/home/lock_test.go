package home

import (
	"context"
	"errors"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestServeWaitsForACommandButNotForAServe(t *testing.T) {
	h := Home(t.TempDir())
	command, err := h.Lock(t.Context(), Wait{})
	must(t, err)
	// Whichever comes second is refused while the first still waits.
	results := make(chan error)
	for range 2 {
		go func() {
			lock, err := h.LockToServe(t.Context(), nil)
			if err == nil {
				err = lock.Release()
			}
			results <- err
		}()
	}
	if err := <-results; err == nil || err.Error() != h.InUse().Error() {
		t.Fatalf("got %v, want a refusal", err)
	}
	must(t, command.Release())
	must(t, <-results)
}

func TestAnAddressCountsOnlyWhileItsHolderHasTheLock(t *testing.T) {
	h := Home(t.TempDir())
	var offered []Holder
	wait := Wait{Reach: func(holder Holder) bool { offered = append(offered, holder); return true }}
	gateway, err := h.LockToServe(t.Context(), nil)
	must(t, err)
	must(t, gateway.Announce("url", "token"))
	if lock, err := h.Lock(t.Context(), wait); lock != nil || err != nil || !h.Served() {
		t.Fatal(lock, err)
	}

	must(t, gateway.Release()) // As a kill does, this leaves the address.
	command, err := h.Lock(t.Context(), wait)
	must(t, err)
	defer func() { must(t, command.Release()) }()
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	if _, err := h.Lock(ended, wait); !errors.Is(err, context.Canceled) || len(offered) != 1 || h.Served() {
		t.Fatal(err, offered)
	}
}
