package safe

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/faulty"
	"github.com/p2cstore/p2cstore/replica"
)

func (w *world) wantReadOnly(reason string) {
	w.t.Helper()
	status := w.status()
	w.want(strings.Contains(status.ReadOnly, reason) && status.Degraded(), "read-only is %q, want %q", status.ReadOnly, reason)
	before := w.stored("")
	if len(w.store.Safes()) > 0 {
		w.wantError(w.tryPut("refused", content(1, 9000)), ErrReadOnly)
	}
	w.want(len(w.collect(0).Problems) > 0 && w.stored("") >= before, "a read-only home collected something")
}

// entries returns the names of the test safe's log blobs on b0, oldest first.
func (w *world) entries() []string {
	return slices.Sorted(maps.Keys(w.disks[0].blobs(w.safe().laneID.String() + "/log/")))
}

func TestRecoveryBringsBackEverythingAndWritesNothing(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6)
	stored := w.fill()
	stored["rich"] = content(9, 9000)
	want := w.putWith("rich", stored["rich"], PutOptions{HashContent: true, Attributes: Attributes{
		Headers: map[string]string{"Content-Type": "a/b"}, Grants: []Grant{{Grantee: "x", Permission: "READ"}},
		Retention: Retention{Mode: Governance, Until: w.options.Now().AddDate(7000, 0, 0).UTC()},
	}})
	w.must(w.store.UpdateNote(w.ctx, "key", "a", func([]byte) ([]byte, error) { return []byte("a-secret-note"), nil }))
	w.quiet()
	before := w.stored("")
	w.down(0, 5)
	w.recover()
	w.wantExactly(stored)
	got, err := w.safe().Stat(w.ctx, "rich", "")
	note, _ := w.store.Note("key", "a")
	w.want(err == nil && reflect.DeepEqual(got, want) && string(note) == "a-secret-note", "got %+v, want %+v", got, want)
	w.want(w.status().ReadOnly == "" && w.stored("") == before, "got %+v", w.status())

	secret := w.safe().record.Secret
	w.stop()
	w.want(w.indexHolds([]byte("rich")) && !w.indexHolds(note) && !w.indexHolds(secret), "the index holds a secret")
}

// halfWritten leaves the newest object on b3 to b5 only, and recovers from the others.
func halfWritten(t *testing.T) (w *world, older objects) {
	w = newWorld(t, 6)
	older = objects{"old": []byte("x")}
	w.put("old", older["old"])
	w.quiet()
	w.down(0, 1, 2)
	w.put("new", content(1, 50_000))
	w.up()
	w.down(3, 4, 5)
	w.recover()
	w.wantReadOnly("too few mirrors")
	w.wantExactly(older)
	_, err := w.safe().Stat(w.ctx, "new", "")
	w.wantError(err, ErrReadOnly)
	return w, older
}

func TestShortLogIsNeverTakenForTheWhole(t *testing.T) {
	t.Parallel()
	w, stored := halfWritten(t)
	w.options.Recover = false
	w.restart()
	w.wantReadOnly("too few mirrors")

	w.plan(nil, 3)
	w.store.replica.ProbePatiently(w.ctx)
	w.must(w.store.newCarer().keepLogs(w.ctx))
	stored["new"] = content(1, 50_000)
	w.wantExactly(stored)
	w.put("again", nil)
}

func TestAcceptedLossStaysAcceptedAndIsReported(t *testing.T) {
	t.Parallel()
	w, stored := halfWritten(t)
	w.must(w.store.AcceptLoss(w.ctx))
	stored["after"] = content(2, 50_000)
	w.put("after", stored["after"])
	w.up()
	w.recover()
	report := w.repair()
	w.wantExactly(stored)
	w.want(len(report.Problems) == 1 && strings.Contains(report.Problems[0], "fork"), "got %+v", report)
	w.want(w.collect(0).Orphans == 0, "shards of the entries set aside were collected")

	freed, err := w.store.Collect(w.ctx, CollectOptions{DiscardForks: true})
	w.want(err == nil && freed.Orphans >= 3, "got %+v, %v", freed, err)
	w.wantHealthy()
	w.wantExactly(stored)
}

