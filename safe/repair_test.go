package safe

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/faulty"
	"github.com/p2cstore/p2cstore/replica"
)

func (w *world) routine() {
	w.t.Helper()
	w.store.replica.ProbePatiently(w.ctx)
	c := w.store.newCarer()
	w.must(c.keepLogs(w.ctx))
	w.must(c.repair(w.ctx))
}

// attach adds a backend to the running store.
func (w *world) attach() {
	w.t.Helper()
	w.store.Attach(w.newDisk().spec)
	w.must(w.store.Sync(w.ctx))
}

func rules(rules ...Rule) func(*world) { return func(w *world) { w.options.Rules = rules } }

func policy(name string, places ...replica.Place) replica.Policy {
	return replica.Policy{Name: name, Place: places}
}

func on(backends string, k, m int) replica.Place {
	return replica.Place{On: backends, Code: replica.Code{K: k, M: m}}
}

func TestRepairReadsOnlyKShards(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6)
	w.put("k", content(1, 4<<20))
	w.disks[0].erase("/data/")
	w.disks[1].erase("/data/")
	w.audit(false)
	var read int64
	for _, d := range w.disks {
		read -= d.BytesRead.Load()
	}
	w.must(w.store.newCarer().repair(w.ctx))
	for _, d := range w.disks {
		read += d.BytesRead.Load()
	}
	w.want(read >= 4<<20 && read < 4<<20+10_000, "repair read %d bytes", read)
	w.wantHealthy()
}

func TestMostEndangeredIsRepairedFirst(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6)
	for i := range 5 {
		w.put(fmt.Sprint(i), content(uint64(i), 9000))
	}
	w.disks[0].erase("/data/")
	weakest, err := w.safe().Locate(w.ctx, "3", "")
	w.must(err)
	for _, shard := range weakest[0].Layouts[0].Shards {
		w.disks[1].erase(shard.Blob)
	}
	w.audit(false)

	ctx, cancel := context.WithCancel(w.ctx)
	steps := 0
	_, err = w.store.replica.Repair(ctx, replica.RepairOptions{Pace: func(context.Context) {
		if steps++; steps == 2 {
			cancel()
		}
	}})
	w.wantError(err, context.Canceled)
	status := w.status()
	w.want(status.Segments.Degraded == 4 && status.Tolerance == 1, "got %+v", status)
}

func TestRunRepairsWhatAReadFoundBad(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3, code(1, 2))
	w.put("k", content(1, 9000))
	w.disks[0].rot("/data/")
	w.disks[1].rot("/data/")
	w.plan(faulty.On(faulty.Get, "/data/", faulty.Fail), 2) // So that the read meets both.
	_, err := w.tryGet("k", GetOptions{})
	w.up()
	w.want(err != nil && w.status().Segments.Degraded == 1, "the read gave %v, and found nothing", err)
	w.cared(func() {
		for w.status().Segments.Healthy == 0 {
			time.Sleep(20 * time.Millisecond)
		}
	})
	w.wantCleanAudit()
}

func TestOfflineBackendGetsItsGrace(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		backends int
		want     string
	}{"a spare takes over": {7, "4+2"}, "no spare, so it narrows": {6, "3+2"}} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, c.backends, code(4, 2))
			w.put("k", content(1, 100_000))
			_, before := w.layouts("k")
			gone := int(before[0][1] - '0')
			w.down(gone)
			w.routine()
			w.pass(59 * time.Minute)
			w.restart()
			w.routine()
			_, during := w.layouts("k")
			w.want(slices.Equal(before, during), "moved within the grace, to %v", during)
			w.want(len(w.collect(0).Problems) > 0, "collection went on with a mirror out of reach")

			w.pass(2 * time.Minute)
			w.routine()
			w.wantCodes("k", c.want)
			w.want(w.status().Tolerance == 2 && len(w.collect(0).Problems) == 0, "got %+v", w.status())
			w.down((gone+1)%6, (gone+2)%6)
			w.recover()
			w.wantExactly(objects{"k": content(1, 100_000)})
			w.want(w.status().ReadOnly == "", "got %+v", w.status())
		})
	}
}

func TestToleranceIsCountedInDomains(t *testing.T) {
	t.Parallel()
	domains := func(names string) func(*world) {
		return func(w *world) {
			for i, name := range names {
				w.disks[i].spec.Domain = string(name)
			}
		}
	}
	for _, c := range []struct {
		domains, want string
		tolerance     int
	}{{"aabbcc", "4+2", 1}, {"aaabbb", "2+2", 1}, {"aaaaaa", "4+2", 0}, {"aaaabcdef", "4+2", 2}} {
		w := newWorld(t, len(c.domains), code(4, 2), domains(c.domains))
		w.put("k", content(1, 100_000))
		w.wantCodes("k", c.want)
		plan := w.store.Explain(testSafe, "k", 1)
		w.want(plan.Tolerance == c.tolerance && w.status().Tolerance == c.tolerance && (plan.Problem == "") == (c.want == "4+2"), "%s: got %+v", c.domains, plan)
		if c.tolerance > 0 {
			for i, name := range c.domains {
				if name == 'a' {
					w.down(i)
				}
			}
			w.recover()
			w.wantObject("k", content(1, 100_000))
		}
	}
}

