package s3

import (
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends/local"
)

const smallestBudget = 64 << 20

func TestStalledUploadsLeaveRoomForOthers(t *testing.T) {
	large(t)
	const announced, sent = smallestBudget / 8, 256 << 10
	g := startWith(t, setup{memory: smallestBudget, patience: time.Hour})
	data := content(1, announced)
	var stalled []wire
	for i := range 12 {
		w := g.dial()
		w.head(g.request(fmt.Sprint("PUT /bkt/", i), "", unsignedPayload), fmt.Sprintf("Content-Length: %d\r\nExpect: 100-continue\r\n", announced))
		same(t, w.answer().status, http.StatusContinue)
		fmt.Fprint(w, data[:sent])
		stalled = append(stalled, w)
	}
	g.ok("PUT /bkt/k", data)
	g.holds("/bkt/k", data)

	fmt.Fprint(stalled[11], data[sent:])
	stalled[11].answer().ok()
	g.holds("/bkt/11", data)
}

// BenchmarkLargePartsInParallel sends five parts of 64 MiB at once, one of them
// twice. The live heap should stay near the budget of 64 MiB.
func BenchmarkLargePartsInParallel(b *testing.B) {
	const partSize = 64 << 20
	g := startWith(b, setup{memory: smallestBudget, driver: local.New(b.TempDir())})
	var peak uint64
	for b.Loop() {
		u := g.startUpload("/bkt/k")
		var group sync.WaitGroup
		for _, number := range []int{5, 2, 4, 1, 3, 2} {
			group.Go(func() {
				r := g.request(fmt.Sprintf("PUT %s&partNumber=%d", u.target, number), "", unsignedPayload)
				r.Body, r.ContentLength = io.NopCloser(io.LimitReader(rand.NewChaCha8([32]byte{}), partSize)), partSize
				g.send(r).ok()
			})
		}
		for done := false; !done; done = len(g.ok("GET "+u.target, "").all("PartNumber")) == 5 || b.Failed() {
			var stats runtime.MemStats
			runtime.GC()
			runtime.ReadMemStats(&stats)
			peak = max(peak, stats.HeapAlloc)
		}
		group.Wait()
		g.ok("DELETE "+u.target, "")
	}
	b.ReportMetric(float64(peak>>20), "peak-heap-MiB")
}
