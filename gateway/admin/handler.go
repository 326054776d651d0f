// Package admin is the door for the owner: the HTTP API under /api/v1 that
// the commands use, /healthz, /readyz, and a typed client for that API.
package admin

import (
	"context"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"fmt"
	"net/http"
	"reflect"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/gateway/content"
	"github.com/p2cstore/p2cstore/gateway/content/names"
	"github.com/p2cstore/p2cstore/gateway/keys"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	apiRoot     = "/api/v1"
	contentType = "Content-Type"
)

// Options are what a handler serves.
type Options struct {
	// Token is the bearer token of /api/v1. If empty, nobody is admitted.
	Token string
	Node  Node
	// Store is nil on a node that only lends, which then needs none of the rest.
	Store *safe.Store
	Keys  *keys.Ring
	Links Links
	Names *names.Book
	// Sharing may be zero: access strings then hold no credentials.
	Sharing Sharing
	// ContentURL is the content address, if one is being served.
	ContentURL string
	// Root is the root S3 key, as far as it may be shown.
	Root Key
	// CollectGrace is the grace period of a collection that names none.
	CollectGrace time.Duration
	// BeforeCollect, if set, runs before each collection that is no dry run.
	BeforeCollect func(context.Context) error
}

type api struct {
	Options
	library *content.Library
}

