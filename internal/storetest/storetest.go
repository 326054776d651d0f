// Package storetest opens stores for the tests of the doors.
package storetest

import (
	"errors"
	"testing"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/local"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

// Open returns a store on one folder, which is closed with the test.
func Open(t *testing.T, key safe.RecoveryKey, folder string) *safe.Store {
	t.Helper()
	store, err := safe.Open(t.Context(), safe.Options{Dir: t.TempDir(), Key: key})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = store.Close() })
	store.Attach(replica.BackendSpec{Name: "disk", Kind: "local", Location: folder, Driver: backends.Harden(local.New(folder), backends.Limits{})})
	if err := store.Sync(t.Context()); err != nil {
		t.Fatal(err)
	}
	return store
}

// Member makes a new owner a member of a safe on a folder, and returns the safe as that owner has it.
func Member(t *testing.T, of *safe.Safe, role safe.Role) *safe.Safe {
	t.Helper()
	ctx, key := t.Context(), safe.NewRecoveryKey()
	granted := of.Grant(ctx, key.ID(), role)
	access, err := of.Access(ctx, key.ID(), safe.AccessOptions{})
	if err = errors.Join(granted, err); err != nil {
		t.Fatal(err)
	}
	joined, err := Open(t, key, t.TempDir()).Join(ctx, access, safe.JoinOptions{})
	if err != nil {
		t.Fatal(err)
	}
	return joined
}
