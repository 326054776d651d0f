package safe

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// grantedDisk is a disk as the reader of a link sees it.
type grantedDisk struct {
	*disk
	blobs []string
}

func (d grantedDisk) Name() string { return d.spec.Name }

func (d grantedDisk) Ping(context.Context) error { return nil }

func (d grantedDisk) Get(ctx context.Context, blob string, offset int64, dst []byte) error {
	if !slices.Contains(d.blobs, blob) {
		return errors.New("not granted")
	}
	return d.disk.Get(ctx, blob, offset, dst)
}

func (w *world) share(name string) Share {
	w.t.Helper()
	share, _, err := w.safe().Share(w.ctx, name)
	w.must(err)
	return share
}

func (w *world) tryPublish() (Share, Publication, error) {
	shares, err := w.store.Shares()
	w.must(err)
	w.want(len(shares) == 1, "there are %d shares", len(shares))
	publication, err := w.store.Publish(w.ctx, shares[0], nil)
	return shares[0], publication, err
}

// A visitor has a link, and nothing else of the owner's.
type visitor struct {
	LinkManifest
	sources map[replica.ID]replica.Source
}

func (w *world) visit() visitor {
	w.t.Helper()
	share, publication, err := w.tryPublish()
	w.must(err)
	key, err := ParseLinkKey(share.Key.Bytes())
	w.must(err)
	v := visitor{sources: map[replica.ID]replica.Source{}}
	v.LinkManifest, err = key.Open(publication.Sealed)
	w.must(err)
	for _, site := range w.store.Sites() {
		i := slices.IndexFunc(w.disks, func(d *disk) bool { return d.spec.Location == site.Location })
		v.sources[site.ID] = grantedDisk{w.disks[i], publication.Blobs[site.ID]}
	}
	return v
}

func (v visitor) read(ctx context.Context, offset int) ([]byte, error) {
	r := v.Read(ctx, v.sources, int64(offset))
	defer r.Close()
	return io.ReadAll(r)
}

func (w *world) wantShared(v visitor, want []byte, offset int) {
	w.t.Helper()
	got, err := v.read(w.ctx, offset)
	w.must(err)
	sum := sha256.Sum256(want)
	w.want(bytes.Equal(got, want[offset:]) && bytes.Equal(v.SHA256, sum[:]), "wrong bytes or hash from offset %d of %d", offset, len(want))
}

func TestShareIsReadFromAnyOffsetWithTheStoreClosed(t *testing.T) {
	t.Parallel()
	for _, sizes := range [][]int{{0}, {1}, {seal.FrameSize}, {3*seal.FrameSize + 1, 100, 0, seal.FrameSize - 1}} {
		w := newWorld(t, 3)
		var parts [][]byte
		for i, size := range sizes {
			parts = append(parts, content(uint64(i), size))
		}
		w.must(w.tryUpload("folder/k", parts...))
		w.share("folder/k")
		v, data := w.visit(), bytes.Join(parts, nil)
		w.stop()
		w.want(v.Name == "k", "the manifest names %q", v.Name)
		for _, offset := range []int{0, 1, seal.FrameSize - 1, seal.FrameSize, seal.FrameSize + 1, sizes[0], sizes[0] + 50, sizes[0] + 101, len(data)} {
			w.wantShared(v, data, min(offset, len(data)))
		}
	}
}

func TestShareIsReadThroughDamageAndNeverWrongly(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6, code(4, 2))
	data := content(1, 700_000)
	w.put("k", data)
	w.share("k")
	v := w.visit()
	w.stop()
	w.disks[0].rot("/data/")
	w.down(1)
	w.wantShared(v, data, 0)
	w.down(2, 3, 4)
	got, err := v.read(w.ctx, 0)
	w.want(errors.Is(err, replica.ErrUnavailable) && bytes.HasPrefix(data, got), "got %d bytes and %v", len(got), err)
}

