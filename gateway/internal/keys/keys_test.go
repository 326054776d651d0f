package keys

import (
	"encoding/json"
	"errors"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

func openStore(t *testing.T) *safe.Store {
	store, err := safe.Open(t.Context(), safe.Options{Dir: t.TempDir(), Key: safe.NewRecoveryKey()})
	backendtest.Must(t, err)
	t.Cleanup(func() { backendtest.Must(t, store.Close()) })
	store.Attach(replica.BackendSpec{Name: "disk", Kind: "local", Location: "memory", Driver: backendtest.NewMemory()})
	backendtest.Must(t, store.Sync(t.Context()))
	return store
}

func TestTheLifeOfAKey(t *testing.T) {
	store := openStore(t)
	ring, other := New(store, "ROOT", "secret"), New(store, "", "")
	made, err := ring.Create(t.Context(), Key{Name: "ann", Account: true, Safe: "s", Prefix: "p/", SecretKey: "chosen"})
	backendtest.Must(t, err)
	if found, ok := other.Lookup(made.AccessKey); !ok || found != made || len(made.SecretKey) != secretKeyLength || !other.HasAccount("ann") {
		t.Fatalf("made %+v, found %+v", made, found)
	}
	listed, err := json.Marshal(ring.List())
	if err != nil || !strings.Contains(string(listed), `"access_key":"`+made.AccessKey) || strings.Contains(string(listed), "secret") {
		t.Fatalf("listed %s, %v", listed, err)
	}
	if _, err := ring.Create(t.Context(), Key{Name: "ann"}); !errors.Is(err, ErrExists) {
		t.Fatal(err)
	}

	backendtest.Must(t, ring.Remove(t.Context(), "ann"))
	if err := ring.Remove(t.Context(), "ann"); !errors.Is(err, ErrNotFound) {
		t.Fatal(err)
	}
	_, err = ring.Create(t.Context(), Key{Name: "ann"})
	backendtest.Must(t, err)
	if _, ok := other.Lookup(made.AccessKey); ok || other.HasAccount("ann") {
		t.Fatal("a removed key came back with its name")
	}
}

func TestRoot(t *testing.T) {
	store := openStore(t)
	if key, ok := New(store, "ROOT", "secret").Lookup("ROOT"); !ok || key.SecretKey != "secret" || key.AccountID() != Root {
		t.Fatalf("got %+v", key)
	}
	if _, ok := New(store, "ROOT", "").Lookup("ROOT"); ok {
		t.Fatal("a root key without a secret is usable")
	}
}

func TestInvalidKeys(t *testing.T) {
	ring := New(openStore(t), "ROOT", "secret")
	for _, key := range []Key{
		{}, {Name: "Root"}, {Name: "anonymous"}, {Name: "a:b"}, {Name: "a\n"}, {Name: strings.Repeat("a", 65)},
		{Name: "a", Safe: "S/x"}, {Name: "a", Prefix: "p/"}, {Name: "a", Safe: "s", Prefix: "\xff"},
	} {
		if _, err := ring.Create(t.Context(), key); !errors.Is(err, ErrInvalid) {
			t.Errorf("%+v: got %v", key, err)
		}
	}
	if len(ring.List()) != 0 {
		t.Fatal("an invalid key was stored")
	}
}