func TestLostIndexIsNoNewOwner(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	stored := w.fill()
	w.stop()
	w.options.Dir = w.newDir()
	w.down(0, 1)
	w.start()
	w.wantReadOnly("too few mirrors")
	w.up()
	w.must(w.store.Sync(w.ctx))
	w.wantExactly(stored)
}

func TestLostIndexStartsNoLogOverBackendsThatWereDown(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	stored := w.fill()
	w.stop()
	w.options.Dir = w.newDir()
	w.down(w.all()...)
	w.start()
	w.up()
	w.routine()
	w.wantExactly(stored)
	w.recover()
	w.wantExactly(stored)
}

func TestNothingFound(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2)
	w.options.Key = NewRecoveryKey()
	before := w.stored("")
	w.down(1)
	w.recover()
	w.want(!w.status().Found && w.store.AcceptLoss(w.ctx) != nil && w.store.StartEmpty(w.ctx) != nil && w.stored("") == before, "got %+v", w.status())
	w.up()
	w.must(w.store.StartEmpty(w.ctx))
	w.wantHealthy()
}

func TestDamagedLogBlobsAreNotBelieved(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6)
	stored := w.fill()
	w.quiet()
	for _, d := range w.disks[:5] {
		d.rot("/log/")
	}
	w.recover()
	w.wantExactly(stored)
	w.want(w.repair().LogBlobsCopied > 0, "the mirrors were not mended")
	w.disks[5].rot("/log/")
	w.recover()
	w.wantExactly(stored)
}

func TestDamagedNewestEntryIsNotTakenForTheEnd(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	w.fill()
	w.quiet()
	entries := w.entries()
	for _, d := range w.disks {
		d.rot(entries[len(entries)-1])
	}
	w.recover()
	w.wantReadOnly("damaged")
}

func TestGapIsReportedAndWhatFollowsCanBeSalvaged(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	stored := objects{}
	for i := range 4 {
		stored[fmt.Sprint(i)] = content(uint64(i), 9000)
		w.put(fmt.Sprint(i), stored[fmt.Sprint(i)])
		w.restart() // So the lost entry is a whole epoch.
	}
	lost := w.entries()[3]
	for _, d := range w.disks {
		d.erase(lost)
	}
	w.recover()
	w.wantReadOnly("gap")
	w.must(w.store.AcceptLoss(w.ctx))
	delete(stored, "2")
	w.wantExactly(stored)
	w.recover()
	w.wantExactly(stored)
	w.put("more", nil)
}

func TestMirrorsAreBroughtLevel(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6)
	w.put("first", nil)
	w.quiet()
	early := w.disks[1].blobs("/log/")
	w.down(0)
	stored := w.fill()
	stored["first"] = nil
	w.up()
	w.disks[1].erase("/log/") // rolled back
	w.disks[1].write(early)
	w.disks[2].erase("/log/")
	w.disks[3].rot("/log/")
	w.repair()
	for i, d := range w.disks {
		w.soon(func() error { // Repair's own last entry may still be on its way to some.
			if !reflect.DeepEqual(d.blobs("/log/"), w.disks[5].blobs("/log/")) {
				return fmt.Errorf("%w: mirror %d is not level", replica.ErrUnavailable, i)
			}
			return nil
		})
	}

	for _, d := range w.disks { // Only the index has it now.
		d.erase("/log/")
	}
	w.repair()
	w.recover()
	w.wantExactly(stored)
	w.wantHealthy()
}

