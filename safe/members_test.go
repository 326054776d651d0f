package safe

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"image"
	"image/jpeg"
	"image/png"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/faulty"
	"github.com/p2cstore/p2cstore/internal/pause"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/roster"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// stranger is another owner, with a backend of its own, who can reach some disks.
func stranger(t failer, mirrors []*disk) *world {
	t.Helper()
	w := newWorld(t, 1, func(w *world) {
		w.options.Connect = func(m Mirror) (backends.Backend, error) {
			return mirrors[slices.IndexFunc(mirrors, func(d *disk) bool { return d.spec.Location == m.Location })].Backend, nil
		}
	})
	w.must(w.store.DeleteSafe(w.ctx, testSafe))
	return w
}

func (w *world) id() MemberID { return w.options.Key.ID() }

// member grants a new owner a role, and lets it join.
func (w *world) member(role Role) *world {
	w.t.Helper()
	m := stranger(w.t, w.disks)
	w.must(w.safe().Grant(w.ctx, m.id(), role))
	m.join(w)
	return m
}

func (w *world) join(through *world) {
	w.t.Helper()
	access, err := through.safe().Access(w.ctx, w.id(), AccessOptions{})
	w.must(err)
	_, err = w.store.Join(w.ctx, access, JoinOptions{})
	w.must(err)
}

func (w *world) sync() SyncReport {
	w.t.Helper()
	report, err := w.safe().Sync(w.ctx, SyncOptions{})
	w.must(err)
	return report
}

// agree syncs the members, and checks that each has just these objects.
func agree(want objects, members ...*world) {
	for _, m := range members {
		m.t.Helper()
		report := m.sync()
		m.want(len(report.Problems) == 0, "a sync has problems: %q", report.Problems)
		m.wantExactly(want)
	}
}

func (w *world) tryRemove(name string) error {
	_, err := w.safe().Delete(w.ctx, name, DeleteOptions{})
	return err
}

func TestMembersNeverOnlineTogetherShareASafe(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 6)
	stored := a.fill()
	b, reader := a.member(RoleAdd), a.member(RoleRead)
	a.stop()

	b.wantExactly(stored)
	stored["b/small"], stored["b/large"] = content(1, 10), content(2, 300_000)
	b.put("b/small", stored["b/small"])
	b.put("b/large", stored["b/large"])
	b.want(b.stored("/data/") == 0, "the member's own backend got shards of the shared safe")
	b.stop()

	a.start()
	a.wantExactly(stored)
	object, err := a.safe().Stat(a.ctx, "b/large", "")
	a.want(err == nil && object.Creator == b.id(), "got creator %v, %v", object.Creator, err)
	a.down(0, 1)
	agree(stored, reader)
	a.up()

	// Each comes back from its recovery key alone, and goes on writing.
	a.recover()
	b.recover()
	stored["b/later"] = content(3, 50_000)
	b.put("b/later", stored["b/later"])
	agree(stored, a, b)
	a.wantHealthy()
	b.wantHealthy()
}

