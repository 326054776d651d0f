package lending

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/internal/faulty"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	day = 24 * time.Hour
	// unit is the allowance in a quota of the tests.
	unit   = 16 << 10
	quota  = allowanceShare * unit
	marker = "state/marker/id"
)

// A world is a lender with a disk and a ledger that outlive it.
type world struct {
	*Lender
	t        *testing.T
	disk     *faulty.Backend
	saved    []byte
	diskFull bool
	// gifts is nil while they are not counted.
	gifts    []Gift
	contacts []Contact
}

func newWorld(t *testing.T) *world {
	w := &world{t: t, disk: &faulty.Backend{Inner: backendtest.NewMemory()}, gifts: []Gift{}, contacts: []Contact{{Owner: "witness", Online: true}}}
	w.restart()
	return w
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) restart() {
	w.Lender = NewLender(open(w.t, w.disk, quota))
	w.must(w.Resume(w.saved, func(content []byte) error {
		if w.diskFull {
			return backends.ErrFull
		}
		w.saved = content
		return nil
	}, slog.New(slog.DiscardHandler)))
}

func (w *world) tend(period time.Duration) error {
	if w.gifts != nil {
		w.CountGifts(w.gifts)
	}
	return w.Tend(w.t.Context(), period, "self", w.contacts)
}

func (w *world) pass(d time.Duration) {
	w.t.Helper()
	for ; d > 0; d -= day {
		w.must(w.tend(day))
	}
}

func (w *world) put(owner, name string, size int) error {
	w.Admit(owner, strings.HasPrefix(owner, "friend"))
	return w.View(owner).Put(w.t.Context(), name, backends.Blob{make([]byte, size)})
}

func (w *world) give(gifts ...Gift) {
	w.gifts = gifts
	w.CountGifts(gifts)
}

func (w *world) setQuota(size int64) {
	w.must(w.ChangeLimits(func(l *Limits) { l.Quota, l.Allowance = size, unit }))
}

func (w *world) wantFree(owner string, want int64) {
	w.t.Helper()
	if got, err := w.View(owner).FreeSpace(w.t.Context()); got != want || err != nil {
		w.t.Errorf("%s has %d bytes free (%v), want %d", owner, got, err, want)
	}
	backendtest.WantError(w.t, "Put", w.put(owner, "more", int(want)+1), backends.ErrFull)
}

func (w *world) wantBlobs(owner string, want int) {
	w.t.Helper()
	got := 0
	w.must(w.disk.Inner.List(w.t.Context(), idOf(owner), func(backends.Info) error { got++; return nil }))
	if got != want {
		w.t.Fatalf("%s has %d blobs, want %d", owner, got, want)
	}
}

func TestCreditFollowsWhatIsGiven(t *testing.T) {
	w := newWorld(t)
	w.must(w.put("trader", "a", unit))
	w.wantFree("trader", 0)
	w.give(Gift{Owner: "trader", Bytes: unit}, Gift{Owner: "trader", Bytes: 2 * unit}, Gift{Owner: "other", Bytes: unit})
	w.wantFree("trader", 3*unit)
	w.pass(day)
	w.restart()
	w.wantFree("trader", 3*unit)

	w.give(Gift{Owner: "trader", Bytes: 3 * unit, FailsAudits: true})
	w.must(w.View("trader").Delete(t.Context(), "a"))
	w.wantFree("trader", 0)
	w.Admit("friend", true)
	w.wantFree("friend", quota)
	w.give(Gift{Owner: "trader", Bytes: 2 * quota})
	w.wantFree("trader", quota)
}

func TestNewcomersShareHalfOfTheQuota(t *testing.T) {
	w := newWorld(t)
	for i := range allowanceShare / 2 {
		w.must(w.put(fmt.Sprint("newcomer", i), "a", unit))
	}
	w.Admit("late", false)
	w.wantFree("late", 0)
	w.give(Gift{Owner: "late", Bytes: unit})
	w.wantFree("late", unit)
	w.must(w.put("friend", "a", quota/2))
}

