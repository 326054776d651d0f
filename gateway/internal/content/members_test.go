package content

import (
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/internal/storetest"
	"github.com/p2cstore/p2cstore/safe"
)

// A member could log any bytes under a hash, so even honest ones are not served by it.
func TestAnotherMembersCopyIsNeverServed(t *testing.T) {
	w, key := newWorld(t), safe.NewRecoveryKey()
	ctx := t.Context()
	put := func(in *safe.Safe, name string) safe.Object {
		object, err := in.Put(ctx, name, strings.NewReader("text"), safe.PutOptions{Size: 4, HashContent: true})
		w.must(err)
		return object
	}
	ours, err := w.store.CreateSafe(ctx, "shared", safe.Settings{})
	w.must(errors.Join(err, ours.Grant(ctx, key.ID(), safe.RoleAdd)))
	access, err := ours.Access(ctx, key.ID(), safe.AccessOptions{})
	w.must(err)
	theirs, err := storetest.Open(t, key, t.TempDir()).Join(ctx, access, safe.JoinOptions{})
	w.must(err)
	put(theirs, "theirs")
	_, err = ours.Sync(ctx, safe.SyncOptions{})
	w.must(err)
	foreign, err := ours.Stat(ctx, "theirs", "")
	w.must(err)
	if _, err := w.Library.Publish(ctx, Copy{ours, foreign}); !errors.Is(err, ErrForeign) {
		t.Errorf("publishing it: got %v", err)
	}

	_, err = w.Library.Publish(ctx, Copy{ours, put(ours, "ours")})
	w.must(err)
	w.want(w.get(pathOf("text")), http.StatusOK, "text")
	_, err = ours.Delete(ctx, "ours", safe.DeleteOptions{})
	w.must(err)
	w.want(w.get(pathOf("text")), http.StatusNotFound, "not found\n")
}