func TestRolesAllowWhatTheySay(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 3)
	a.put("a", content(1, 20_000))
	adder, reader, mender, admin := a.member(RoleAdd), a.member(RoleRead), a.member(RoleRepair), a.member(RoleAdmin)
	other := NewRecoveryKey().ID()
	_, listErr := mender.safe().List(a.ctx, ListOptions{})
	_, getErr := mender.tryGet("a", GetOptions{})
	_, updateErr := admin.safe().Update(a.ctx, "a", UpdateOptions{}, func(*Object) error { return nil })
	for what, err := range map[string]error{
		"a reader writes":               reader.tryPut("x", nil),
		"a reader deletes":              reader.tryRemove("a"),
		"a repairer writes":             mender.tryPut("x", nil),
		"a repairer lists":              listErr,
		"a repairer reads":              getErr,
		"an adder deletes another's":    adder.tryRemove("a"),
		"an adder grants":               adder.safe().Grant(a.ctx, other, RoleRead),
		"an admin grants superadmin":    admin.safe().Grant(a.ctx, other, RoleSuperadmin),
		"an admin revokes the creator":  admin.safe().Revoke(a.ctx, a.id()),
		"an admin changes the manifest": admin.safe().SetManifest(a.ctx, func(m *Manifest) { m.Relaxed = true }),
		"an admin changes another's":    updateErr,
		"a member deletes the safe":     admin.store.DeleteSafe(a.ctx, testSafe),
	} {
		if !errors.Is(err, ErrForbidden) {
			t.Errorf("%s: got %v", what, err)
		}
	}
	for _, keys := range mender.safe().keys.Load().Epochs {
		a.want(!keys.Whole(), "a repairer has the key to the names")
	}

	a.must(a.safe().SetManifest(a.ctx, func(m *Manifest) { m.Relaxed = true }))
	a.must(adder.safe().Grant(a.ctx, other, RoleAdd))
	a.wantError(adder.safe().Grant(a.ctx, other, RoleAdmin), ErrForbidden)
	a.must(a.safe().Grant(a.ctx, mender.id(), RoleAdd))
	mender.put("m", nil)
	agree(objects{"a": content(1, 20_000), "m": nil}, mender, a)
}

func TestARepairerPutsBackShardsThatItCannotRead(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 6)
	stored := a.fill()
	mender := a.member(RoleRepair)
	a.stop()
	for lost := range 3 {
		a.disks[2*lost].erase("/data/")
		a.disks[2*lost+1].erase("/data/")
		report := mender.repair()
		a.want(report.Rebuilt == 4 && report.Segments.Healthy == 2, "got %+v", report)
	}
	a.start()
	a.wantExactly(stored)
	a.wantCleanAudit()
}

func TestConcurrentWritesToOneNameEndInOneOrder(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 3)
	b := a.member(RoleAdmin)
	a.sync()
	a.put("x", content(1, 9000))
	b.put("x", content(2, 9000))
	var seen [2][]string
	for i, m := range []*world{a, b} {
		m.sync()
		page, err := m.safe().ListVersions(m.ctx, ListOptions{})
		m.must(err)
		for _, o := range page.Items {
			data, err := m.tryGet("x", GetOptions{Version: o.Version})
			m.must(err)
			seen[i] = append(seen[i], fmt.Sprintf("%s %x", o.Version, data[:8]))
		}
	}
	a.want(len(seen[0]) == 2 && seen[0][0][len(seen[0][0])-16:] != seen[0][1][len(seen[0][1])-16:] && slices.Equal(seen[0], seen[1]), "got %q", seen)
	a.remove("x")
	agree(objects{}, a, b)
}

