package nodekey

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"testing"

	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

func TestWhatAKeyIsBoundTo(t *testing.T) {
	owner := []byte("owner")
	here, container := Secrets{Machine: "here", Owner: owner}, Secrets{Owner: owner}
	for name, test := range map[string]struct {
		sealed, opened Secrets
		want           error
	}{
		"the same machine":      {here, here, nil},
		"another machine":       {here, Secrets{Machine: "there", Owner: owner}, ErrMoved},
		"another owner":         {here, Secrets{Machine: "here"}, ErrMoved},
		"into a container":      {here, container, ErrMoved},
		"out of a container":    {container, here, nil},
		"a passphrase, retyped": {Secrets{Passphrase: "caf\u00e9", Machine: "here"}, Secrets{Passphrase: "cafe\u0301"}, nil},
	} {
		if testing.Short() && test.sealed.Passphrase != "" {
			continue
		}
		file, key, err := File{}.Successor(test.sealed)
		if err != nil {
			t.Fatal(err)
		}
		if raw, _ := key.Raw(); bytes.Contains(file.Sealed, raw[:ed25519.SeedSize]) {
			t.Errorf("%s: the key is in the clear", name)
		}
		file, _ = Parse(file.Encode())
		if got, err := file.Open(test.opened); !errors.Is(err, test.want) || err == nil && !got.Equals(key) {
			t.Errorf("%s: got %v, want %v", name, err, test.want)
		}
	}
}

func TestFirstAndLatestIDsAreKept(t *testing.T) {
	first, _, _ := File{}.Successor(Secrets{})
	last, file := first, first
	for range 2 * wire.MaxFormer {
		last = file
		file, _, _ = file.Successor(Secrets{})
	}
	if len(file.Former) != wire.MaxFormer || file.Former[0] != first.ID || file.Former[wire.MaxFormer-1] != last.ID {
		t.Errorf("the former ids are %v", file.Former)
	}
}

func FuzzParse(f *testing.F) {
	file, _, _ := File{}.Successor(Secrets{})
	f.Add(file.Encode())
	f.Fuzz(func(t *testing.T, content []byte) {
		if file, err := Parse(content); err == nil {
			if key, err := file.Open(Secrets{}); err == nil && !file.ID.MatchesPrivateKey(key) {
				t.Error("the key is not the id's")
			}
		}
	})
}
