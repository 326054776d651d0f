package home

import (
	"errors"
	"os"
	"testing"

	"github.com/p2cstore/p2cstore/safe"
)

func TestUnfoundingSparesThePeersFolderThatItFound(t *testing.T) {
	for _, had := range []bool{true, false} {
		h := Home(t.TempDir())
		makeFolder := func() error { return os.MkdirAll(h.path(p2pDir), 0o700) }
		var err error
		if had {
			err = makeFolder()
		}
		unfound := h.Unfounding()
		_, foundErr := h.Found(safe.NewRecoveryKey(), Recovered)
		if err := errors.Join(err, foundErr, makeFolder(), unfound()); err != nil || h.Exists() || h.HasP2P() != had {
			t.Errorf("with a folder before (%v): key %v, folder %v, error %v", had, h.Exists(), h.HasP2P(), err)
		}
	}
}