func TestARemovedMemberReadsNothingNewAndWritesNothing(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 6)
	b, c := a.member(RoleAdmin), a.member(RoleAdd)
	stored := objects{"a": content(1, 50_000), "b": content(2, 50_000), "c": content(3, 10)}
	a.put("a", stored["a"])
	a.put("deleted", content(4, 50_000))
	c.put("c", stored["c"])
	b.put("b", stored["b"])
	b.sync()
	b.remove("deleted")
	shards := a.disks[0].blobs("/data/")

	a.must(a.safe().Revoke(a.ctx, b.id()))
	a.want(fmt.Sprint(shards) == fmt.Sprint(a.disks[0].blobs("/data/")), "a removal rewrote content")
	// With a changed program, it goes on as if it had not heard.
	lane, stale := b.safe(), b.safe().keys.Load()
	victim, _, err := lane.find(b.ctx, "a", "")
	b.must(err)
	b.must(lane.log.Commit(b.ctx, func(tx *journal.Tx) (changes record.Changes, _ error) {
		changes.Name(record.NameChange{Version: &record.Version{Key: record.Key{Name: "late", ID: tx.NextID()}}})
		changes.Name(record.NameChange{Tombstone: &victim.Key})
		return changes, nil
	}))
	g := lane.group.Load()
	b.must(g.reading.take(b.ctx)) // Not withRoster, which would learn of the removal.
	err = g.publish(b.ctx, roster.Event{Change: &roster.Change{Member: c.id()}})
	g.reading.give()
	b.must(err)

	stored["new"], stored["c/new"] = content(5, 50_000), content(6, 10)
	a.put("new", stored["new"])
	c.put("c/new", stored["c/new"]) // It has not synced since.
	newcomer := a.member(RoleRead)
	agree(stored, a, c, newcomer)
	ignored := strings.Join(newcomer.sync().Ignored, "\n")
	a.want(strings.Contains(ignored, "lane of member "+b.id().String()) && strings.Contains(ignored, "roster by "+b.id().String()), "reported: %s", ignored)
	a.want(len(a.status().Notices) == 2, "got the notices %q", a.status().Notices)
	a.wantHealthy()

	b.wantError(b.tryPut("refused", nil), ErrForbidden)
	b.sync()
	b.want(!slices.Contains(b.names(), "new") && len(b.safe().keys.Load().Epochs) == len(stale.Epochs), "the removed member has %q, or a new key", b.names())
	c.must(c.safe().log.Shrink(c.ctx, false))
	for _, m := range []*world{a, c} {
		for name, data := range a.disks[0].blobs(m.safe().laneID.String() + "/log/") {
			a.want(!bytes.Equal(data[1:5], make([]byte, 4)), "%s is still under the first key", name)
		}
	}

	// Granted again, it has its lane back, without what was set aside.
	a.must(a.safe().Grant(a.ctx, b.id(), RoleAdd))
	stored["b/again"] = content(7, 50_000)
	b.put("b/again", stored["b/again"])
	agree(stored, a, b, c, newcomer)
}

func TestNoAcknowledgedWriteIsLostToARemoval(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 3)
	b := a.member(RoleAdd)
	var writers sync.WaitGroup
	var acknowledged sync.Map
	started := make(chan struct{}, 4)
	for writer := range 4 {
		writers.Go(func() {
			for i := 0; b.tryPut(fmt.Sprint(writer, "/", i), []byte("x")) == nil; i++ {
				if acknowledged.Store(fmt.Sprint(writer, "/", i), true); i == 0 {
					started <- struct{}{}
				}
			}
		})
	}
	<-started
	a.must(a.safe().Revoke(a.ctx, b.id()))
	writers.Wait()
	for name := range acknowledged.Range {
		a.wantObject(name.(string), []byte("x"))
	}
}

func TestALaneThatCannotBeReadIsNotTakenOverUnasked(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 3)
	b := a.member(RoleAdd)
	b.put("first", []byte("x"))
	a.sync()
	b.put("second", []byte("y"))
	b.put("third", []byte("z"))
	b.stop()
	for _, d := range a.disks {
		d.erase("-e-0000000000000003-")
	}
	a.want(len(a.disks[0].blobs("-e-0000000000000004-")) > 0, "the test does not know the lane's entries")
	a.want(a.safe().Revoke(a.ctx, b.id()) != nil, "a lane with a gap was taken over")
	a.remove("first")
	a.wantError(a.store.DeleteSafe(a.ctx, testSafe), ErrNotEmpty)
	_, err := a.safe().Sync(a.ctx, SyncOptions{AcceptLoss: true})
	a.must(err)
	a.must(a.safe().Revoke(a.ctx, b.id()))
	agree(objects{"third": []byte("z")}, a)
}

