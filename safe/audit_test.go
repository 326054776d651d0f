package safe

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/faulty"
	"github.com/p2cstore/p2cstore/pos"
)

func TestOneAuditCatchesTheLossOfOnePercent(t *testing.T) {
	slow(t)
	t.Parallel()
	var seed uint64
	w := newWorld(t, 1, func(w *world) {
		w.options.random = func() *rand.Rand { return rand.New(rand.NewPCG(seed, 1)) }
	})
	// Many small shards must not draw the samples away from the few large ones.
	w.put("large", content(0, 48<<20))
	for i := range 200 {
		w.put(fmt.Sprint(i), content(uint64(i), 5000))
	}
	d := w.disks[0]
	blobs := d.blobs("/data/")
	large := slices.DeleteFunc(slices.Sorted(maps.Keys(blobs)), func(name string) bool { return len(blobs[name]) < 1<<20 })
	leaves := w.stored("/data/") / 100 / pos.LeafSize

	caught := 0
	for seed = range 100 {
		random := rand.New(rand.NewPCG(seed, 2))
		name := large[random.IntN(len(large))]
		hurt := slices.Clone(blobs[name])
		for _, leaf := range random.Perm(16 << 20 / pos.LeafSize)[:leaves] {
			clear(hurt[leaf*pos.LeafSize:][:pos.LeafSize])
		}
		d.write(objects{name: hurt})
		d.BytesRead.Store(0)
		results, err := w.store.Audit(w.ctx, false)
		w.must(err)
		read := d.BytesRead.Load()
		w.want(read < 10<<20 && results[0].BytesRead >= read, "the audit read %d bytes, and reports %d", read, results[0].BytesRead)
		if results[0].Failed > 0 {
			caught++
		}
		d.write(objects{name: blobs[name]})
		w.repair() // Clears the verdict, so that each trial finds the loss by itself.
		w.wantHealthy()
	}
	t.Logf("caught in %d of 100 trials", caught)
	w.want(caught >= 98, "caught in %d of 100 trials", caught)
}

func TestHonestBackendIsNotBlamedWhileObjectsAreDeleted(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	for _, op := range []faulty.Op{faulty.Get, faulty.List} {
		for _, full := range []bool{false, true} {
			w.put("doomed", content(1, 200_000))
			// The audit has chosen its shards when they are collected under it.
			collected := make(chan struct{})
			var once sync.Once
			w.plan(func(c faulty.Call) faulty.Fault {
				if c.Is(op, "/data/") {
					once.Do(func() {
						w.plan(nil, w.all()...)
						w.remove("doomed")
						w.collect(0)
						close(collected)
					})
					<-collected
				}
				return faulty.None
			}, 0)
			failed := w.audit(full)
			w.want(slices.Max(failed) == 0, "%s, full %t: blamed %v", op, full, failed)
		}
	}
	for _, b := range w.status().Backends {
		w.want(b.Reputation == 1, "got %+v", b)
	}
}

func TestUnreachableIsNotWrong(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 4)
	w.fill()
	w.down(0)
	w.plan(faulty.On(faulty.List, "/data/", faulty.Stale), 1)
	w.plan(faulty.On(faulty.List, "/data/", faulty.Cut), 2)
	flaky := 0
	var mu sync.Mutex
	w.plan(func(c faulty.Call) faulty.Fault {
		mu.Lock()
		defer mu.Unlock()
		if flaky++; c.Op == faulty.Get && flaky < 10 {
			return faulty.Fail
		}
		return faulty.None
	}, 3)
	results, err := w.store.Audit(w.ctx, false)
	w.must(err)
	for i, r := range results {
		w.want(r.Failed == 0 && (r.Offline > 0) == (i == 0 || i == 2), "got %+v", r)
	}
	w.up()
	w.wantHealthy()
}