func TestLeaseRunsOutUnlessRenewed(t *testing.T) {
	w := newWorld(t)
	for _, owner := range []string{"gone", "calls", "answers", "friend"} {
		w.must(w.put(owner, marker, 1))
		w.must(w.put(owner, strings.Repeat("long", 50), 1))
	}
	w.pass(Lease + Grace) // The first day is the one on which they called.
	w.restart()
	w.wantBlobs("gone", 2)
	w.Admit("calls", false)
	w.restart()
	w.contacts = append(w.contacts, Contact{Owner: "answers", Online: true}, Contact{Owner: "gone"})
	w.pass(day)
	for owner, blobs := range map[string]int{"gone": 0, "calls": 2, "answers": 2, "friend": 2} {
		w.wantBlobs(owner, blobs)
	}
	w.pass(3 * day)
	if report := w.Report(); report.Used != 6*minCharge || len(report.Accounts) != 3 {
		t.Errorf("got %+v", report)
	}
	w.must(w.put("gone", marker, 1))
}

func TestDoubtNeverEvicts(t *testing.T) {
	for name, doubt := range map[string]func(*world){
		"nobody is heard":     func(w *world) { w.contacts = []Contact{{Owner: "witness"}, {Owner: "self", Online: true}} },
		"no ledger":           func(w *world) { w.saved = nil; w.restart() },
		"cut ledger":          func(w *world) { w.saved = w.saved[:len(w.saved)-2]; w.restart() },
		"mixed up ledger":     func(w *world) { w.saved = []byte(strings.Replace(string(w.saved), "gone", "other", 1)); w.restart() },
		"calls without one":   func(w *world) { w.saved = nil; w.restart(); w.Admit("gone", false) },
		"ledger is not saved": func(w *world) { w.diskFull = true },
		"listing fails":       func(w *world) { w.disk.Plan(faulty.On(faulty.List, "", faulty.Cut)) },
		"trusted meanwhile":   func(w *world) { w.contacts = append(w.contacts, Contact{Owner: "gone", Trusted: true}) },
		"trusted once":        func(w *world) { w.Admit("gone", true); w.Admit("gone", false); w.restart() },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t)
			w.must(w.put("gone", marker, 1))
			w.pass(Lease + Grace)
			doubt(w)
			for range 200 {
				_ = w.tend(day)
			}
			w.wantBlobs("gone", 1)
		})
	}
}

func TestOwnersGetTimeToCallAfterAStart(t *testing.T) {
	w := newWorld(t)
	w.must(w.put("gone", marker, 1))
	w.pass(Lease + Grace)
	w.must(w.tend(day - time.Minute))
	w.restart()
	w.must(w.tend(warmUp - time.Minute))
	w.wantBlobs("gone", 1)
	w.must(w.tend(time.Minute))
	w.wantBlobs("gone", 0)
}

func TestNewerLedgerIsRefused(t *testing.T) {
	if err := newWorld(t).Resume([]byte(`{"version":2}`), nil, nil); err == nil {
		t.Error("it was accepted")
	}
}

func TestOrderOfEviction(t *testing.T) {
	w := newWorld(t)
	w.give(Gift{Owner: "deep", Bytes: quota}, Gift{Owner: "shallow", Bytes: quota}, Gift{Owner: "fair", Bytes: quota})
	for owner, units := range map[string]int{"gone": 1, "deep": 4, "shallow": 2, "fair": 3, "friend": 3} {
		w.must(w.put(owner, "a", units*unit))
		w.contacts = append(w.contacts, Contact{Owner: owner, Online: true})
	}
	want := func(gone, deep, shallow int) {
		t.Helper()
		for owner, blobs := range map[string]int{"gone": gone, "deep": deep, "shallow": shallow, "fair": 1, "friend": 1} {
			w.wantBlobs(owner, blobs)
		}
	}
	gifts := []Gift{{Owner: "fair", Bytes: 2 * unit}, {Owner: "deep", Bytes: quota, FailsAudits: true}}
	w.give(gifts...)
	w.setQuota(1)
	w.gifts = nil
	w.pass(2 * debtLimit) // Debts do not grow older while gifts are not counted,
	w.gifts = gifts
	w.contacts = slices.DeleteFunc(w.contacts, func(c Contact) bool { return c.Owner == "gone" })
	w.pass(debtLimit - 2*day) // and then they have their time.
	want(1, 1, 1)
	w.setQuota(quota)
	w.pass(day) // With room to spare, a debtor stays.
	want(1, 1, 1)
	w.setQuota(13 * unit)
	w.pass(day) // The lease that is over frees enough.
	want(0, 1, 1)
	w.setQuota(12 * unit)
	w.pass(day)
	want(0, 0, 1)
	w.setQuota(0)
	w.pass(2 * (Lease + Grace))
	want(0, 0, 0)
}