func TestEntriesBeyondARoleAreIgnoredAndReported(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 3)
	stored := objects{"a": content(1, 50_000)}
	a.put("a", stored["a"])
	b := a.member(RoleAdd)
	victim, _, err := b.safe().find(b.ctx, "a", "")
	b.must(err)
	b.must(b.safe().commit(b.ctx, func(tx *journal.Tx) (changes record.Changes, _ error) {
		changes.Name(record.NameChange{Tombstone: &victim.Key})
		changes.Name(record.NameChange{DropVersion: &victim.Key})
		changes.Place(record.PlacementChange{DropContent: &victim.Body.Slices[0].Content})
		changes.Name(record.NameChange{Version: &record.Version{Key: record.Key{Name: "untagged", ID: victim.Key.ID}}})
		changes.Name(record.NameChange{Version: &record.Version{Key: record.Key{Name: "short", ID: tx.NextID()}, Info: record.Info{Size: 9}}})
		return changes, nil
	}))
	stored["public"] = []byte("x")
	b.putWith("public", stored["public"], PutOptions{Attributes: Attributes{Owner: "guest", Grants: []Grant{{Grantee: "all", Permission: "READ"}}, LegalHold: true}})

	agree(stored, a)
	a.want(strings.Contains(fmt.Sprint(a.sync().Ignored), ": 3 entries or changes"), "reported: %q", a.sync().Ignored)
	object, err := a.safe().Stat(a.ctx, "public", "")
	a.want(err == nil && object.Owner == "" && object.Grants == nil && !object.LegalHold, "another member's rights count here: %+v, %v", object, err)
	a.collect(0)
	a.wantExactly(stored)
}

func TestCollectionStaysInItsLane(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 6)
	b := a.member(RoleAdd)
	stored := objects{"a": content(1, 100_000), "b": content(2, 100_000)}
	a.put("a", stored["a"])
	b.put("b", stored["b"])
	b.put("gone", content(3, 100_000))
	b.sync()
	b.must(b.tryCopy("a", "copy"))
	stored["copy"] = stored["a"]

	// The member's shards are stored, and its entry is not yet, while the creator collects.
	stored["slow"] = content(4, 100_000)
	b.putWith("slow", stored["slow"], PutOptions{Finish: func(*Object) error {
		a.collect(0)
		return nil
	}})
	a.sync()
	a.remove("gone")
	a.wantError(a.safe().SetManifest(a.ctx, func(m *Manifest) { m.AppendOnly = true }), ErrForbidden)
	a.remove("a")
	delete(stored, "a")
	before := a.stored(b.safe().laneID.String() + "/data/")
	a.want(a.collect(0).Segments == 1 && a.stored(b.safe().laneID.String()+"/data/") == before, "the creator collected in another's lane")
	report := b.collect(0)
	b.want(report.Segments == 1 && len(report.Problems) == 0, "the member did not free what an admin deleted: %+v", report)
	a.collect(0)
	agree(stored, a, b)

	a.must(a.safe().Revoke(a.ctx, b.id()))
	for name := range stored {
		a.remove(name)
	}
	id := a.safe().laneID.String()
	a.must(a.store.DeleteSafe(a.ctx, testSafe))
	a.collect(0)
	a.collect(0)
	a.want(a.stored("/data/")+a.stored(id)+a.stored(b.safe().laneID.String()) == 0, "a deleted safe left blobs")
}

func TestWatchingCostsOneRequestAMirror(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 6)
	b := a.member(RoleRead)
	watch := func() {
		b.pass(defaultWatch)
		b.must(b.safe().store.watchAll(b.ctx))
	}
	a.put("x", []byte("x"))
	watch()
	b.wantObject("x", []byte("x"))
	a.quiet()
	var requests atomic.Int64
	a.plan(func(faulty.Call) faulty.Fault {
		requests.Add(1)
		return faulty.None
	}, a.all()...)
	watch()
	a.want(requests.Load() == 6, "an idle watch took %d requests", requests.Load())
}

func TestAJoinedSafeFollowsByItself(t *testing.T) {
	slow(t)
	t.Parallel()
	a := newWorld(t, 3)
	b := a.member(RoleRead)
	b.cared(func() {
		a.put("x", []byte("x"))
		ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
		defer cancel()
		for len(b.names()) == 0 {
			b.pass(defaultWatch)
			b.want(pause.For(ctx, 50*time.Millisecond), "the write never arrived")
		}
		b.must(b.store.Leave(b.ctx, testSafe))
	})
	b.restart()
	b.want(len(b.store.Safes()) == 0, "the safe is still there")
}

