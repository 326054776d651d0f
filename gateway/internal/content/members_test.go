package content

import (
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/storetest"
	"github.com/p2cstore/p2cstore/safe"
)

// A member could log any bytes under a hash, so even honest ones are not served by it.
func TestAnotherMembersCopyIsNeverServed(t *testing.T) {
	w := newWorld(t)
	ctx := t.Context()
	put := func(in *safe.Safe, name string) safe.Object {
		object, err := in.Put(ctx, name, strings.NewReader("text"), safe.PutOptions{Size: 4, HashContent: true})
		w.must(err)
		return object
	}
	ours, err := w.store.CreateSafe(ctx, "shared", safe.Settings{})
	w.must(err)
	put(storetest.Member(t, ours, safe.RoleAdd), "theirs")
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

func TestAddingAgainRenewsWhatHousekeepingWouldDrop(t *testing.T) {
	w := newWorld(t)
	in, err := w.store.CreateSafe(t.Context(), defaultSafe, safe.Settings{})
	w.must(err)
	w.must(in.SetManifest(t.Context(), func(m *safe.Manifest) { m.AppendOnly, m.MaxAge = true, 24*time.Hour }))
	w.add(w.root, "", "a", "x")
	w.add(w.root, "", "a", "x")
	sum := hashOf("x")
	if copies, err := in.FindHash(t.Context(), sum[:]); len(copies) != 2 {
		t.Errorf("there are %d copies: %v", len(copies), err)
	}
}