func TestHomeFromAnOldBackupCatchesUpBeforeItCollects(t *testing.T) {
	t.Parallel()
	for name, shrink := range map[string]bool{"by entries": false, "by checkpoint": true} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 3)
			w.put("dir/object-2", content(9, 4000))
			backup := w.copyHome()
			w.restart()
			stored := w.fill()
			if shrink {
				w.collect(0)
				w.want(strings.Contains(w.entries()[0], "-c-"), "no checkpoint: %q", w.entries())
			}
			w.stop()
			w.options.Dir = backup
			w.start()
			w.want(w.collect(0).Orphans == 0, "newer shards were taken for orphans")
			w.wantExactly(stored)
			w.wantHealthy()
		})
	}
}

func TestOvertakenHomeStopsWriting(t *testing.T) {
	t.Parallel()
	old := newWorld(t, 3)
	old.put("both", nil)
	old.quiet()
	successor := &world{t: t, ctx: old.ctx, root: old.root, options: old.options, disks: old.disks}
	successor.recover()
	defer successor.stop()
	old.put("still", nil) // A recovery alone takes nothing over.
	old.quiet()
	successor.quiet()

	successor.put("theirs", content(1, 9000))
	old.put("ours", content(2, 9000))
	old.quiet()
	old.wantReadOnly("another home")
	old.down(old.all()...)
	old.restart()
	old.up()
	old.wantReadOnly("another home")

	report := successor.repair()
	successor.want(len(report.Problems) == 1 && strings.Contains(report.Problems[0], "fork"), "got %+v", report)
	successor.wantExactly(objects{"both": nil, "still": nil, "theirs": content(1, 9000)})
	old.wantObject("ours", content(2, 9000))
}

func TestLogStaysSmall(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2)
	stored, c := objects{}, w.store.newCarer()
	for i := range 600 {
		name := fmt.Sprint(i % 100)
		stored[name] = content(uint64(i), 4000)
		w.put(name, stored[name])
		if i%150 == 149 {
			w.restart()
			c = w.store.newCarer()
		}
		if i%20 == 0 {
			w.must(c.keepLogs(w.ctx))
		}
	}
	w.want(len(w.entries()) < 300, "the log has %d blobs", len(w.entries()))
	w.recover()
	w.wantExactly(stored)
	w.collect(0)
	w.want(len(w.entries()) == 2 && w.stored("/log/") < 2*100*4400, "the log has %d blobs of %d bytes", len(w.entries()), w.stored("/log/"))
	w.recover()
	w.wantExactly(stored)
}

func TestMergedRunsOfManyEpochsAreRecovered(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2)
	stored := objects{}
	for i := range 260 {
		stored[fmt.Sprint(i)] = content(uint64(i), 4000)
		w.put(fmt.Sprint(i), stored[fmt.Sprint(i)])
		if i%30 == 0 {
			w.plan(faulty.On(faulty.Put, "/log/", faulty.FailAfter), 0)
			w.want(w.tryPut("failed", nil) != nil, "a write without its quorum succeeded")
			w.up()
		}
	}
	w.must(w.safe().log.Shrink(w.ctx, false))
	w.want(len(w.entries()) == 1, "got %q", w.entries())
	w.put("last", nil)
	stored["last"] = nil
	w.recover()
	w.wantExactly(stored)
}

func TestARehearsedRecoveryWritesNothingWhateverItsSettings(t *testing.T) {
	t.Parallel()
	live := newWorld(t, 6, code(3, 3))
	stored := live.fill()
	live.putWith("brief", nil, PutOptions{Attributes: Attributes{Expires: time.Now().Add(time.Hour)}})
	live.member(RoleRead).stop()
	live.quiet()
	before := live.stored("/log/")
	spare := &world{t: t, ctx: live.ctx, root: live.root, options: live.options, disks: live.disks}
	spare.options.Code, spare.options.Now = replica.Code{}, func() time.Time { return time.Now().Add(2 * time.Hour) }
	spare.recover()
	defer spare.stop()
	spare.restart()
	spare.wantObject("dir/object-3", stored["dir/object-3"])
	_, err := spare.store.Collect(spare.ctx, CollectOptions{DryRun: true})
	spare.must(err)
	err = spare.store.state.log.Follow(spare.ctx)
	spare.want(errors.Is(err, ErrReadOnly), "a write that did not take over first got %v", err)
	live.want(live.stored("/log/") == before, "the rehearsal has written to the log")
	live.put("still", nil)
	live.quiet()
	live.wantHealthy()

	live.stop()
	stored["still"], stored["new"] = nil, nil
	spare.put("new", nil) // The first write catches up on what was left out.
	spare.wantExactly(stored)
}