func TestAnAccessStringOpensForItsRecipientOnly(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 3)
	b, c := stranger(t, a.disks), stranger(t, a.disks)
	_, err := a.safe().Access(a.ctx, b.id(), AccessOptions{})
	a.wantError(err, ErrNoMember)
	a.must(a.safe().Grant(a.ctx, b.id(), RoleRead))
	access, err := a.safe().Access(a.ctx, b.id(), AccessOptions{})
	a.must(err)
	for _, bad := range []string{"", "p2caccess1", access[:len(access)-2], strings.Repeat("x", 1<<20)} {
		_, err = b.store.Join(b.ctx, bad, JoinOptions{})
		b.wantError(err, ErrBadAccess)
	}
	_, err = c.store.Join(c.ctx, access, JoinOptions{})
	c.wantError(err, ErrBadAccess)

	a.down(0, 1, 2)
	_, err = b.store.Join(b.ctx, access, JoinOptions{})
	b.want(err != nil && len(b.store.Safes()) == 0, "joined without a mirror: %v", err)
	a.up()
	for range 2 {
		_, err = b.store.Join(b.ctx, "\ufeff“"+access[:70]+"\r\n> "+access[70:]+"”\n", JoinOptions{Name: "theirs"})
		b.must(err)
	}
	b.want(len(b.store.Safes()) == 1 && b.store.Safes()[0].Name() == "theirs", "got %v", b.store.Safes())
}

func TestAnAppendOnlySafeLosesOnlyWhatHousekeepingTakes(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 3)
	a.must(a.safe().SetManifest(a.ctx, func(m *Manifest) { *m = Manifest{AppendOnly: true, MaxSize: 25_000, MaxAge: 100 * time.Hour} }))
	b := a.member(RoleAdmin)
	for i, m := range []*world{b, a, b} {
		m.pass(time.Duration(i) * time.Hour)
		m.putWith(fmt.Sprint(i), content(1, 10_000), PutOptions{Attributes: Attributes{Expires: time.Unix(1, 0)}})
	}
	first := a.putWith("1", nil, PutOptions{})
	_, versionErr := a.safe().Delete(a.ctx, "1", DeleteOptions{Version: first.Version})
	for _, err := range []error{a.tryRemove("1"), b.tryRemove("0"), versionErr} {
		a.wantError(err, ErrForbidden)
	}
	for _, change := range []func(*Manifest){func(m *Manifest) { *m = Manifest{} }, func(m *Manifest) { m.MaxSize = 1 }} {
		a.want(a.safe().SetManifest(a.ctx, change) != nil, "a change of the manifest opened a way to delete")
	}

	a.want(a.collect(0).Expired == 0 && b.collect(0).Expired == 1, "each drops its own, and only the oldest goes")
	agree(objects{"1": nil, "2": content(1, 10_000)}, a, b)
	a.pass(100*time.Hour + time.Minute)
	a.collect(0)
	agree(objects{"2": content(1, 10_000)}, a, b)
}

func TestCompressedObjectsReadBackInAnyRange(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	w.must(w.safe().SetManifest(w.ctx, func(m *Manifest) { m.Compress = true }))
	text := bytes.Repeat([]byte("all work and no play "), 40_000)
	w.put("text", text)
	w.want(w.stored("/data/") == 0, "text that shrinks to little did not ride in the log")
	mixed := slices.Concat(content(1, 200_000), text, content(2, 65_536), text[:1])
	w.putWith("mixed", mixed, PutOptions{Size: -1})
	w.want(w.stored("/data/") < len(mixed)/2, "%d bytes are stored", w.stored("/data/"))

	u, err := w.safe().StartUpload(w.ctx, "parts", Attributes{}, nil)
	w.must(err)
	for i, part := range [][]byte{mixed, content(3, 131_072)} {
		_, err = w.safe().PutPart(w.ctx, "parts", u.ID, i+1, bytes.NewReader(part), PutOptions{Size: int64(len(part))})
		w.must(err)
	}
	_, err = w.safe().CompleteUpload(w.ctx, "parts", u.ID, CompleteOptions{})
	w.must(err)
	parts := slices.Concat(mixed, content(3, 131_072))
	w.put("empty", nil)
	reader := w.member(RoleRead)
	reader.wantExactly(objects{"text": text, "mixed": mixed, "parts": parts, "empty": nil})
	for _, from := range []int{0, 1, 65_535, 262_143, 262_144, 900_000, len(mixed) - 1, len(mixed)} {
		for _, length := range []int{1, 65_537, len(parts) - from} {
			got, err := reader.tryGet("parts", GetOptions{Range: func(Object) (int64, int64, error) { return int64(from), int64(length), nil }})
			w.want(err == nil && bytes.Equal(got, parts[from:from+length]), "%d bytes from %d on are wrong: %v", length, from, err)
		}
	}
}