func TestEvictedOwnerNeverSeesAPart(t *testing.T) {
	names := []string{"a/log/1", "b/data/00/1", marker, "state/log/1", "z/log/1"}
	for failAt := range names {
		w := newWorld(t)
		for _, name := range names {
			w.must(w.put("friend", name, 1))
		}
		w.must(w.put("friend2", marker, 1))
		deletes := 0
		w.disk.Plan(func(call faulty.Call) faulty.Fault {
			if call.Op != faulty.Delete {
				return faulty.None
			}
			if deletes++; (deletes == 1) != strings.HasSuffix(call.Name, marker) {
				t.Errorf("delete %d is of %s", deletes, call.Name)
			}
			if deletes > failAt {
				return faulty.Fail
			}
			return faulty.None
		})
		backendtest.WantError(t, "Evict", w.Evict(t.Context(), idOf("friend")), faulty.ErrInjected)
		w.disk.Plan(nil)
		w.restart()
		list := func() error {
			w.Admit("friend", true)
			_, err := w.Serve(t.Context(), "friend", wire.Request{Op: wire.OpList}, &line{})
			return err
		}
		backendtest.WantError(t, "List", list(), backends.ErrRefused)
		w.wantFree("friend", 0)
		w.pass(day)
		w.wantBlobs("friend", 0)
		backendtest.WantError(t, "List before the deletes are on disk", list(), backends.ErrRefused)
		w.pass(day)
		w.must(list())
		w.wantFree("friend", quota-minCharge)
		w.wantBlobs("friend2", 1)
	}
}

func TestAccountReopensOnlyOnceTheLedgerSaysSo(t *testing.T) {
	w := newWorld(t)
	w.must(w.put("friend", marker, 1))
	w.must(w.Evict(t.Context(), idOf("friend")))
	w.diskFull = true
	_ = w.tend(day)
	backendtest.WantError(t, "Put", w.put("friend", marker, 1), backends.ErrFull)
	w.diskFull = false
	w.must(w.tend(day))
	w.must(w.put("friend", marker, 1))
	w.restart()
	w.must(w.tend(day))
	w.wantBlobs("friend", 1)
}

func TestEvictionOfManyBlobs(t *testing.T) {
	w := newWorld(t)
	w.setQuota(1 << 30)
	for i := range eraseBatch + 1 {
		w.must(w.put("friend", fmt.Sprint(i), 0))
	}
	w.must(w.Evict(t.Context(), idOf("friend")))
	w.wantBlobs("friend", 0)
}

func TestEvictionWaitsForAPut(t *testing.T) {
	w := newWorld(t)
	w.must(w.View("owner").receive(t.Context(), marker, 0, func() (backends.Blob, error) {
		if err := w.Evict(t.Context(), idOf("owner")); !errors.Is(err, errBusy) {
			t.Errorf("got %v", err)
		}
		return nil, nil
	}, unguarded))
	w.wantBlobs("owner", 1)
}

func TestBadLimitsChangeNothing(t *testing.T) {
	w := newWorld(t)
	for _, bad := range []Limits{{Quota: -1}, {Allowance: 1 << 62}, {Upload: minRate - 1}, {Download: -1}} {
		if err := w.ChangeLimits(func(l *Limits) { *l = bad }); err == nil || w.Report().Limits != (Limits{Quota: quota}) {
			t.Errorf("%+v: got %v and %+v", bad, err, w.Report().Limits)
		}
	}
}

func FuzzLedger(f *testing.F) {
	f.Add([]byte(`{"version":1,"accounts":{"` + idOf("a") + `":{"owner":"a","leased":true,"absent_ns":9000000000000000}}}`))
	f.Fuzz(func(t *testing.T, saved []byte) {
		w := newWorld(t)
		w.must(w.put("friend", marker, 1))
		if w.Resume(saved, nil, slog.New(slog.DiscardHandler)) == nil {
			w.pass(2 * day)
			w.wantBlobs("friend", 1)
		}
	})
}