func TestWriteBelowMinToleranceIsRefused(t *testing.T) {
	t.Parallel()
	two := 2
	strict := policy("strict", on("any", 4, 2))
	strict.MinTolerance = &two
	w := newWorld(t, 6, rules(Rule{Prefix: "strict/", Policy: strict}, Rule{Prefix: "nowhere/", Policy: policy("nowhere", on("moon", 1, 0))}),
		func(w *world) { w.disks[0].spec.Domain, w.disks[1].spec.Domain = "a", "a" })
	w.down(3, 4, 5)
	w.status()
	for _, size := range []int{10, 100_000} {
		w.wantError(w.tryPut("strict/k", content(1, size)), replica.ErrUnavailable)
		w.wantError(w.tryPut("nowhere/k", content(1, size)), replica.ErrUnavailable)
	}
	plan := w.store.Explain(testSafe, "nowhere/k", 1)
	w.want(!plan.Writable && strings.Contains(plan.Problem, `"moon" needs 1 backends`), "got %+v", plan)
}

func clouds(w *world) {
	w.disks[3].spec.Tags, w.disks[3].spec.Price = []string{"cloud"}, replica.Price{StorageTBMonth: 20, EgressTB: 90}
	w.disks[4].spec.Tags, w.disks[4].spec.Price = []string{"cloud"}, replica.Price{StorageTBMonth: 6, EgressTB: 10}
	w.disks[3].spec.Kind, w.disks[4].spec.Kind = "s3", "gcs"
}

func TestRulesPickLayoutsAndTheCheapestIsRead(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 5, clouds, rules(
		Rule{Safe: testSafe, Prefix: "both/", Policy: policy("both", on("local", 2, 1), on("cloud", 1, 0))},
		Rule{MaxSize: 200_000, Policy: policy("small", on("local", 1, 1))}))
	data := content(1, 150_000)
	w.put("both/k", data)
	codes, backends := w.layouts("both/k")
	plan := w.store.Explain(testSafe, "both/k", 2e12)
	w.want(codes == "2+1 1+0" && strings.Join(backends, "") == "b0b1b2b4" && plan.MonthlyCost == 12 && plan.Tolerance == 2, "got %s on %v, %+v", codes, backends, plan)
	w.wantObject("both/k", data)
	w.want(w.disks[4].BytesRead.Load() == 0, "the cloud was read for nothing")

	w.putWith("stream", data, PutOptions{Size: -1})
	w.must(w.tryUpload("parts", data[:70_000], data[70_000:]))
	w.must(w.tryCopy("both/k", "copy"))
	w.putWith("class", data, PutOptions{Attributes: Attributes{StorageClass: "BOTH"}})
	w.put("large", content(2, 200_001))
	for name, want := range map[string]string{"stream": "1+1", "parts": "1+1", "copy": "1+1", "class": "2+1 1+0", "large": "3+2"} {
		w.wantCodes(name, want)
	}
	for _, d := range w.disks[:3] {
		d.erase("/data/")
	}
	w.wantObject("both/k", data)
	w.repair()
	w.disks[4].erase("/data/")
	w.wantObject("both/k", data)
}

func TestDataFollowsChangedPolicies(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 5, clouds, code(2, 1))
	stored := w.fill()
	stored["keep/k"], stored["shared"], stored["keep/shared"] = content(8, 50_000), content(9, 50_000), content(9, 50_000)
	w.put("keep/k", stored["keep/k"])
	w.put("shared", stored["shared"])
	w.must(w.tryCopy("shared", "keep/shared"))

	w.options.Code = replica.Code{K: 3, M: 1}
	w.options.Rules = []Rule{{Prefix: "keep/", Policy: policy("keep", on("any", 1, 3))}}
	w.restart()
	w.routine()
	for name, want := range map[string]string{"dir/object-3": "3+1", "keep/k": "1+3", "shared": "1+3"} {
		w.wantCodes(name, want)
	}
	w.options.Rules[0].Policy = policy("keep", on("cloud", 1, 1))
	w.restart()
	w.routine()
	_, backends := w.layouts("keep/k")
	w.want(strings.Join(backends, "") == "b3b4", "it lies on %v", backends)
	w.collect(0)
	w.wantHealthy()
	w.wantExactly(stored)
}

func TestStoreGrowsFromTheHomeFolderAndLeavesIt(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 1, func(w *world) { w.disks[0].spec.Fallback = true })
	stored := w.fill()
	w.want(w.status().Tolerance == 0, "got %+v", w.status())
	for _, want := range []string{"1+1", "1+1", "2+1", "2+2", "3+2", "4+2"} {
		w.attach()
		w.routine()
		w.wantCodes("dir/object-3", want)
		w.wantHealthy()
	}
	w.want(len(w.disks[0].blobs("")) == 0, "the home folder was not emptied")
	w.down(0, 1, 2)
	w.recover()
	w.wantExactly(stored)
	w.want(w.status().ReadOnly == "", "got %+v", w.status())
}

