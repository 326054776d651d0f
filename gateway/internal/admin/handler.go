// Package admin is the door for the owner: the console, the HTTP API under
// /api/v1 that it and the commands use, /metrics, /healthz and /readyz.
package admin

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/admin/console"
	"github.com/p2cstore/p2cstore/gateway/internal/admin/login"
	"github.com/p2cstore/p2cstore/gateway/internal/content"
	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/chat"
	"github.com/p2cstore/p2cstore/internal/names"
	"github.com/p2cstore/p2cstore/internal/requestid"
	"github.com/p2cstore/p2cstore/safe"
)

const contentType = "Content-Type"

// Options are what a Handler serves.
type Options struct {
	api.Host
	// Store is nil on a node that only lends, which then needs none of the rest.
	Store *safe.Store
	Keys  *keys.Ring
	Names *names.Book
	// BeforeCollect, if set, runs before each collection that is no dry run.
	BeforeCollect func(context.Context) error
	Logger        *slog.Logger
}

// A Handler serves the admin address.
type Handler struct {
	server           *server
	public, commands http.Handler
}

type server struct {
	Options
	library *content.Library
	guard   *login.Guard
	watch   *watch
	meters  *meters
	bell    chat.Bell
}

// New returns the handler of the admin address. Its events, charts and webhook need Run.
func New(options Options) *Handler {
	options.Logger = requestid.Logger(options.Logger)
	if options.Live == nil {
		options.Live = func() api.Live { return api.Live{CollectGrace: 24 * time.Hour} }
	}
	options.RootKey.Name = keys.Root
	a := &server{Options: options, library: content.Open(options.Store), guard: login.New(time.Now)}
	a.watch = newWatch(a)
	a.meters = newMeters(a)

	public, commands := http.NewServeMux(), http.NewServeMux()
	for _, route := range a.routes() {
		pattern, handler := route.method+" "+api.Root+route.path, a.serve(route)
		public.Handle(pattern, asAPI(a.admitting(route, handler)))
		commands.Handle(pattern, asAPI(a.withToken(handler)))
	}
	public.Handle("GET "+api.Root+"/", asAPI(http.HandlerFunc(noRoute)))
	public.Handle("GET /metrics", a.admittingScrapers(a.meters.handler()))
	public.Handle("GET /", console.Handler())

	outer := http.NewServeMux()
	outer.HandleFunc("GET /healthz", Healthz)
	outer.HandleFunc("GET /readyz", Readyz(a.Store))
	outer.Handle("/", a.ownOriginOnly(public))
	return &Handler{a, a.meters.measure(doorAdmin, outer), a.meters.measure(doorAdmin, commands)}
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) { h.public.ServeHTTP(w, r) }

// ForCommands returns the API alone, for those who have Host.Token.
func (h *Handler) ForCommands() http.Handler { return h.commands }

// Measure gives the requests of another door their ids, and counts them in the metrics and charts.
func (h *Handler) Measure(door string, next http.Handler) http.Handler {
	return h.server.meters.measure(door, next)
}

// Run watches the store, and heeds nudges, until ctx ends.
func (h *Handler) Run(ctx context.Context) {
	var heeding sync.WaitGroup
	defer heeding.Wait()
	heeding.Go(func() { chat.Heed(ctx, h.server.Store, h.server.Chat.Nudges, &h.server.bell) })
	h.server.watch.run(ctx)
}

// Announce tells those who follow the events that the settings have changed, or could not be.
func (h *Handler) Announce(text string) { h.server.watch.publish(Event{Kind: eventConfig, Text: text}) }

func noRoute(w http.ResponseWriter, _ *http.Request) {
	fail(w, api.Refuse(http.StatusNotFound, "there is no such route; %s/openapi.yaml lists them", api.Root))
}

// Healthz answers 200, to say that the process is serving.
func Healthz(w http.ResponseWriter, _ *http.Request) {
	w.Header().Set(contentType, "text/plain; charset=utf-8")
	fmt.Fprintln(w, "ok")
}

// Readyz answers 200 while a store's index can be used, and else 503. store may be nil.
func Readyz(store *safe.Store) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		if store != nil && store.Refresh(r.Context()) != nil {
			http.Error(w, "the index is not available", http.StatusServiceUnavailable) // Anyone may ask, so only the log says why.
			return
		}
		Healthz(w, r)
	}
}
