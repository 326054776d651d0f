package admin

import (
	"cmp"
	"io"
	"log/slog"
	"net/http"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/requestid"
)

const doorAdmin = "admin"

// measure counts a door's requests, and logs them without their paths, which may be secrets.
func (m *meters) measure(door string, next http.Handler) http.Handler {
	methods := []string{http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodDelete, http.MethodPatch, http.MethodOptions}
	received, sent, running := m.received.WithLabelValues(door), m.sent.WithLabelValues(door), m.running.WithLabelValues(door)
	return http.HandlerFunc(func(client http.ResponseWriter, r *http.Request) {
		start := time.Now()
		ctx, id := requestid.Ensure(r.Context())
		client.Header().Set("X-Request-Id", id)
		w := &measuredWriter{ResponseWriter: client, tally: tally{metric: sent}}
		body := &measuredBody{ReadCloser: r.Body, tally: tally{metric: received}}
		if door != doorAdmin || r.URL.Path == api.Root+"/content" || r.URL.Path == api.Root+"/import" {
			body.chart, w.chart = &m.server.watch.received, &m.server.watch.sent
		}
		r = r.WithContext(ctx) // A copy, so that net/http still finds its own body.
		r.Body = body
		running.Inc()
		defer func() {
			running.Dec()
			method, status, took := r.Method, cmp.Or(w.status, http.StatusOK), time.Since(start)
			if !slices.Contains(methods, method) {
				method = "other"
			}
			m.requests.WithLabelValues(door, method, strconv.Itoa(status)).Inc()
			m.seconds.WithLabelValues(door, method).Observe(took.Seconds())
			if logger := m.server.Logger; w.failure != nil && status >= http.StatusInternalServerError && ctx.Err() == nil {
				logger.WarnContext(ctx, "an admin request failed", "route", r.Pattern, "error", w.failure)
			} else if logger.Enabled(ctx, slog.LevelDebug) {
				logger.DebugContext(ctx, "request", "door", door, "method", method, "status", status, "took", took)
			}
		}()
		next.ServeHTTP(w, r)
	})
}

type tally struct {
	metric prometheus.Counter
	chart  *atomic.Int64 // nil for what is no file
}

func (t tally) add(n int) {
	if t.metric.Add(float64(n)); t.chart != nil {
		t.chart.Add(int64(n))
	}
}

type measuredBody struct {
	io.ReadCloser
	tally
}

func (b *measuredBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	b.add(n)
	return n, err
}

type measuredWriter struct {
	http.ResponseWriter
	tally
	status  int
	failure error
}

func (w *measuredWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }

func (w *measuredWriter) WriteHeader(status int) {
	if w.status < http.StatusOK {
		w.status = status
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *measuredWriter) Write(p []byte) (int, error) {
	if w.status < http.StatusOK {
		w.status = http.StatusOK
	}
	n, err := w.ResponseWriter.Write(p)
	w.add(n)
	return n, err
}
