package safe

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"sync"
	"testing"

	"github.com/p2cstore/p2cstore/internal/faulty"
	"github.com/p2cstore/p2cstore/replica"
)

// A mishap strikes one backend call of an operation.
type mishap string

const (
	callFails mishap = "the call fails"
	replyLost mishap = "its reply is lost"
	crash     mishap = "the gateway crashes"
	homeLost  mishap = "the gateway is destroyed"
)

var mishaps = []mishap{callFails, replyLost, crash, homeLost}

// strike runs an operation with a mishap at its nth backend call, leaves the
// world running and healthy backends, and says whether there was such a call.
func (w *world) strike(m mishap, n int, operation func() error) (struck bool, err error) {
	var mu sync.Mutex
	var crashed string
	w.plan(func(c faulty.Call) faulty.Fault {
		mu.Lock()
		defer mu.Unlock()
		if c.Is(faulty.Stat, "/marker/") && crashed == "" { // Not a step, and asked around each.
			return faulty.None
		}
		if n--; n == -1 {
			struck = true
			if m == replyLost {
				return faulty.FailAfter
			}
			if m != callFails {
				crashed = w.copyHome()
			}
			return faulty.Fail
		}
		if crashed != "" {
			return faulty.Fail
		}
		return faulty.None
	}, w.all()...)
	err = operation()
	mu.Lock()
	n = -1 // A straggler is struck no more.
	dir := crashed
	mu.Unlock()
	if dir == "" {
		w.up()
		return struck, err
	}
	w.stop()
	w.up()
	if w.options.Dir = dir; m == homeLost {
		w.recover()
	} else {
		w.start()
	}
	return true, err
}

// settled returns which of two values a name has after a write that may have
// failed. nil is no object.
func (w *world) settled(name string, before, after []byte, err error) []byte {
	w.t.Helper()
	got, getErr := w.tryGet(name, GetOptions{})
	is := func(want []byte) bool {
		return want == nil && errors.Is(getErr, ErrNotFound) || want != nil && getErr == nil && bytes.Equal(got, want)
	}
	if is(after) {
		return after
	}
	w.want(err != nil && is(before), "%q has %d bytes and error %v, after a write that returned %v", name, len(got), getErr, err)
	return before
}

func (o objects) set(name string, data []byte) {
	if o[name] = data; data == nil {
		delete(o, name)
	}
}

// A step test is a state, and an operation that may change the object "k".
type stepTest struct {
	prepare   func(w *world) objects
	operation func(w *world) error
	after     func(before []byte) []byte
}

func stepTests() map[string]stepTest {
	one := func(w *world) objects {
		w.put("k", content(1, 20_000))
		return objects{"k": content(1, 20_000)}
	}
	collect := func(w *world) error {
		_, err := w.store.Collect(w.ctx, CollectOptions{})
		return err
	}
	repair := func(w *world) error {
		_, err := w.store.Repair(w.ctx)
		return err
	}
	same := func(before []byte) []byte { return before }
	return map[string]stepTest{
		"put": {one, func(w *world) error { return w.tryPut("k", content(2, 30_000)) }, func([]byte) []byte { return content(2, 30_000) }},
		"delete": {one, func(w *world) error {
			_, err := w.safe().Delete(w.ctx, "k", DeleteOptions{})
			return err
		}, func([]byte) []byte { return nil }},
		"repair": {func(w *world) objects {
			stored := one(w)
			w.disks[0].erase("/data/")
			return stored
		}, repair, same},
		"recoding": {func(w *world) objects {
			stored := one(w)
			w.options.Code = replica.Code{K: 1, M: 1}
			w.restart()
			return stored
		}, repair, same},
		"compaction": {func(w *world) objects {
			stored := w.packed(2, 9000)
			w.remove("0")
			delete(stored, "0")
			return stored
		}, collect, same},
		"checkpoint": {func(w *world) objects {
			for i := range 3 {
				w.put("k", content(uint64(i), 4000))
			}
			return objects{"k": content(2, 4000)}
		}, collect, same},
		"drain": {func(w *world) objects {
			stored := one(w)
			w.attach()
			return stored
		}, func(w *world) error { return w.store.DrainBackend(w.ctx, "b0") }, same},
	}
}

func TestEachStepFailsOrCrashesInTurn(t *testing.T) {
	slow(t)
	t.Parallel()
	for name, test := range stepTests() {
		for _, m := range mishaps {
			t.Run(fmt.Sprint(name, ": ", m), func(t *testing.T) {
				t.Parallel()
				n := 0
				for struck := true; struck; n++ {
					struck = test.run(t, m, n)
				}
				if n-1 < 2 { // The log's quorum.
					t.Errorf("the operation has only %d steps", n-1)
				}
			})
		}
	}
}

func (test stepTest) run(t *testing.T, m mishap, n int) (struck bool) {
	defer func() {
		if t.Failed() {
			t.Logf("at call %d", n)
		}
	}()
	w := newWorld(t, 3, code(2, 1))
	defer w.stop()
	stored := maps.Clone(test.prepare(w))
	w.quiet()
	struck, err := w.strike(m, n, func() error { return test.operation(w) })
	stored.set("k", w.settled("k", stored["k"], test.after(stored["k"]), err))
	w.wantExactly(stored)

	// The store heals, frees all that the mishap left, and can lose a backend and its home.
	w.put("next", nil)
	stored["next"] = nil
	w.repair()
	report := w.collect(0)
	w.want(len(report.Problems) == 0, "got %+v", report)
	w.wantHealthy()
	w.wantCleanAudit()
	var used int64
	for _, b := range w.status().Backends {
		used += b.UsedBytes
	}
	w.want(int64(w.stored("/data/")) == used, "the backends hold %d bytes for %d in use", w.stored("/data/"), used)
	w.down(1)
	w.recover()
	w.wantExactly(stored)
	return struck
}
