package safe

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/p2cstore/p2cstore/internal/faulty"
)

func TestADegradedReadFetchesEachByteOnce(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6)
	data := content(1, 1<<20)
	w.put("x", data)
	for first := range 5 {
		w.up()
		w.down(first, first+1)
		w.store.replica.ProbePatiently(w.ctx)
		fetched := func() (total int64) {
			for _, d := range w.disks {
				total += d.BytesRead.Load()
			}
			return total
		}
		before := fetched()
		w.wantObject("x", data)
		w.want(fetched()-before < int64(len(data))*11/10, "%d bytes were fetched for %d", fetched()-before, len(data))
	}
}

func TestMirrorsThatABusyLogPassedOverAreLevelledAfterwards(t *testing.T) {
	t.Parallel()
	w := newWorld(t, 6)
	w.store.tended.Store(true)
	stored := objects{}
	for round := 0; round < 4 || !w.safe().log.Owes(); round++ {
		w.want(round < 1000, "no mirror was ever passed over")
		if round == 2 { // Whichever are asked first, the others stand in.
			w.plan(func(c faulty.Call) faulty.Fault {
				if c.Is(faulty.Put, "/log/") {
					return faulty.Fail
				}
				return faulty.None
			}, 0, 1, 2)
		}
		var writers sync.WaitGroup
		for i := range 16 {
			name := fmt.Sprint(round, "/", i)
			stored[name] = []byte(name)
			writers.Go(func() {
				if err := w.tryPut(name, []byte(name)); err != nil {
					t.Error(err)
				}
			})
		}
		writers.Wait()
		w.up()
	}
	w.store.payMirrors(w.ctx)
	w.stop()
	for i, d := range w.disks {
		for name := range w.disks[(i+1)%6].blobs("/log/") {
			w.want(len(d.blobs(name)) == 1, "%s lacks %s", d.spec.Name, name[strings.LastIndex(name, "/"):])
		}
	}
	w.recover()
	w.wantExactly(stored)
}
