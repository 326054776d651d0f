package safe

import (
	"bytes"
	"errors"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/faulty"
	"github.com/p2cstore/p2cstore/replica"
)

func TestAnyTwoOfSixMayFailInAnyWay(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6)
	stored := w.fill()
	for _, fault := range []faulty.Fault{faulty.Fail, faulty.Flip, faulty.Stall} {
		for a := range 6 {
			for b := range a {
				if fault == faulty.Stall && b != a-1 {
					continue // Each waits for a hedge.
				}
				w.plan(faulty.On(faulty.Get, "", fault), a, b)
				w.wantExactly(stored)
				w.up()
			}
		}
	}
}

func TestThreeLossesAreAnErrorBeforeTheFirstByte(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		lose func(*disk)
		want error
	}{
		"deleted": {func(d *disk) { d.erase("/data/") }, replica.ErrLost},
		"offline": {func(d *disk) { d.Plan(faulty.Always(faulty.Fail)) }, replica.ErrUnavailable},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 6)
			w.put("k", content(1, 5<<20))
			for _, d := range w.disks[:3] {
				c.lose(d)
			}
			r, err := w.safe().Get(w.ctx, "k", GetOptions{})
			w.must(err)
			defer r.Close()
			w.wantError(r.Prime(), c.want)
			status := w.status()
			w.want(status.Segments.Lost == 1 && len(status.LostObjects) == 1 && status.LostObjects[0] == testSafe+"/k", "got %+v", status)
		})
	}
}

func TestRotPastToleranceEndsInAnErrorAfterOnlyRightBytes(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6)
	data := content(1, 9<<20)
	w.put("k", data)
	for _, d := range w.disks[:3] {
		d.rot("/data/")
	}
	got, err := w.tryGet("k", GetOptions{})
	w.wantError(err, replica.ErrLost)
	w.want(len(got) < len(data) && bytes.HasPrefix(data, got), "wrong bytes came before the error")
}

func TestLayoutNarrowsAndRepairWidensIt(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6, code(4, 2))
	w.down(0, 1)
	data := content(1, 100_000)
	w.put("k", data)
	w.wantCodes("k", "2+2")
	w.up()
	w.want(w.status().Segments.Degraded == 1, "a narrowed segment is not degraded")
	w.want(w.repair().Recoded == 1, "it was not coded anew")
	w.wantCodes("k", "4+2")
	w.wantHealthy()
	w.collect(0)
	w.want(len(w.disks[2].blobs("/data/")) == 1, "the old layout is still there")
	w.down(4, 5)
	w.wantObject("k", data)
}

func TestFailedShardGoesToASpare(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 8, code(4, 2))
	w.plan(faulty.On(faulty.Put, "/data/", faulty.Full), 0, 1)
	w.put("k", content(1, 100_000))
	codes, on := w.layouts("k")
	w.want(codes == "4+2" && strings.Join(on, "") == "b2b3b4b5b6b7", "got %s on %v", codes, on)
}

func TestBackendThatHangsOrIsFullIsNotTriedForEveryWrite(t *testing.T) {
	t.Parallel()
	for _, fault := range []faulty.Fault{faulty.Stall, faulty.Full} {
		w := newWorld(t, 6, hardened)
		var tries atomic.Int32
		w.plan(func(c faulty.Call) faulty.Fault {
			if !c.Is(faulty.Put, "/data/") {
				return faulty.None
			}
			tries.Add(1)
			return fault
		}, 0)
		for range 3 {
			w.put("k", content(1, 50_000))
			w.routine() // Its marker answers, so it is online again.
		}
		w.want(tries.Load() == 1, "it was tried %d times", tries.Load())
		w.wantCodes("k", "3+2")
		w.up()
		w.pass(2 * time.Minute)
		w.routine()
		w.wantCodes("k", "4+2")
	}
}

func TestFullBackendIsUsedAgainAsSoonAsRoomIsMade(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6)
	w.put("old", content(1, 50_000))
	w.plan(faulty.On(faulty.Put, "/data/", faulty.Full), 0)
	w.put("narrow", content(2, 50_000))
	w.up()
	w.remove("old")
	w.collect(0)
	w.put("new", content(3, 50_000))
	w.wantCodes("new", "4+2")
}

func TestReadDoesNotWaitForAHungDisk(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3, code(2, 1))
	w.put("k", content(1, 3<<20))
	for i := range w.disks {
		w.plan(faulty.Always(faulty.Stall), i) // It has no stall timeout.
		r, err := w.safe().Get(w.ctx, "k", GetOptions{})
		w.must(err)
		w.must(errors.Join(r.Prime(), r.Close()))
		w.up()
	}
}

func hardened(w *world) {
	for _, d := range w.disks {
		d.spec.Driver = backends.Harden(d.Backend, backends.Limits{StallTimeout: time.Second})
	}
}

