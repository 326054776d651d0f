package admin

import (
	"net/http"
	"sync"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/replica"
)

// bench returns a handler that runs one at a time: two would slow each other,
// and take each other's blobs for leftovers.
func (a *server) bench() answer {
	var running sync.Mutex
	return reply(func(r *http.Request) (replica.Measurement, error) {
		p := paramsOf(r)
		size := p.size("size")
		if size < api.MinBenchSize || size > api.MaxBenchSize {
			p.reject("size", "from 64 KiB to 1 GiB, in bytes")
		}
		if p.err != nil {
			return replica.Measurement{}, p.err
		}
		if !running.TryLock() {
			return replica.Measurement{}, api.Refuse(http.StatusConflict, "another bench is running, or removing its test blobs; wait for it")
		}
		defer running.Unlock()
		return a.Store.MeasureBackends(r.Context(), size)
	})
}
