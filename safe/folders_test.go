package safe

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestOpenFoldersFindsItsDataOrRefuses(t *testing.T) {
	t.Parallel()
	root, w := t.TempDir(), &world{t: t, ctx: t.Context()}
	in := func(name string) string { return filepath.Join(root, name) }
	open := func() (*FolderStore, error) {
		return OpenFolders(w.ctx, in("key"), []string{in("mnt/a/p2c"), in("mnt/b/p2c"), in("mnt/c/p2c")}, Options{Dir: in("index")})
	}
	wantData := func() {
		t.Helper()
		store, err := open()
		w.must(err)
		photos, err := store.EnsureSafe(w.ctx, testSafe)
		w.must(err)
		var got strings.Builder
		object, err := photos.Load(w.ctx, "x.png", &got)
		w.want(err == nil && got.String() == "data" && object.Headers["Content-Type"] == "image/png", "got %q, %+v, %v", &got, object, err)
		w.must(store.Close())
	}

	// A first run that fails leaves no key that would stop the next.
	w.must(os.WriteFile(in("mnt"), nil, 0o600))
	_, err := open()
	w.want(err != nil, "a store started with no folder")
	w.must(os.Remove(in("mnt")))
	store, err := open()
	w.must(err)
	photos, err := store.EnsureSafe(w.ctx, testSafe)
	w.must(err)
	_, err = photos.Save(w.ctx, "x.png", strings.NewReader("data"))
	w.must(err)
	_, err = open()
	w.wantError(err, ErrInUse)
	w.must(store.Close())
	wantData()

	w.must(os.Rename(in("key"), in("saved")))
	_, err = open()
	w.wantError(err, ErrWrongKey)
	w.must(os.Rename(in("saved"), in("key")))

	// The index is lost while the disks are not mounted.
	w.must(errors.Join(os.RemoveAll(in("index")), os.Rename(in("mnt"), in("away"))))
	for range 2 {
		_, err = open()
		w.wantError(err, ErrNoStore)
	}
	w.must(os.Rename(in("away"), in("mnt"))) // This fails if anything was written there.
	wantData()
}

func TestMayDeleteAgreesWithDelete(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 3)
	a.put("a", nil)
	adder, reader, admin := a.member(RoleAdd), a.member(RoleRead), a.member(RoleAdmin)
	adder.put("b", nil)
	for _, c := range []struct {
		by   *world
		name string
		want error
	}{{reader, "a", ErrForbidden}, {adder, "a", ErrForbidden}, {adder, "b", nil}, {admin, "a", nil}} {
		object, err := c.by.safe().Stat(a.ctx, c.name, "")
		a.must(err)
		a.wantError(c.by.safe().MayDelete(object), c.want)
		a.wantError(c.by.tryRemove(c.name), c.want)
	}
}
