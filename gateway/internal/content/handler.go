package content

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/internal/limit"
	"github.com/p2cstore/p2cstore/internal/names"
	"github.com/p2cstore/p2cstore/internal/requestid"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	contentType  = "Content-Type"
	cacheControl = "Cache-Control"
	// patience is how long a client may take over one read or write.
	patience = time.Minute
)

// Options are what a handler serves.
type Options struct {
	Library *Library
	Names   *names.Book
	Keys    *keys.Ring
	// Owner is the owner's public id.
	Owner string
	// MaxRequests is how many requests are served at once; more get 503. Zero means 1024.
	MaxRequests int
	Logger      *slog.Logger
}

// Handler is the content address. It sets its own deadlines for slow clients.
// Give it an origin of its own, since it serves what users wrote.
type Handler struct {
	door *handler
}

type handler struct {
	Options
	requests limit.Requests
}

// New returns the handler of the content address.
func New(options Options) *Handler {
	options.Logger = requestid.Logger(options.Logger)
	h := &Handler{&handler{Options: options}}
	h.SetMaxRequests(options.MaxRequests)
	return h
}

// SetMaxRequests changes Options.MaxRequests while the handler serves.
func (h *Handler) SetMaxRequests(most int) { h.door.requests.Set(most) }

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) { h.door.ServeHTTP(w, r) }

func (h *handler) ServeHTTP(client http.ResponseWriter, r *http.Request) {
	w := pacedWriter{client, http.NewResponseController(client)}
	// net/http drains a body that is left unread, and flushes after the handler.
	if r.ContentLength != 0 {
		_ = w.control.SetReadDeadline(time.Now().Add(patience))
	}
	defer func() { _ = w.control.SetWriteDeadline(time.Now().Add(patience)) }()
	setCommonHeaders(w.Header())

	var err error
	if h.requests.Enter() {
		defer h.requests.Leave()
		if err = h.Library.store.Refresh(r.Context()); err == nil {
			err = h.route(w, r)
		}
	} else {
		err = refuse(http.StatusServiceUnavailable, "too many requests at once; try again")
	}
	if err != nil {
		h.fail(w, r, err)
	}
}

func setCommonHeaders(header http.Header) {
	header.Set("Access-Control-Allow-Origin", "*")
	header.Set("Access-Control-Expose-Headers", "Accept-Ranges, Content-Length, Content-Range, Etag, X-Content-Length, X-Ipfs-Path, X-Stream-Output")
	header.Set("Content-Security-Policy", "sandbox")
	header.Set("X-Content-Type-Options", "nosniff")
	header.Set("Referrer-Policy", "no-referrer")
	header.Set(cacheControl, "no-store")
}

func (h *handler) route(w pacedWriter, r *http.Request) error {
	first, rest, _ := strings.Cut(strings.TrimPrefix(r.URL.Path, "/"), "/")
	reads := r.Method == http.MethodGet || r.Method == http.MethodHead
	switch {
	case r.Method == http.MethodOptions:
		w.Header().Set("Access-Control-Allow-Methods", "GET, HEAD, POST, PUT")
		w.Header().Set("Access-Control-Allow-Headers", "Authorization, Content-Type, Range, *")
		w.Header().Set("Access-Control-Max-Age", "86400")
		w.WriteHeader(http.StatusNoContent)
		return nil
	case strings.HasPrefix(r.URL.Path, rpcRoot):
		return h.rpc(w, r)
	case first == "record" && r.Method == http.MethodPut:
		return h.importName(w, r, rest)
	case !reads:
		return ErrNotFound
	case first == "record":
		return h.showName(w, r, rest)
	case first == "name":
		return h.followName(w, r, rest)
	case first == "ref":
		return h.send(w, r, h.Library.referred(r.Context(), rest), delivery{etag: digest("etag", strings.ToLower(rest)), private: true})
	case first == "ipfs":
		return h.sendPath(w, r, rest, true)
	case first == "sha256":
		return h.sendPath(w, r, h.withoutOwner(rest), false)
	}
	return h.sendPath(w, r, h.withoutOwner(strings.TrimPrefix(r.URL.Path, "/")), false)
}

// behindOwner returns what follows OWNER/, if that is this gateway's owner.
func (h *handler) behindOwner(path string) (string, bool) {
	owner, rest, ok := strings.Cut(path, "/")
	return rest, ok && strings.EqualFold(owner, h.Owner)
}

func (h *handler) withoutOwner(path string) string {
	if rest, ok := h.behindOwner(path); ok {
		return rest
	}
	return path
}

// A refusal is an error that the client is told in full.
type refusal struct {
	status  int
	message string
}

func (r *refusal) Error() string { return r.message }

func refuse(status int, format string, args ...any) error {
	return &refusal{status, fmt.Sprintf(format, args...)}
}

// explain tells a stranger nothing of safes, names or backends.
func (h *handler) explain(r *http.Request, err error) refusal {
	var known *refusal
	switch {
	case errors.As(err, &known):
		return *known
	case errors.Is(err, safe.ErrIndexDown): // The store logs that once.
		return refusal{http.StatusServiceUnavailable, "the gateway cannot use its database just now; try again"}
	case errors.Is(err, ErrNotFound), errors.Is(err, names.ErrNotFound):
		return refusal{http.StatusNotFound, "not found"}
	case errors.Is(err, names.ErrInvalid), errors.Is(err, safe.ErrBadName), errors.Is(err, safe.ErrTooLarge):
		return refusal{http.StatusBadRequest, err.Error()}
	}
	if r.Context().Err() == nil {
		h.Logger.WarnContext(r.Context(), "a request at the content address failed", "error", err) // Its path may be a secret.
	}
	if errors.Is(err, replica.ErrUnavailable) || errors.Is(err, backends.ErrFull) || errors.Is(err, safe.ErrReadOnly) {
		return refusal{http.StatusServiceUnavailable, "too few backends are in reach or have room; try again later"}
	}
	return refusal{http.StatusInternalServerError, "the gateway failed; its log says why"}
}

func (h *handler) fail(w http.ResponseWriter, r *http.Request, err error) {
	why := h.explain(r, err)
	if why.status == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "1")
	}
	if strings.HasPrefix(r.URL.Path, rpcRoot) {
		sendJSON(w, why.status, rpcError{Message: why.message, Type: "error"})
		return
	}
	http.Error(w, why.message, why.status)
}

// A pacedWriter gives up on a client that stops reading. Its deadline is lifted
// between writes, as HTTP/2 and HTTP/3 would count the wait for a backend too.
type pacedWriter struct {
	http.ResponseWriter
	control *http.ResponseController
}

func (w pacedWriter) Write(p []byte) (int, error) {
	return within(w.control.SetWriteDeadline, w.ResponseWriter.Write, p)
}

// A pacedBody gives up on a client that stops sending.
type pacedBody struct {
	io.Reader
	control *http.ResponseController
}

func (b pacedBody) Read(p []byte) (int, error) {
	return within(b.control.SetReadDeadline, b.Reader.Read, p)
}

// within leaves the deadline in force after a failure, so that nothing waits on that client again.
func within(setDeadline func(time.Time) error, move func([]byte) (int, error), p []byte) (int, error) {
	_ = setDeadline(time.Now().Add(patience))
	n, err := move(p)
	if err == nil || errors.Is(err, io.EOF) {
		_ = setDeadline(time.Time{})
	}
	return n, err
}