// New returns the handler of /api/v1, /healthz and /readyz.
func New(options Options) http.Handler {
	a := &api{options, content.Open(options.Store)}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /healthz", Healthz)
	mux.HandleFunc("GET /readyz", Readyz(a.Store))
	for route, handler := range map[string]http.Handler{
		"GET /id":       reply(func(*http.Request) (string, error) { return a.Node.Owner(), nil }),
		"POST /invite":  reply(a.invite),
		"DELETE /peers": reply(a.removePeer),
		"GET /peers":    reply(func(r *http.Request) ([]Peer, error) { return a.Node.Peers(r.Context()) }),
		"GET /status":   reply(func(r *http.Request) (Status, error) { return a.Node.Status(r.Context()) }),

		"POST /lending":       a.withLender(changeLending),
		"POST /lending/evict": a.withLender(evict),

		"GET /safes":      a.withStore(reply(a.safes)),
		"GET /files":      a.withStore(reply(a.list)),
		"GET /stat":       a.withStore(reply(a.stat)),
		"GET /content":    a.withStore(http.HandlerFunc(a.get)),
		"PUT /content":    a.withStore(reply(a.add)),
		"POST /content":   a.withStore(reply(a.update)),
		"DELETE /content": a.withStore(reply(a.remove)),
		"GET /preview":    a.withStore(http.HandlerFunc(a.preview)),

		"GET /safes/details":   a.withStore(reply(a.listSafes)),
		"PUT /safe":            a.withStore(reply(a.createSafe)),
		"GET /safe":            inSafe(a, showSafe),
		"POST /safe":           inSafe(a, setManifest),
		"POST /safe/sync":      inSafe(a, syncSafe),
		"GET /safe/history":    inSafe(a, listHistory),
		"GET /safe/members":    inSafe(a, listMembers),
		"POST /safe/members":   inSafe(a, a.grant),
		"DELETE /safe/members": inSafe(a, revokeMember),
		"POST /safe/access":    inSafe(a, a.access),
		"POST /joined":         a.withStore(reply(a.join)),
		"DELETE /joined":       a.withStore(reply(a.leave)),

		"POST /links":         a.withStore(reply(a.share)),
		"DELETE /links":       a.withStore(reply(a.unshare)),
		"POST /links/refresh": a.withStore(reply(a.refreshLinks)),

		"POST /published":    a.withStore(reply(a.publish)),
		"DELETE /published":  a.withStore(reply(a.unpublish)),
		"GET /references":    a.withStore(reply(a.references)),
		"POST /references":   a.withStore(reply(a.refer)),
		"DELETE /references": a.withStore(reply(a.revoke)),

		"GET /names":         a.withStore(reply(a.listNames)),
		"GET /name":          a.withStore(reply(a.showName)),
		"POST /name":         a.withStore(reply(a.pointName((*names.Book).Set))),
		"POST /name/resolve": a.withStore(reply(a.pointName((*names.Book).Resolve))),
		"PUT /name":          a.withStore(reply(a.importName)),
		"DELETE /name":       a.withStore(reply(a.removeName)),

		"POST /bench":         a.withStore(a.bench()),
		"POST /audit":         a.withStore(reply(a.audit)),
		"POST /repair":        a.withStore(reply(a.repair)),
		"POST /gc":            a.withStore(reply(a.collect)),
		"GET /policy":         a.withStore(reply(a.plan)),
		"POST /backend/check": a.withStore(reply(a.onBackend((*safe.Store).CheckBackend))),
		"POST /backend/reset": a.withStore(reply(a.onBackend((*safe.Store).ResetBackend))),
		"POST /backend/drain": a.withStore(reply(a.onBackend((*safe.Store).DrainBackend))),

		"GET /keys":      a.withStore(reply(a.listKeys)),
		"POST /keys":     a.withStore(reply(a.createKey)),
		"DELETE /keys":   a.withStore(reply(a.removeKey)),
		"GET /keys/root": a.withStore(reply(func(*http.Request) (Key, error) { return a.Root, nil })),
	} {
		method, path, _ := strings.Cut(route, " ")
		// A command finds its gateway by /id, and lending needs no index.
		if a.Store != nil && path != "/id" && !strings.HasPrefix(path, "/lending") {
			handler = a.refreshed(handler)
		}
		mux.Handle(method+" "+apiRoot+path, a.withToken(handler))
	}
	return mux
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

// refreshed decides a request on what other gateways have changed before it.
func (a *api) refreshed(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if err := a.Store.Refresh(r.Context()); err != nil {
			fail(w, err)
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (a *api) withToken(next http.Handler) http.Handler {
	// Comparing hashes hides the token's length too.
	want := sha256.Sum256([]byte("Bearer " + a.Token))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		got := sha256.Sum256([]byte(r.Header.Get("Authorization")))
		if a.Token == "" || subtle.ConstantTimeCompare(got[:], want[:]) != 1 {
			w.Header().Set("WWW-Authenticate", "Bearer")
			fail(w, refuse(http.StatusUnauthorized, "the bearer token is missing or wrong"))
			return
		}
		next.ServeHTTP(w, r)
	})
}

func (a *api) withStore(next http.Handler) http.Handler {
	if a.Store != nil {
		return next
	}
	return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fail(w, refuse(http.StatusNotImplemented,
			"the node on this home only lends space; run `p2cstore serve --lend SIZE` to keep files of your own too"))
	})
}

// reply turns a function into a handler that sends its result as JSON.
func reply[T any](answer func(*http.Request) (T, error)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		result, err := answer(r)
		if err != nil {
			fail(w, err)
			return
		}
		send(w, http.StatusOK, result)
	})
}

func fail(w http.ResponseWriter, err error) {
	explained := explain(err)
	send(w, explained.Status, explained)
}

func send[T any](w http.ResponseWriter, status int, value T) {
	fillLists(reflect.ValueOf(&value))
	w.Header().Set(contentType, "application/json")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(value) // The client notices a cut reply.
}

// fillLists makes every nil slice empty, so that no list is sent as null.
func fillLists(v reflect.Value) {
	switch v.Kind() {
	case reflect.Pointer:
		fillLists(v.Elem())
	case reflect.Struct:
		for i := range v.NumField() {
			if v.Field(i).CanSet() {
				fillLists(v.Field(i))
			}
		}
	case reflect.Slice:
		if v.IsNil() {
			v.Set(reflect.MakeSlice(v.Type(), 0, 0))
		}
		for i := range v.Len() {
			fillLists(v.Index(i))
		}
	}
}