func TestImagesGetAPreview(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 3)
	b := a.member(RoleRead)
	var picture bytes.Buffer
	a.must(png.Encode(&picture, image.NewGray(image.Rect(0, 0, 640, 320))))
	typed := PutOptions{Attributes: Attributes{Headers: map[string]string{"Content-Type": "image/png"}, Tags: map[string]string{"k": "v"}}}
	a.putWith("picture", picture.Bytes(), typed)
	a.want(a.putWith("broken", picture.Bytes()[:60], typed).Preview == nil, "a broken image has a preview")
	b.sync()
	object, err := b.safe().Stat(b.ctx, "picture", "")
	b.must(err)
	small, err := jpeg.DecodeConfig(bytes.NewReader(object.Preview))
	b.want(err == nil && small.Width == 160 && small.Height == 80 && object.Tags["k"] == "v", "got %+v, %v of %+v", small, err, object.Attributes)
}

func TestAKeyThatItsMakerWithholdsReachesAllWhoNeedIt(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 3)
	sly, writer := a.member(RoleAdd), a.member(RoleAdd)
	g, secret := sly.safe().group.Load(), seal.Secret{All: seal.Random(seal.KeySize)}
	a.must(g.withRoster(a.ctx, func() error {
		wrap, err := g.charter.WrapFor(writer.id(), RoleAdd, seal.Secrets{7: secret})
		a.must(err)
		rubbish := roster.Wrap{To: a.id(), Epochs: []uint32{7}, Whole: true}
		return g.publish(a.ctx, roster.Event{NewKey: roster.Announce(7, secret), Wraps: []roster.Wrap{wrap, rubbish}})
	}))
	writer.put("x", content(1, 9000))
	writer.want(writer.safe().keys.Load().Write == 7, "the test's key is not in use")
	agree(objects{"x": content(1, 9000)}, a)
}

func TestALaneLeftOnFormerMirrorsIsNotTakenForEmpty(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 2)
	b := a.member(RoleAdd)
	b.put("b", []byte("b"))
	b.stop()
	for range 6 {
		a.newDisk()
	}
	a.restart()
	a.quiet()
	a.down(0, 1)
	a.recover()
	a.want(a.safe().Revoke(a.ctx, b.id()) != nil, "a lane was taken over while its mirrors were down")
	a.up()
	a.must(a.safe().Revoke(a.ctx, b.id()))
	agree(objects{"b": []byte("b")}, a)
}

func TestAMembersWriteDoesNotEndUpOnADrainedBackend(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 4, code(2, 1))
	b := a.member(RoleAdd)
	_, err := b.safe().Put(b.ctx, "x", bytes.NewReader(content(1, 50_000)), PutOptions{Size: 50_000, Finish: func(*Object) error {
		holder := a.disks[slices.IndexFunc(a.disks, func(d *disk) bool { return len(d.blobs("/data/")) > 0 })].spec.Name
		a.want(a.store.DrainBackend(a.ctx, holder) != nil, "it was drained under the member's log")
		b.must(b.store.Sync(b.ctx))
		return a.store.DrainBackend(a.ctx, holder)
	}})
	b.wantError(err, replica.ErrUnavailable)
	b.put("x", content(1, 50_000))
	agree(objects{"x": content(1, 50_000)}, a)
	a.wantHealthy()
}

// failToPut leaves a write that has failed on one of six mirrors.
func (w *world) failToPut(creator *world, name string, size int) {
	w.put("first", nil)
	creator.plan(faulty.On(faulty.Put, "/log/", faulty.Fail), 1, 2, 3, 4, 5)
	w.want(w.tryPut(name, content(2, size)) != nil, "the write succeeded")
	creator.up()
	w.up()
}

