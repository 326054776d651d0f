// Package s3 serves a store's safes as S3 buckets.
//
// A request is matched against one routing table, its signature is checked, and
// access.Allowed decides it. What the table lacks is answered with 501.
package s3

import (
	"cmp"
	"log/slog"
	"net/http"
	"slices"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/p2cstore/p2cstore/gateway/internal/buckets"
	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/auth"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/internal/limit"
	"github.com/p2cstore/p2cstore/internal/requestid"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	cachedBuckets   = 1024
	rootDocuments   = 8 // large ones in memory at once
	ownerDocuments  = 8
	guestDocuments  = 4
	defaultPatience = 30 * time.Second
)

// Options configures a Handler. The zero value works.
type Options struct {
	// Domain is the base of virtual-host names such as BUCKET.s3.example. "localhost" always is one.
	Domain string
	// MaxRequests is how many requests are served at once; more get 503 SlowDown. Zero means 1024.
	MaxRequests int
	Logger      *slog.Logger
}

// Handler is the S3 API. It sets its own deadlines for slow clients, so its
// http.Server should have only header and idle timeouts. Serve it directly: an
// http.ServeMux would clean and redirect the paths of valid keys.
type Handler struct {
	store    *safe.Store
	ring     *keys.Ring
	verifier *auth.Verifier
	logger   *slog.Logger
	domains  []string // longest first
	routes   map[route]operation
	buckets  *lru.Cache[string, *bucket]
	patience time.Duration // how long a client may take over one quantum of a body

	requests                                      limit.Requests
	rootDocuments, ownerDocuments, guestDocuments chan struct{} // semaphores
}

// New returns the S3 API of store, for the keys on ring.
func New(store *safe.Store, ring *keys.Ring, options Options) *Handler {
	domains := []string{"localhost"}
	if options.Domain != "" {
		domains = append(domains, strings.TrimPrefix(buckets.HostName(options.Domain), "."))
	}
	slices.SortFunc(domains, func(a, b string) int { return len(b) - len(a) })
	cached, _ := lru.New[string, *bucket](cachedBuckets) // fails only for a size below one
	h := &Handler{
		store: store,
		ring:  ring,
		verifier: auth.NewVerifier(func(accessKey string) (string, bool) {
			key, ok := ring.Lookup(accessKey)
			return key.SecretKey, ok
		}),
		logger:         requestid.Logger(options.Logger),
		domains:        domains,
		routes:         routes(),
		buckets:        cached,
		patience:       defaultPatience,
		rootDocuments:  make(chan struct{}, rootDocuments),
		ownerDocuments: make(chan struct{}, ownerDocuments),
		guestDocuments: make(chan struct{}, guestDocuments),
	}
	h.SetMaxRequests(options.MaxRequests)
	return h
}

// SetMaxRequests changes Options.MaxRequests while the handler serves.
func (h *Handler) SetMaxRequests(most int) { h.requests.Set(most) }

func (h *Handler) ServeHTTP(w http.ResponseWriter, req *http.Request) {
	r := &request{Handler: h, http: req, header: req.Header, now: time.Now()}
	r.ctx, r.id = requestid.Ensure(req.Context())
	r.client.begin(w, req, h.patience)
	defer r.client.end()
	r.set("X-Amz-Request-Id", r.id)

	if !h.requests.Enter() {
		r.set("Retry-After", "1")
		r.fail(s3err.SlowDown)
		return
	}
	defer h.requests.Leave()
	defer r.releaseDocument()
	if err := r.serve(); err != nil {
		r.fail(err)
	}
}

func (r *request) serve() error {
	if err := r.parseTarget(); err != nil {
		return err
	}
	if err := r.store.Refresh(r.ctx); err != nil {
		return err
	}
	var bucketErr error
	if r.bucketName != "" {
		r.bucket, bucketErr = r.loadBucket(r.bucketName)
	}
	if r.http.Method == http.MethodOptions {
		return r.preflight()
	}
	if r.bucket != nil {
		method := cmp.Or(r.header.Get("Access-Control-Request-Method"), r.http.Method)
		r.bucket.cors.Apply(r.client.Header(), r.header.Get("Origin"), method, "")
	}
	if err := r.authenticate(); err != nil {
		return err
	}
	op, err := r.route()
	if err != nil {
		return err
	}
	if bucketErr != nil && !op.makesBucket {
		return r.bucketError(r.bucketName, bucketErr)
	}
	if err := r.bucket.checkOwner(r.header.Get("X-Amz-Expected-Bucket-Owner")); err != nil {
		return err
	}
	r.action = op.action
	if !op.decidesLater {
		if err := r.authorize(r.question(op.action)); err != nil {
			return err
		}
	}
	return op.run(r)
}

func (r *request) preflight() error {
	origin, method := r.header.Get("Origin"), r.header.Get("Access-Control-Request-Method")
	if origin == "" || method == "" {
		return s3err.BadRequest.With("A preflight request needs the headers Origin and Access-Control-Request-Method.")
	}
	if r.bucket == nil || !r.bucket.cors.Apply(r.client.Header(), origin, method, r.joined("Access-Control-Request-Headers")) {
		return s3err.AccessForbidden
	}
	return r.reply(http.StatusOK)
}