func TestAuditFindsEachKindOfFaultAndRepairMendsIt(t *testing.T) {
	slow(t)
	t.Parallel()
	for name, hurt := range map[string]func(*world){
		"missing":    func(w *world) { w.fill(); w.disks[2].erase("/data/") },
		"rotten":     func(w *world) { w.fill(); w.disks[2].rot("/data/") },
		"torn":       func(w *world) { w.plan(faulty.On(faulty.Put, "/data/", faulty.Torn), 2); w.fill(); w.up() },
		"lost write": func(w *world) { w.plan(faulty.On(faulty.Put, "/data/", faulty.Lost), 2); w.fill(); w.up() },
		"unreadable": func(w *world) { w.fill(); w.plan(faulty.On(faulty.Get, "/data/", faulty.Fail), 2) },
	} {
		for _, full := range []bool{false, true} {
			t.Run(fmt.Sprint(name, " full=", full), func(t *testing.T) {
				w := newWorld(t, 6)
				hurt(w)
				failed := w.audit(full)
				w.want(failed[2] >= 2 && slices.Max(slices.Delete(slices.Clone(failed), 2, 3)) == 0, "got %v", failed)
				w.up()
				w.restart()
				status := w.status()
				w.want(status.Segments.Degraded == 2 && status.Tolerance == 1 && status.Backends[2].Reputation < 1, "got %+v", status)
				w.want(w.repair().Rebuilt == 2, "not both shards were rebuilt")
				w.wantHealthy()
				w.wantCleanAudit()
			})
		}
	}
}

func TestRoutineAuditsKeepTheirPaceAndBudget(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, func(w *world) {
		w.disks[0].spec.Kind = "s3"
		w.disks[1].spec.Price.EgressTB, w.disks[1].spec.AuditBudget = 100, 0.003 // 30 MB a month
	})
	w.pass(time.Until(time.Date(time.Now().Year()+1, 1, 1, 0, 0, 0, 0, time.UTC)))
	w.put("k", content(1, 300_000))
	c := w.store.newCarer()
	audits := make([]int, 2)
	step := func(n int, d time.Duration) {
		for range n {
			w.pass(d)
			w.must(c.audit(w.ctx))
			for i, d := range w.disks {
				if d.BytesRead.Swap(0) > 100_000 {
					audits[i]++
				}
			}
		}
	}
	step(61, time.Minute)
	w.want(audits[0] >= 5 && audits[0] <= 7, "an hour had %d audits", audits[0])
	step(29, 24*time.Hour)
	w.want(audits[1] >= 1 && audits[1] <= 3, "the priced backend had %d audits in a month", audits[1])
}

func TestRoutineScrubFindsWhatNoSampleReads(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, func(w *world) {
		w.options.random = func() *rand.Rand { return rand.New(firstBytes{}) }
	})
	w.put("k", content(1, 300_000))
	w.disks[0].rot("/data/")
	w.want(slices.Max(w.audit(false)) == 0, "the samples were not all of the first leaf")
	c := w.store.newCarer()
	for range 2 {
		w.must(c.audit(w.ctx))
		w.pass(time.Hour)
	}
	w.want(w.status().Segments.Degraded == 1, "the rot was not found")
}

// firstBytes is a source of randomness that always draws a low number.
type firstBytes struct{}

func (firstBytes) Uint64() uint64 { return 1 << 40 }

// A lateProver holds its shards, and never proves it in time.
type lateProver struct{ backends.Backend }

func (lateProver) Prove(context.Context, []byte) ([]byte, error) {
	return nil, context.DeadlineExceeded
}

func TestBackendThatKeepsFailingIsReplaced(t *testing.T) {
	slow(t)
	t.Parallel()
	for name, spoil := range map[string]func(*disk){
		"drops data":   func(d *disk) { d.erase("/data/"); d.Plan(faulty.On(faulty.Put, "/data/", faulty.Lost)) },
		"returns junk": func(d *disk) { d.Plan(faulty.On(faulty.Get, "/data/", faulty.Flip)) },
		"proves late":  func(d *disk) { d.spec.Driver = lateProver{d.Backend} },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, 3, code(2, 1))
			stored := w.fill()
			spoil(w.disks[0])
			w.restart()
			c := w.store.newCarer()
			for i := range 10 {
				if i == 6 { // Until now it had nowhere else to go.
					w.attach()
				}
				w.pass(11 * time.Minute)
				w.must(c.audit(w.ctx))
				w.must(c.repair(w.ctx))
				w.wantExactly(stored)
			}
			w.put("new", content(9, 9000))
			w.wantHealthy()
			b := w.status().Backends[0]
			w.want(b.UsedBytes == 0 && b.Reputation < 0.5, "got %+v", b)
		})
	}
}