func TestRefusedWriteLeavesTheOldObjectReadable(t *testing.T) {
	slow(t)
	t.Parallel()
	for name, c := range map[string]struct {
		plan func(faulty.Call) faulty.Fault
		want error
	}{
		"full":       {faulty.On(faulty.Put, "", faulty.Full), backends.ErrFull},
		"hung":       {faulty.On(faulty.Put, "", faulty.Stall), backends.ErrStalled},
		"reply lost": {faulty.On(faulty.Put, "/log/", faulty.FailAfter), faulty.ErrInjected},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 3, hardened)
			stored := w.fill()
			for _, size := range []int{10, 100_000} {
				w.plan(c.plan, 0, 1)
				err := w.tryPut("dir/object-3", content(9, size))
				w.wantError(err, replica.ErrUnavailable)
				w.wantError(err, c.want)
				w.wantExactly(stored)
				w.up()
			}
			// The failed entries are on some mirrors, and must never come back.
			report := w.collect(0)
			w.want(len(report.Problems) == 0, "got %+v", report)
			stored["later"] = []byte("x")
			w.put("later", stored["later"])
			w.recover()
			w.wantExactly(stored)
			w.quiet()
			w.wantHealthy()
		})
	}
}

func TestBackendThatWasDownAtFirstStartJoinsByItself(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3, code(2, 1), func(w *world) { w.down(2) })
	w.put("k", content(1, 50_000))
	w.wantCodes("k", "1+1")
	w.up()
	c := w.store.newCarer()
	w.must(c.keepLogs(w.ctx))
	w.must(c.repair(w.ctx))
	w.wantCodes("k", "2+1")
	w.down(0)
	w.recover()
	w.wantObject("k", content(1, 50_000))
}

func TestUnmountedDiskIsLeftAloneUntilReset(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6)
	stored := w.fill()
	w.quiet()
	w.disks[0].erase("")
	stored["during"] = content(9, 50_000)
	w.put("during", stored["during"])
	w.restart()
	w.repair()
	w.recover()
	w.repair()
	b := w.status().Backends[0]
	w.want(len(w.disks[0].blobs("")) == 0 && !b.Online && strings.Contains(b.Problem, "backend reset"), "got %+v", b)

	w.must(w.store.ResetBackend(w.ctx, "b0"))
	w.repair()
	w.wantHealthy()
	w.wantCleanAudit()
	w.down(1, 2)
	w.recover()
	w.wantExactly(stored)
}

func TestBackendsMayBeRenamedAndSwappedButNotDoubled(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	stored := w.fill()
	w.disks[0].spec.Name, w.disks[0].spec.Location = "renamed", "/elsewhere"
	w.disks[1].spec.Driver, w.disks[2].spec.Driver = w.disks[2].Backend, w.disks[1].Backend
	w.restart()
	w.wantHealthy()
	w.wantCleanAudit()
	w.wantExactly(stored)

	w.newDisk().spec.Driver = w.disks[0].Backend
	w.restart()
	backends := w.status().Backends
	w.want(backends[0].Online && !backends[3].Online && strings.Contains(backends[3].Problem, `"renamed"`), "got %+v", backends)
}

func TestOnePlaceGivenTwiceIsOneBackend(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, func(w *world) { w.disks[1].Inner = w.disks[0].Inner })
	status := w.status()
	w.want(len(w.disks[0].blobs("/marker/")) == 1 && status.Tolerance == 0 && !status.Backends[1].Online, "got %+v", status)
}

func TestShardsCopiedToAnotherBackendAreNoOrphans(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2)
	w.fill()
	w.disks[1].write(w.disks[0].blobs("/data/"))
	w.want(w.collect(0).Orphans == 0, "shards that are in use were collected")
}

func TestTwoOwnersShareBackends(t *testing.T) {
	t.Parallel()
	first := newWorld(t, 3)
	stored := first.fill()
	second := newWorld(t, 3, func(w *world) { w.disks = first.disks })
	second.put("k", content(9, 50_000))
	second.collect(0)
	first.collect(0)
	first.wantExactly(stored)
	second.wantObject("k", content(9, 50_000))

	first.stop()
	first.options.Key = second.options.Key
	_, err := Open(first.ctx, first.options)
	first.wantError(err, ErrWrongKey)
}

func TestCacheServesRepeatedReadsAndIsNotTrusted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3, func(w *world) {
		w.options.CacheSize, w.options.CacheMaxAge = 2<<20, time.Hour
		for _, d := range w.disks {
			d.spec.Kind = "s3"
		}
	})
	fetched := func(name string, seed uint64) (n int64) {
		for _, d := range w.disks {
			d.BytesRead.Store(0)
		}
		w.wantObject(name, content(seed, 1_500_000))
		for _, d := range w.disks {
			n += d.BytesRead.Load()
		}
		return n
	}
	w.put("a", content(1, 1_500_000))
	w.put("b", content(2, 1_500_000))
	_, err := w.tryGet("a", between(0, 10)) // The rest of its shard is a hole.
	w.must(err)
	w.want(fetched("a", 1) > 1_000_000, "a hole was served")
	w.restart()
	w.want(fetched("a", 1) == 0, "a repeated read went to the backends")
	w.pass(2 * time.Hour)
	w.want(fetched("a", 1) > 0, "the cache kept more than its age")
	w.want(fetched("b", 2) > 0 && fetched("a", 1) > 0, "the cache kept more than its size")
}
