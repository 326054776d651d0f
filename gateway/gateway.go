// Package gateway puts a store behind HTTP. It has three doors: the S3 API, the
// content address, which serves by hash, and the admin address, with the console.
// It listens on nothing itself.
package gateway

import (
	"context"
	"log/slog"
	"net/http"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/admin"
	"github.com/p2cstore/p2cstore/gateway/internal/content"
	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/gateway/internal/s3"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/names"
	"github.com/p2cstore/p2cstore/internal/requestid"
	"github.com/p2cstore/p2cstore/safe"
)

// Options are what a Gateway serves.
type Options struct {
	// Store is nil on a node that only lends, where Admin is the only door.
	Store *safe.Store
	// Key is the store's. It signs mutable names.
	Key safe.RecoveryKey
	// AccessKey and SecretKey are the root S3 key.
	AccessKey, SecretKey string
	// Domain is the base of virtual-host names such as BUCKET.s3.example. "localhost" always is one.
	Domain string
	// MaxRequests is how many requests a door serves at once; more get 503. Zero means 1024.
	MaxRequests int
	Logger      *slog.Logger // nil is silence
}

// A Gateway is the doors of one store. They set their own deadlines for slow clients,
// so their http.Server should have only header and idle timeouts. Serve them directly:
// an http.ServeMux would clean and redirect the paths of valid keys.
type Gateway struct {
	store   *safe.Store
	logger  *slog.Logger
	ring    *keys.Ring
	names   *names.Book
	s3      *s3.Handler
	content *content.Handler
}

// New returns the doors of a store that is open.
func New(o Options) *Gateway {
	g := &Gateway{store: o.Store, logger: o.Logger}
	if o.Store == nil {
		return g
	}
	g.ring = keys.New(o.Store, o.AccessKey, o.SecretKey)
	g.names = names.Open(o.Store, o.Key.Identity(), requestid.Logger(o.Logger))
	g.s3 = s3.New(o.Store, g.ring, s3.Options{Domain: o.Domain, MaxRequests: o.MaxRequests, Logger: o.Logger})
	g.content = content.New(content.Options{
		Library: content.Open(o.Store), Names: g.names, Keys: g.ring, Owner: o.Key.ID().String(), MaxRequests: o.MaxRequests, Logger: o.Logger,
	})
	return g
}

// S3 returns the S3 API.
func (g *Gateway) S3() http.Handler {
	// No bucket can be named "_". Under a bucket's own host name these paths are keys.
	return g.withProbes("/_", func(r *http.Request) bool { return !g.s3.NamesBucket(r.Host) }, g.s3)
}

// Content returns the content address. Give it an origin of its own, since it serves what users wrote.
func (g *Gateway) Content() http.Handler {
	return g.withProbes("", func(*http.Request) bool { return true }, g.content)
}

// Admin returns the admin address. Only the p2cstore program can be its host.
func (g *Gateway) Admin(host api.Host) api.Door {
	return admin.New(admin.Options{Host: host, Store: g.store, Keys: g.ring, Names: g.names, BeforeCollect: g.ApplyLifecycle, Logger: g.logger})
}

// withProbes answers /healthz and /readyz under a prefix.
func (g *Gateway) withProbes(prefix string, isProbe func(*http.Request) bool, next http.Handler) http.Handler {
	if g.store == nil {
		return http.NotFoundHandler()
	}
	probes := map[string]http.HandlerFunc{prefix + "/healthz": admin.Healthz, prefix + "/readyz": admin.Readyz(g.store)}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if probe := probes[r.URL.Path]; probe != nil && isProbe(r) {
			probe(w, r)
		} else {
			next.ServeHTTP(w, r)
		}
	})
}

// SetMaxRequests changes Options.MaxRequests while the doors serve.
func (g *Gateway) SetMaxRequests(most int) {
	if g.store != nil {
		g.s3.SetMaxRequests(most)
		g.content.SetMaxRequests(most)
	}
}

// ApplyLifecycle applies the buckets' lifecycle rules once. Nothing else does, except a collection through Admin.
func (g *Gateway) ApplyLifecycle(ctx context.Context) error {
	if g.store == nil {
		return nil
	}
	return g.s3.ApplyLifecycle(ctx, time.Now())
}

// FrozenNames lists the mutable names for which two values were signed under one number.
func (g *Gateway) FrozenNames(ctx context.Context) ([]string, error) {
	if g.store == nil {
		return nil, nil
	}
	return g.names.Frozen(ctx)
}