func TestManifestOpensNothingPackedBesideItAndFollowsCompaction(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6)
	stored := w.packed(6, 20_000)
	first := w.share("3")
	share, publication, err := w.tryPublish()
	w.must(err)
	plain, err := share.Key.box().Open(publication.Sealed[linkHeader:len(publication.Sealed)-64], publication.Sealed[:linkHeader])
	w.must(err)
	for name := range stored {
		version, _, err := w.safe().find(w.ctx, name, "")
		w.must(err)
		key, err := w.safe().contentKey(version.Body.Slices[0])
		w.must(err)
		w.want(bytes.Contains(plain, key) == (name == "3"), "the key of %s is wrongly in or out of the manifest", name)
		if name != "3" {
			w.remove(name)
		}
	}
	w.want(!bytes.Contains(plain, w.safe().record.Secret), "the manifest has the safe's secret")

	before := w.visit()
	_, again, _ := w.tryPublish()
	w.want(again.Stamp == publication.Stamp && before.Number == 1, "an unchanged share has a new manifest")
	w.want(w.collect(0).Compacted == 1, "nothing was compacted")
	w.recover()
	after := w.visit()
	w.want(after.Number == 2 && w.share("3").Key.ID() == first.Key.ID(), "after recovery the number is %d, or the key differs", after.Number)
	w.wantShared(after, stored["3"], 0)
}

func TestShareEndsWhenItsNameHoldsOtherBytes(t *testing.T) {
	t.Parallel()
	for name, change := range map[string]func(*world){
		"deleted":     func(w *world) { w.remove("k") },
		"overwritten": func(w *world) { w.put("k", content(2, 10)) },
		"ended":       func(w *world) { w.must(w.store.EndShare(w.ctx, w.share("k"), nil)) },
	} {
		for _, versioning := range []Versioning{Unversioned, VersioningEnabled} {
			w := newWorld(t, 1)
			w.must(w.configure(func(s *Settings) { s.Versioning = versioning }))
			w.put("k", content(1, 10))
			w.share("k")
			w.putWith("k", content(1, 10), PutOptions{HashContent: true})
			w.wantShared(w.visit(), content(1, 10), 0)
			change(w)
			_, _, err := w.tryPublish()
			w.want(errors.Is(err, ErrShareEnded), "%s, versioning %v: got %v", name, versioning, err)
		}
	}
}

func TestHomeThatMayBeBehindDoesNotBringBackAnEndedShare(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	w.put("k", content(1, 10))
	share := w.share("k")
	w.visit()
	old := w.copyHome()
	w.must(w.store.EndShare(w.ctx, share, nil))
	w.stop()
	w.down(w.all()...)
	w.options.Dir = old
	w.start()
	_, _, err := w.tryPublish()
	w.want(err != nil && !errors.Is(err, ErrShareEnded), "with no mirror in reach, got %v", err)
	w.up()
	w.must(w.store.Sync(w.ctx))
	_, _, err = w.tryPublish()
	w.wantError(err, ErrShareEnded)
}

func TestObjectUnderACustomerKeyIsNotShared(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	w.putWith("k", content(1, 10), PutOptions{CustomerKey: content(2, 32)})
	_, _, err := w.safe().Share(w.ctx, "k")
	w.wantError(err, ErrCannotShare)
}

func TestOnlyTheOwnerMakesAManifestAndOnlyForItsLink(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1)
	w.put("k", content(1, 10))
	key := w.share("k").Key
	_, publication, err := w.tryPublish()
	w.must(err)
	plain := record.Encode(*w.visit().body)
	w.put("other", content(2, 10))
	forgeries := [][]byte{nil, key.seal(NewRecoveryKey().Identity(), 9, plain), w.share("other").Key.seal(w.store.identity, 9, plain)}
	for _, i := range []int{0, linkHeader - 1, linkHeader + 30, len(publication.Sealed) - 1} {
		forgeries = append(forgeries, slices.Clone(publication.Sealed))
		forgeries[len(forgeries)-1][i] ^= 1
	}
	for i, forged := range forgeries {
		_, err := key.Open(forged)
		w.want(err != nil, "forgery %d was opened", i)
	}
	printed := fmt.Sprintf("%v %+v %#v", key, w.share("k"), key)
	w.want(!strings.Contains(printed, strings.Trim(fmt.Sprint(*key.secret), "[]")), "printing a share shows its secret")
}

// The owner of a link may be a stranger, and sign anything.
func FuzzManifest(f *testing.F) {
	w := newWorld(f, 3)
	w.must(w.tryUpload("k", content(1, 5000), content(2, 10)))
	key, v := w.share("k").Key, w.visit()
	f.Add(record.Encode(*v.body))
	f.Fuzz(func(t *testing.T, plain []byte) {
		manifest, err := key.Open(key.seal(w.store.identity, 1, plain))
		if err != nil {
			return
		}
		if got, err := (visitor{manifest, v.sources}).read(t.Context(), 0); err == nil && int64(len(got)) != manifest.Size {
			t.Fatalf("read %d bytes of %d without an error", len(got), manifest.Size)
		}
	})
}
