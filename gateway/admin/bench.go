package admin

import (
	"context"
	"net/http"
	"net/url"
	"strconv"
	"sync"

	"github.com/p2cstore/p2cstore/replica"
)

// The bounds of the bytes that one step of a bench moves to or from a backend.
const (
	MinBenchSize = 64 << 10
	MaxBenchSize = 1 << 30
)

// bench returns a handler that runs one at a time: two would slow each other,
// and take each other's blobs for leftovers.
func (a *api) bench() answer {
	var running sync.Mutex
	return reply(func(r *http.Request) (replica.Measurement, error) {
		p := paramsOf(r)
		size := p.size("size")
		if size < MinBenchSize || size > MaxBenchSize {
			p.reject("size", "from 64 KiB to 1 GiB, in bytes")
		}
		if p.err != nil {
			return replica.Measurement{}, p.err
		}
		if !running.TryLock() {
			return replica.Measurement{}, refuse(http.StatusConflict, "another bench is running, or removing its test blobs; wait for it")
		}
		defer running.Unlock()
		return a.Store.MeasureBackends(r.Context(), size)
	})
}

// Bench times the backends. It puts and gets up to twice size on each.
func (c *Client) Bench(ctx context.Context, size int64) (replica.Measurement, error) {
	return call[replica.Measurement](ctx, c, http.MethodPost, "/bench", url.Values{"size": {strconv.FormatInt(size, 10)}})
}
