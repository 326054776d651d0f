package admin

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/admin/series"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/pause"
	"github.com/p2cstore/p2cstore/replica"
)

const (
	lookEvery  = 3 * time.Second
	keptEvents = 50
)

// A watch looks at the status now and then, and turns its changes into events and charts.
type watch struct {
	server *server
	// received and sent count files' bytes since the last look.
	received, sent atomic.Int64
	looking        sync.Mutex // so that no older status is taken for a newer one

	mu              sync.Mutex
	last            *api.Status
	traffic, audits *series.Series
	worst           int64 // the most segments in need since none was
	recent          []Event
	followers       map[chan Event]bool
}

func newWatch(a *server) *watch {
	return &watch{server: a, traffic: series.New(time.Minute, 60), audits: series.New(time.Hour, 24), followers: map[chan Event]bool{}}
}

func (w *watch) run(ctx context.Context) {
	hook := newWebhook(w.server)
	defer hook.wait()
	for {
		// A failure is the index's, which the store logs and /readyz reports.
		if status, err := w.look(ctx); err == nil {
			hook.consider(ctx, status)
		}
		if !pause.For(ctx, lookEvery) {
			return
		}
	}
}

func (w *watch) look(ctx context.Context) (api.Status, error) {
	w.looking.Lock()
	defer w.looking.Unlock()
	status, err := w.server.Node.KnownStatus(ctx)
	if err != nil {
		return status, err
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	now := time.Now()
	w.traffic.Add(now, w.received.Swap(0), w.sent.Swap(0))
	if w.worst = max(w.worst, inNeed(status)); inNeed(status) == 0 {
		w.worst = 0
	}
	if w.last != nil {
		w.compare(now, *w.last, status)
	}
	// A copy, since sending a status writes to its lists.
	w.last = &api.Status{Status: status.Status, LendOnly: status.LendOnly, OnOneDisk: status.OnOneDisk}
	w.last.Backends, w.last.Policies = slices.Clone(status.Backends), slices.Clone(status.Policies)
	return status, nil
}

func inNeed(s api.Status) int64 { return s.Segments.Degraded + s.Segments.Lost }

func (w *watch) compare(now time.Time, was, is api.Status) {
	for _, b := range is.Backends {
		i := slices.IndexFunc(was.Backends, func(old replica.BackendStatus) bool { return old.Location == b.Location })
		if i < 0 {
			w.tell(Event{Kind: eventBackend, Backend: b.Name, Text: b.Name + " was added."})
			continue
		}
		old := was.Backends[i]
		if state := api.BackendState(b); state != api.BackendState(old) {
			w.tell(Event{Kind: eventBackend, Backend: b.Name, Text: b.Name + " is " + state + "."})
		}
		passed, failed := max(0, b.Audits.Passed-old.Audits.Passed), max(0, b.Audits.Failed-old.Audits.Failed)
		if w.audits.Add(now, passed, failed); failed > 0 {
			w.tell(Event{Kind: eventAudit, Backend: b.Name, Text: fmt.Sprintf("%s has lost or damaged %s.", b.Name, count(failed, "shard"))})
		} else if passed > 0 {
			w.tell(Event{Kind: eventAudit, Backend: b.Name, Text: fmt.Sprintf("%s passed %s.", b.Name, count(passed, "check"))})
		}
	}
	if is.RepairedSegments > was.RepairedSegments {
		w.tell(Event{Kind: eventRepair, Text: "Repaired " + count(is.RepairedSegments-was.RepairedSegments, "segment") + "."})
	}
	if verdict := is.Verdict(); verdict.Sentence != was.Verdict().Sentence {
		w.tell(Event{Kind: eventHealth, Level: verdict.Level, Text: verdict.Sentence})
	}
}

func count(n int64, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// overview is all that the console's first page shows.
type overview struct {
	Verdict   api.Verdict   `json:"verdict"`
	Status    api.Status    `json:"status"`
	Addresses api.Addresses `json:"addresses"`
	// Repair is in segments, since all were last healthy.
	Repair struct {
		Left  int64 `json:"left"`
		Total int64 `json:"total"`
	} `json:"repair"`
	// Traffic is the bytes received and sent in each minute of the last hour.
	Traffic []series.Point `json:"traffic"`
	// Audits is the checks passed and failed in each hour of the last day.
	Audits []series.Point `json:"audits"`
	Events []Event        `json:"events"`
}

func (a *server) overview(r *http.Request) (overview, error) {
	w := a.watch
	status, err := w.look(r.Context())
	w.mu.Lock()
	defer w.mu.Unlock()
	now := time.Now()
	result := overview{
		Verdict: status.Verdict(), Status: status, Addresses: a.Addresses,
		Traffic: w.traffic.Points(now), Audits: w.audits.Points(now), Events: slices.Clone(w.recent),
	}
	result.Repair.Left, result.Repair.Total = inNeed(status), w.worst
	return result, err
}