func TestAFailedOverwriteByAnotherMemberCostsNothing(t *testing.T) {
	t.Parallel()
	a, data := newWorld(t, 6), content(1, 9000)
	a.put("k", data)
	b := a.member(RoleAdmin)
	b.failToPut(a, "k", 9000)
	a.collect(0)
	a.wantError(a.safe().Grant(a.ctx, b.id(), RoleAdd), errUnconfirmed)
	b.put("next", nil)
	agree(objects{"k": data, "first": nil, "next": nil}, a, b)
}

func TestAFailedRevocationMakesNoFailedOverwriteFinal(t *testing.T) {
	t.Parallel()
	a, data := newWorld(t, 6), content(1, 9000)
	a.put("k", data)
	b := a.member(RoleAdmin)
	b.failToPut(a, "k", 9000)
	a.plan(faulty.On(faulty.Put, "/roster/", faulty.Fail), a.all()...)
	a.want(a.safe().Revoke(a.ctx, b.id()) != nil, "the revocation succeeded")
	a.up()
	b.up()
	b.put("next", nil)
	a.collect(0)
	agree(objects{"k": data, "first": nil, "next": nil}, a, b)
}

func TestAFailedWriteIsNotTheNewestThatHousekeepingSpares(t *testing.T) {
	t.Parallel()
	a, data := newWorld(t, 6), content(1, 30_000)
	a.must(a.safe().SetManifest(a.ctx, func(m *Manifest) { m.AppendOnly, m.MaxSize = true, 25_000 }))
	b := a.member(RoleAdd)
	b.put("first", nil)
	a.put("k", data)
	a.plan(faulty.On(faulty.Put, "/log/", faulty.Fail), 1, 2, 3, 4, 5)
	b.want(b.tryPut("failed", nil) != nil, "the write succeeded")
	a.up()
	b.up()
	a.collect(0)
	a.wantObject("k", data)
}

func TestHousekeepingMakesNoRoomForAFailedWrite(t *testing.T) {
	t.Parallel()
	a, data := newWorld(t, 6), content(1, 20_000)
	a.must(a.safe().SetManifest(a.ctx, func(m *Manifest) { m.AppendOnly, m.MaxSize = true, 25_000 }))
	a.put("k", data)
	b := a.member(RoleAdd)
	b.failToPut(a, "large", 30_000)
	a.collect(0)
	b.put("next", nil)
	agree(objects{"k": data, "first": nil, "next": nil}, a, b)
}

func TestADeletionIsConfirmedByTheHomeThatRecoversIt(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 3)
	a.put("k", content(1, 100_000))
	b := a.member(RoleAdmin)
	b.put("first", nil)
	a.plan(faulty.On(faulty.Put, fmt.Sprintf("-e-%016x-", b.safe().log.Status().Seq+2), faulty.Fail), a.all()...)
	b.remove("k")
	a.up()
	report := a.collect(0)
	a.want(report.Segments == 0 && len(report.Problems) == 1, "got %+v", report)
	b.recover()
	b.repair()
	a.want(a.collect(0).Segments == 1, "nothing was freed")
}

// A yielding context lets a rival go first whenever its caller is about to take a free turn.
type yielding struct {
	context.Context
	turn  turn
	rival func()
}

func (y yielding) Done() <-chan struct{} {
	if len(y.turn) == 0 {
		y.rival()
	}
	return y.Context.Done()
}

