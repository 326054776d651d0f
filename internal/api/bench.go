package api

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"github.com/p2cstore/p2cstore/replica"
)

// The bounds of the bytes that one step of a bench moves to or from a backend.
const (
	MinBenchSize = 64 << 10
	MaxBenchSize = 1 << 30
)

// Bench times the backends. It puts and gets up to twice size on each.
func (c *Client) Bench(ctx context.Context, size int64) (replica.Measurement, error) {
	return call[replica.Measurement](ctx, c, http.MethodPost, "/bench", url.Values{"size": {strconv.FormatInt(size, 10)}})
}
