package admin

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/p2cstore/p2cstore/replica"
)

const (
	metricPrefix  = "p2cstore_"
	scrapeTimeout = 8 * time.Second
	maxScrapes    = 4
)

// meters are a gateway's Prometheus metrics. Those of the store are read at each scrape.
type meters struct {
	server                   *server
	requests, received, sent *prometheus.CounterVec
	running                  *prometheus.GaugeVec
	seconds                  *prometheus.HistogramVec
}

func newMeters(a *server) *meters {
	counter := func(name, help string, labels ...string) *prometheus.CounterVec {
		return prometheus.NewCounterVec(prometheus.CounterOpts{Name: metricPrefix + name, Help: help}, labels)
	}
	return &meters{
		server:   a,
		requests: counter("requests_total", "Requests answered.", "door", "method", "code"),
		received: counter("received_bytes_total", "Bytes of request bodies.", "door"),
		sent:     counter("sent_bytes_total", "Bytes of response bodies.", "door"),
		running:  prometheus.NewGaugeVec(prometheus.GaugeOpts{Name: metricPrefix + "requests_in_progress", Help: "Requests being served."}, []string{"door"}),
		seconds: prometheus.NewHistogramVec(prometheus.HistogramOpts{
			Name: metricPrefix + "request_duration_seconds", Help: "Time to the last byte.", Buckets: prometheus.ExponentialBuckets(0.001, 4, 9),
		}, []string{"door", "method"}),
	}
}

func (m *meters) handler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(m, m.requests, m.received, m.sent, m.running, m.seconds,
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: maxScrapes, ErrorHandling: promhttp.ContinueOnError})
}

// Describe says nothing, since the backends come and go.
func (*meters) Describe(chan<- *prometheus.Desc) {}

func (m *meters) Collect(metrics chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), scrapeTimeout)
	defer cancel()
	out := samples{to: metrics}
	status, err := m.server.Node.KnownStatus(ctx)
	if out.flag("index_up", "Whether the index can be read. While it cannot, the store's other metrics are absent.", err == nil); err != nil {
		return
	}
	for state, segments := range map[string]int64{healthy: status.Segments.Healthy, "degraded": status.Segments.Degraded, "lost": status.Segments.Lost} {
		out.with("state", state).gauge("segments", "Live segments.", float64(segments))
	}
	out.gauge("tolerance", "Failure domains that may still be lost.", float64(status.Tolerance))
	out.gauge("problems", "Problems that status reports.", float64(len(status.Problems)))
	out.gauge("safes", "Safes.", float64(status.Safes))
	out.flag("writable", "Whether every policy accepts writes.",
		status.ReadOnly == "" && !slices.ContainsFunc(status.Policies, func(p replica.Plan) bool { return !p.Writable }))
	out.flag("recovery_key_saved", "Whether the recovery key is marked as copied elsewhere.", status.KeySaved)
	out.counter("repaired_segments_total", "Segments that repair has worked on.", status.RepairedSegments)
	if lending := status.Lending; lending != nil {
		out.gauge("lending_used_bytes", "Space that peers use here.", float64(lending.UsedBytes))
		out.gauge("lending_limit_bytes", "Space that is offered to peers.", float64(lending.LimitBytes))
	}
	named := map[string]bool{}
	for _, b := range status.Backends {
		if !b.Drained && !named[b.Name] { // One that is only on record comes last, and may have the name of another.
			named[b.Name] = true
			out.with("backend", b.Name).backend(b)
		}
	}
}

func (out samples) backend(b replica.BackendStatus) {
	out.flag("backend_online", "Whether the backend answers.", b.Online)
	out.gauge("backend_used_bytes", "Bytes of shards that it holds.", float64(b.UsedBytes))
	out.gauge("backend_reputation", "From 0 to 1. Under one half, its shards are moved away.", b.Reputation)
	out.gauge("backend_monthly_cost", "Cost of what it holds, at its configured price.", b.MonthlyCost)
	out.counter("backend_written_bytes_total", "Bytes put.", b.BytesWritten)
	out.counter("backend_read_bytes_total", "Bytes got.", b.BytesRead)
	out.counter("backend_failed_calls_total", "Calls that failed after their retries.", b.FailedCalls)
	out.counter("backend_checks_passed_total", "Leaves and shards that it has proved.", b.Audits.Passed)
	out.counter("backend_bad_shards_total", "Shards found missing or damaged.", b.Audits.Failed)
	if b.FreeBytes != nil {
		out.gauge("backend_free_bytes", "Room left, where it reports that.", float64(*b.FreeBytes))
	}
	if !b.Audits.Last.IsZero() {
		out.gauge("backend_last_audit_timestamp_seconds", "When it was last audited.", float64(b.Audits.Last.Unix()))
	}
}

// samples sends metrics that share their labels.
type samples struct {
	to     chan<- prometheus.Metric
	labels prometheus.Labels
}

func (out samples) with(label, value string) samples {
	return samples{out.to, prometheus.Labels{label: value}}
}

func (out samples) send(name, help string, kind prometheus.ValueType, value float64) {
	// It fails only on a name that is not UTF-8, which a folder can have.
	if metric, err := prometheus.NewConstMetric(prometheus.NewDesc(metricPrefix+name, help, nil, out.labels), kind, value); err == nil {
		out.to <- metric
	}
}

func (out samples) gauge(name, help string, value float64) {
	out.send(name, help, prometheus.GaugeValue, value)
}

func (out samples) counter(name, help string, value int64) {
	out.send(name, help, prometheus.CounterValue, float64(value))
}

func (out samples) flag(name, help string, set bool) {
	if set {
		out.gauge(name, help, 1)
	} else {
		out.gauge(name, help, 0)
	}
}