func TestCollectionDoesNotActOnASyncThatWasCutShort(t *testing.T) {
	t.Parallel()
	a, data := newWorld(t, 3), content(1, 9000)
	owner := a.member(RoleAdd)
	owner.put("k", data)
	victim, _, err := owner.safe().find(a.ctx, "k", "")
	a.must(err)
	admins := []*world{a.member(RoleAdmin), a.member(RoleAdmin)}
	for _, admin := range admins {
		admin.put("first", nil)
	}
	owner.sync()

	// An admin deletes after losing the role, and a sync reads its lane but not the roster again.
	g, cuts := owner.safe().group.Load(), 0
	ctx := yielding{a.ctx, g.syncing.local, func() {
		admin := admins[cuts]
		cuts++
		a.must(a.safe().Grant(a.ctx, admin.id(), RoleAdd))
		a.must(admin.safe().log.Commit(a.ctx, func(*journal.Tx) (changes record.Changes, _ error) {
			changes.Name(record.NameChange{Tombstone: &victim.Key})
			return changes, nil
		}))
		a.must((*g.lanes.Load())[admin.safe().laneID].log.CatchUp(a.ctx))
		a.want(!slices.Contains(owner.names(), "k"), "the tombstone has not come in")
	}}
	a.must(new(collection).tidyLane(ctx, g, owner.safe()))
	a.want(cuts > 0, "no sync was cut short")
	owner.sync()
	owner.wantObject("k", data)
}

func TestARecoveredMemberOnlyReadsUntilItWrites(t *testing.T) {
	t.Parallel()
	a := newWorld(t, 3)
	a.put("k", nil)
	admin, b, c := a.member(RoleAdmin), a.member(RoleAdmin), a.member(RoleRead)
	b.remove("k")
	b.stop()
	a.must(a.safe().Grant(a.ctx, b.id(), RoleAdd)) // Its tombstone is now to be taken back.
	admin.must(admin.safe().Revoke(a.ctx, c.id())) // And the new key to be vouched for.
	b.recover()
	b.want(b.store.OnlyReads(), "the recovery has written")
	b.put("x", nil)
	agree(objects{"x": nil}, a, b)
}

func TestAResetCopiesAnAbsentMembersLogOnceItCan(t *testing.T) {
	t.Parallel()
	a, stored := newWorld(t, 2, code(1, 1)), objects{"theirs": content(1, 50_000)}
	b := a.member(RoleAdd)
	b.put("theirs", stored["theirs"])
	theirLog := logFolder(b.safe().laneID)
	b.stop()
	a.sync()
	a.disks[0].erase("")
	a.plan(faulty.On(faulty.List, theirLog, faulty.Fail), 1)
	a.want(a.store.ResetBackend(a.ctx, "b0") != nil, "a disk was accepted while the only copy of a log could not be listed")
	a.up()

	unmounted := a.disks[1].blobs("")
	a.disks[1].erase("")
	_ = a.store.ResetBackend(a.ctx, "b0") // The rest of it wants both disks.
	a.disks[1].write(unmounted)
	a.plan(faulty.On(faulty.List, theirLog, faulty.Fail), 1)
	a.wantError(a.store.ResetBackend(a.ctx, "b0"), errUnlisted)
	a.up()
	a.must(a.store.ResetBackend(a.ctx, "b0"))
	a.want(len(a.disks[0].blobs(theirLog)) == len(a.disks[1].blobs(theirLog)), "the second reset did not copy the log")
}

func TestDisksThatAreReplacedGetTheLogOfAMemberWhoIsAway(t *testing.T) {
	t.Parallel()
	a, stored := newWorld(t, 2, code(1, 1)), objects{"theirs": content(1, 50_000)}
	b := a.member(RoleAdd)
	b.put("theirs", stored["theirs"])
	b.stop()
	a.sync()
	for _, d := range a.disks {
		d.erase("")
		a.must(a.store.ResetBackend(a.ctx, d.spec.Name))
		a.repair()
	}
	a.recover()
	a.wantExactly(stored)
}

func TestAnotherMembersVersionDoesNotKeepALinkAlive(t *testing.T) {
	t.Parallel()
	a, data := newWorld(t, 3), content(1, 9000)
	a.putWith("k", data, PutOptions{HashContent: true})
	a.share("k")
	a.member(RoleAdd).putWith("k", data, PutOptions{HashContent: true}) // It could have logged that hash for any bytes.
	a.sync()
	_, _, err := a.tryPublish()
	a.wantError(err, ErrShareEnded)
}