func TestDrainNeverLowersTolerance(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3, code(1, 2))
	stored := w.fill()
	err := w.store.DrainBackend(w.ctx, "b0")
	w.want(err != nil && strings.Contains(err.Error(), "add another backend") && !w.status().Backends[0].Draining, "got %v", err)
	w.wantError(w.store.DrainBackend(w.ctx, "nobody"), replica.ErrNoBackend)

	w.attach()
	w.plan(func(c faulty.Call) faulty.Fault {
		if c.Op == faulty.Delete {
			if survey, err := w.store.replica.Survey(w.ctx); err != nil || survey.Tolerance < 2 {
				t.Errorf("during the drain: %+v, %v", survey, err)
			}
		}
		return faulty.None
	}, 0)
	w.must(w.store.DrainBackend(w.ctx, "b0"))
	w.restart()
	w.put("later", nil)
	stored["later"] = nil
	w.wantHealthy()
	w.want(len(w.disks[0].blobs("")) == 0, "the backend is not empty")
	w.down(1, 2)
	w.recover()
	w.wantExactly(stored)
}

func TestDeadHalfOfAPairCanBeReplaced(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, code(1, 1))
	stored := w.fill()
	w.stop()
	w.newDisk()
	w.disks = w.disks[1:]
	w.start()
	w.wantError(w.tryPut("k", nil), replica.ErrUnavailable)
	w.must(w.store.DrainBackend(w.ctx, "b0"))
	w.wantHealthy()
	w.down(0)
	w.recover()
	w.wantExactly(stored)
	w.want(w.status().ReadOnly == "", "got %+v", w.status())
}

func TestTwoOfThreeCopiesCanBeGivenUpInTurn(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3, code(1, 2))
	stored := w.fill()
	w.quiet()
	w.down(1, 2)
	w.attach()
	w.attach()
	err := w.store.DrainBackend(w.ctx, "b1")
	w.want(err != nil && strings.Contains(err.Error(), `"b2" is offline`), "got %v", err)
	w.restart()
	w.must(w.store.DrainBackend(w.ctx, "b2"))
	w.wantHealthy()
	w.down(0, 3)
	w.recover()
	w.wantExactly(stored)
}

func TestResetWaitsForADrainThatIsEmptyingTheBackend(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 2, code(1, 0))
	var resetErr error
	w.plan(func(c faulty.Call) faulty.Fault {
		if c.Is(faulty.List, "/data/") {
			w.plan(nil, 0)
			ctx, cancel := context.WithTimeout(w.ctx, 100*time.Millisecond)
			defer cancel()
			resetErr = w.store.ResetBackend(ctx, "b0")
		}
		return faulty.None
	}, 0)
	w.must(w.store.DrainBackend(w.ctx, "b0"))
	w.wantError(resetErr, context.DeadlineExceeded)
	w.must(w.store.ResetBackend(w.ctx, "b0"))
	w.restart()
	b := w.status().Backends[0]
	w.want(b.Online && !b.Drained && !b.Draining, "got %+v", b)
}

func TestTuneChangesTheRulesOfAnOpenStore(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6)
	data := content(1, 100_000)
	w.put("keep/before", data)
	w.repair()
	o := w.options
	o.Code, o.Rules = replica.Code{K: 3, M: 1}, []Rule{{Prefix: "keep/", Policy: policy("keep", on("any", 1, 3))}}
	// The rules change, and a migration ends, while this write is under way.
	during := io.MultiReader(bytes.NewReader(data), readerFunc(func() {
		w.must(w.store.Tune(o))
		w.repair()
	}))
	_, err := w.safe().Put(w.ctx, "keep/during", during, PutOptions{Size: int64(len(data))})
	w.must(err)
	w.put("keep/after", data)
	w.put("other", data)
	w.want(w.safe().log.Status().Mirrors.Copies == 4, "the log's quorum did not follow the stricter policy")
	w.repair()
	for name, code := range map[string]string{"keep/before": "1+3", "keep/during": "1+3", "keep/after": "1+3", "other": "3+1"} {
		w.wantCodes(name, code)
		w.wantObject(name, data)
	}

	o.Rules = []Rule{{Policy: policy("bad", on("any", -1, 3))}}
	w.want(w.store.Tune(o) != nil && w.store.HasPolicy("keep"), "a bad rule was taken")
}

func TestAnOldHomeDoesNotDrainAgainWhatWasReset(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 4, code(2, 1))
	w.fill()
	w.must(w.store.DrainBackend(w.ctx, "b0"))
	w.restart()
	backup := w.copyHome()
	w.must(w.store.ResetBackend(w.ctx, "b0"))
	w.stop()
	w.options.Dir = backup
	w.start()
	w.routine()
	b := w.status().Backends[0]
	w.want(b.Name == "b0" && !b.Draining && !b.Drained, "got %+v", b)
}
