package safe

import (
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/faulty"
)

// These are about entries that reached some mirrors and never their quorum.

// failOnto makes a write fail, with its entry on just the given mirrors.
func (w *world) failOnto(name string, mirrors ...int) {
	w.t.Helper()
	w.plan(faulty.On(faulty.Put, "/log/", faulty.Fail), w.all()...)
	w.plan(nil, mirrors...)
	w.want(w.tryPut(name, []byte("x")) != nil, "a write without its quorum succeeded")
	w.up()
}

func TestFailedWriteDoesNotOutrankARecoveredHomeWithASlowClock(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	w.quiet()
	for range 3 {
		w.failOnto("failed")
	}
	w.failOnto("failed", 0)
	w.down(0)
	w.pass(-time.Hour)
	w.recover()
	w.put("a", nil)
	w.up()
	w.quiet()
	w.put("b", nil)
	w.recover()
	w.wantExactly(objects{"a": nil, "b": nil})
}

func TestRecoveredHomeChangesToALaterFailedWriteUntilItHasWritten(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	w.quiet()
	w.failOnto("first", 0)
	w.failOnto("second", 1)
	w.down(1)
	w.recover()
	w.up()
	w.quiet()
	w.put("new", nil)
	w.wantExactly(objects{"second": []byte("x"), "new": nil})
}

func TestEntryThatACrashLeftGetsItsQuorumBeforeOthersRestOnIt(t *testing.T) {
	t.Parallel()
	for _, homeLost := range []bool{false, true} {
		w := newWorld(t, 3)
		w.quiet()
		crashed := w.copyHome()
		w.failOnto("cut", 0)
		w.stop()
		if w.options.Dir = crashed; homeLost {
			w.recover()
		} else {
			w.start()
		}
		w.put("next", nil)
		w.down(0)
		w.recover()
		w.wantExactly(objects{"cut": []byte("x"), "next": nil})
	}
}

func TestFailedChangeOfMirrorsHidesNoShortLog(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 3)
	w.quiet()
	for range 3 {
		w.store.Attach(w.newDisk().spec)
	}
	w.up()
	w.must(w.store.settle(w.ctx))
	w.must(w.store.state.updateMirrors(w.ctx))
	// The history is copied, and the change itself reaches b3 only.
	folder := w.safe().laneID.String() + "/log/"
	history := w.disks[0].blobs(folder)
	w.plan(func(c faulty.Call) faulty.Fault {
		if c.Is(faulty.Put, folder) && history[c.Name] == nil {
			return faulty.Fail
		}
		return faulty.None
	}, 0, 1, 2, 4, 5)
	w.want(w.safe().updateMirrors(w.ctx) != nil, "the change succeeded")
	w.up()
	w.down(2, 3, 4, 5)
	w.status()
	w.put("under the old quorum", nil)
	w.up()
	w.down(0, 1)
	w.recover()
	w.wantReadOnly("too few mirrors")
}