func TestAWriteAfterATakeOverThatWasCutShortKeepsTheFormerHomesLast(t *testing.T) {
	t.Parallel()
	for _, takeOver := range []func(*Store, context.Context) error{
		(*Store).TakeOver, (*Store).AcceptLoss,
		func(s *Store, ctx context.Context) error { _, err := s.Repair(ctx); return err },
	} {
		live := newWorld(t, 3)
		live.put("early", nil)
		live.quiet()
		spare := &world{t: t, ctx: live.ctx, root: live.root, options: live.options, disks: live.disks}
		spare.recover()
		t.Cleanup(spare.stop)
		live.put("late", nil)
		live.stop()

		ended, cancel := context.WithCancel(spare.ctx)
		cancel()
		spare.wantError(takeOver(spare.store, ended), context.Canceled)
		spare.put("new", nil)
		spare.wantExactly(objects{"early": nil, "late": nil, "new": nil})
	}
}

func TestCollectionTakesARecoveredStoreOver(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	w.must(w.safe().SetManifest(w.ctx, func(m *Manifest) { m.AppendOnly, m.MaxAge = true, time.Hour }))
	w.put("old", nil)
	w.pass(2 * time.Hour)
	w.recover()
	report := w.collect(0)
	w.want(report.Expired == 1 && len(report.Problems) == 0, "got %+v", report)
}

func TestWhatReturnsAfterItsLossWasAcceptedIsSetAside(t *testing.T) {
	t.Parallel()
	for kind, lose := range map[string]func(*world) string{
		"an entry": func(w *world) string { return w.entries()[3] },
		"a checkpoint": func(w *world) string {
			w.put("dir/object-1", content(9, 4000))
			w.put("dir/object-1", content(8, 4000))
			w.remove("dir/object-1")
			w.collect(0)
			return w.entries()[slices.IndexFunc(w.entries(), func(name string) bool { return strings.Contains(name, "-c-") })]
		},
	} {
		t.Run(kind, func(t *testing.T) {
			w := newWorld(t, 3)
			w.fill()
			w.quiet()
			lost := lose(w)
			w.put("after", nil)
			w.quiet()
			away := w.disks[0].blobs(lost)
			for _, d := range w.disks {
				d.erase(lost)
			}
			w.recover()
			w.must(w.store.AcceptLoss(w.ctx))
			w.recover()
			w.disks[0].write(away)
			report := w.collect(0)
			w.want(report.Orphans == 0 && strings.Contains(fmt.Sprint(report.Problems), "fork"), "got %+v", report)
			w.want(len(w.disks[0].blobs(lost)) == 1, "it was deleted")
		})
	}
}

func TestEntriesThatReturnAfterTheLossOfTheirCheckpointsPartAreSetAside(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	w.fill()
	w.put("dir/object-1", content(9, 4000))
	w.put("dir/object-1", content(8, 4000))
	w.remove("dir/object-1")
	w.quiet()
	older := w.entries()[3]
	away := w.disks[0].blobs(older)
	w.collect(0)
	w.put("after", nil)
	w.quiet()
	part := w.entries()[slices.IndexFunc(w.entries(), func(name string) bool { return strings.Contains(name, "-p-") })]
	for _, d := range w.disks {
		d.erase(part)
	}
	w.recover()
	w.must(w.store.AcceptLoss(w.ctx))
	w.disks[0].write(away)
	report := w.collect(0)
	w.want(report.Orphans == 0 && len(w.disks[0].blobs(older)) == 1, "it was deleted: %+v", report)
}
