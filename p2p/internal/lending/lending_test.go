package lending

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"testing"
	"testing/synctest"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

func open(t *testing.T, backend backends.Backend, quota int64) *Store {
	t.Helper()
	s, err := Open(t.Context(), backend, quota)
	if err != nil {
		t.Fatal(err)
	}
	return s
}

func TestNamesOfEveryLength(t *testing.T) {
	view, want := open(t, backendtest.NewMemory(), 1<<30).View("owner"), map[string]int64{}
	for length := 1; length <= backends.MaxNameLength; length++ {
		name := strings.Repeat("a", length)
		backendtest.Put(t, view, name, []byte(name))
		backendtest.WantBlob(t, view, name, []byte(name))
		want[name] = int64(length)
	}
	for length := 1; length <= backends.MaxNameLength; length++ {
		backendtest.WantListing(t, view, strings.Repeat("a", length), want)
		delete(want, strings.Repeat("a", length))
	}
	for i := range longBatch + 1 {
		name := fmt.Sprintf("b/%0190d", i)
		backendtest.Put(t, view, name, nil)
		want[name] = 0
	}
	backendtest.WantListing(t, view, "b/", want)
}

// flaky fails some puts and deletes before they land and some after, and
// notices when it holds more than its quota.
type flaky struct {
	backends.Backend
	t     *testing.T
	quota int64
}

func (f flaky) Put(ctx context.Context, name string, blob backends.Blob) error {
	return sometimes(func() error {
		if used := open(f.t, f.Backend, 0).used; used+blob.Size() > f.quota {
			f.t.Errorf("%d bytes are put beside %d, with a quota of %d", blob.Size(), used, f.quota)
		}
		return f.Backend.Put(ctx, name, blob)
	}, blob.Size())
}

func (f flaky) Delete(ctx context.Context, name string) error {
	return sometimes(func() error { return f.Backend.Delete(ctx, name) }, int64(name[len(name)-1]))
}

func sometimes(change func() error, dice int64) error {
	switch dice % 5 {
	case 0:
		return errors.New("failed before")
	case 1:
		return errors.Join(change(), errors.New("failed after"))
	}
	return change()
}

func TestUsageStaysExact(t *testing.T) {
	const quota = 100_000
	backend := flaky{backendtest.NewMemory(), t, quota}
	s := open(t, backend, quota)
	var workers sync.WaitGroup
	for worker := range uint64(8) {
		workers.Go(func() {
			random, view := rand.New(rand.NewPCG(1, worker)), s.View(fmt.Sprint(worker%2))
			for range 500 {
				name := fmt.Sprintf("%0*d", 1+199*random.IntN(2), random.IntN(5))
				switch random.IntN(4) {
				case 0:
					_ = view.Delete(t.Context(), name)
				case 1:
					_ = view.receive(t.Context(), name, 9000, func() (backends.Blob, error) { return nil, errors.New("cut") }, unguarded)
				default:
					_ = view.Put(t.Context(), name, backends.Blob{make([]byte, random.IntN(20_000))})
				}
			}
		})
	}
	workers.Wait()
	if recounted := open(t, backend, quota).used; s.used != recounted || recounted == 0 {
		t.Errorf("counted %d bytes while running, and %d after a restart", s.used, recounted)
	}
}

func TestLoweredQuotaStillReadsAndDeletes(t *testing.T) {
	backend := backendtest.NewMemory()
	backendtest.Put(t, open(t, backend, 1<<20).View("owner"), "blob", make([]byte, 10_000))
	view := open(t, backend, minCharge).View("owner")
	backendtest.WantError(t, "Put", view.Put(t.Context(), "empty", nil), backends.ErrFull)
	backendtest.WantBlob(t, view, "blob", make([]byte, 10_000))
	if err := view.Delete(t.Context(), "blob"); err != nil {
		t.Fatal(err)
	}
	backendtest.Put(t, view, "empty", nil)
	backendtest.WantError(t, "second empty Put", view.Put(t.Context(), "other", nil), backends.ErrFull)
}

// silentSender is asked for its body, and never sends it.
type silentSender struct {
	Exchange
	ctx   context.Context
	asked chan<- string
	owner string
}

func (silentSender) Pace(func(int) error) {}

func (silentSender) Queue(wait func() error) error { return wait() }

func (s silentSender) ReadBody(int64) ([][]byte, error) {
	s.asked <- s.owner
	<-s.ctx.Done()
	return nil, s.ctx.Err()
}

func TestMemoryIsBoundedAndShared(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		lender, asked := NewLender(open(t, backendtest.NewMemory(), 1<<40)), make(chan string, 30)
		for _, owner := range []string{"a", "b", "c"} {
			for range 10 {
				request := wire.Request{Op: wire.OpPut, Name: "blob", Size: transferBudget / 4}
				go lender.Serve(t.Context(), owner, request, silentSender{ctx: t.Context(), asked: asked, owner: owner}) //nolint:errcheck // It ends with the test.
			}
			synctest.Wait()
		}
		got := ""
		for len(asked) > 0 {
			got += <-asked
		}
		if got != "aabb" {
			t.Errorf("bodies were asked of %q, want aabb", got)
		}
	})
}
