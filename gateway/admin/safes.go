package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"time"

	"github.com/p2cstore/p2cstore/gateway/keys"
	"github.com/p2cstore/p2cstore/safe"
)

// SafeDetails is a safe, this owner's place in it, and its manifest.
type SafeDetails struct {
	SafeInfo
	Creator safe.MemberID `json:"creator"`
	Joined  bool          `json:"joined"`
	// Role is this owner's. It is empty after a removal.
	Role    safe.Role `json:"role"`
	Members int       `json:"members"`
	// Versioned says whether a write keeps the version before it.
	Versioned bool `json:"versioned"`

	Description string `json:"description"`
	Relaxed     bool   `json:"relaxed"`
	// Zero is the default for an interval, and no limit for MaxAge and MaxSize.
	WatchEvery   float64 `json:"watch_every_seconds"`
	ReplicaEvery float64 `json:"replica_every_seconds"`
	AppendOnly   bool    `json:"append_only"`
	MaxAge       float64 `json:"max_age_seconds"`
	MaxSize      int64   `json:"max_size"`
	Compress     bool    `json:"compress"`
	Previews     bool    `json:"previews"`
	RepairBudget int64   `json:"repair_budget"`
}

func describeSafe(in *safe.Safe) SafeDetails {
	m, members := in.Manifest(), in.Members()
	return SafeDetails{
		SafeInfo: SafeInfo{in.Name(), in.Created()}, Creator: members[0].ID, Joined: in.Joined(), Role: in.Role(), Members: len(members),
		Versioned:   in.Settings().Versioning == safe.VersioningEnabled,
		Description: m.Description, Relaxed: m.Relaxed, WatchEvery: m.WatchEvery.Seconds(), ReplicaEvery: m.ReplicaEvery.Seconds(),
		AppendOnly: m.AppendOnly, MaxAge: m.MaxAge.Seconds(), MaxSize: m.MaxSize, Compress: m.Compress, Previews: in.MakesPreviews(),
		RepairBudget: m.RepairBudget,
	}
}

// A ManifestChange sets the fields of a safe.Manifest that are not nil.
type ManifestChange struct {
	Description                               *string
	Relaxed, AppendOnly, Compress, NoPreviews *bool
	WatchEvery, ReplicaEvery, MaxAge          *time.Duration
	MaxSize, RepairBudget                     *int64
}

func setGiven[T any](query url.Values, name string, value *T) {
	if value != nil {
		query.Set(name, fmt.Sprint(*value))
	}
}

func (c ManifestChange) query(safeName string) url.Values {
	query := url.Values{"safe": {safeName}}
	setGiven(query, "description", c.Description)
	setGiven(query, "relaxed", c.Relaxed)
	setGiven(query, "append_only", c.AppendOnly)
	setGiven(query, "compress", c.Compress)
	setGiven(query, "no_previews", c.NoPreviews)
	setGiven(query, "watch_every", c.WatchEvery)
	setGiven(query, "replica_every", c.ReplicaEvery)
	setGiven(query, "max_age", c.MaxAge)
	setGiven(query, "max_size", c.MaxSize)
	setGiven(query, "repair_budget", c.RepairBudget)
	return query
}

func (p *params) changeManifest(m *safe.Manifest) {
	if p.Has("description") {
		m.Description = p.Get("description")
	}
	for name, field := range map[string]*bool{"relaxed": &m.Relaxed, "append_only": &m.AppendOnly, "compress": &m.Compress, "no_previews": &m.NoPreviews} {
		if p.Has(name) {
			*field = p.flag(name)
		}
	}
	for name, field := range map[string]*time.Duration{"watch_every": &m.WatchEvery, "replica_every": &m.ReplicaEvery, "max_age": &m.MaxAge} {
		*field = p.duration(name, *field)
	}
	for name, field := range map[string]*int64{"max_size": &m.MaxSize, "repair_budget": &m.RepairBudget} {
		if p.Has(name) {
			*field = p.size(name)
		}
	}
}

// checkManifest tells a mistake in the request from a failure to store it.
func (p *params) checkManifest(was safe.Manifest) error {
	wanted := was
	p.changeManifest(&wanted)
	if err := wanted.Check(was); p.err == nil && err != nil {
		return refuse(http.StatusBadRequest, "%v", err)
	}
	return p.err
}

// inSafe turns a function of the safe that a request names into a handler.
func inSafe[T any](a *api, respond func(context.Context, *safe.Safe, *params) (T, error)) answer {
	return reply(func(r *http.Request) (result T, _ error) {
		p := paramsOf(r)
		in, err := a.safe(p.Get("safe"))
		if err != nil {
			return result, err
		}
		if result, err = respond(r.Context(), in, p); err != nil {
			err = fmt.Errorf("safe %s: %w", in.Name(), err)
		}
		return result, err
	})
}

func (a *api) createSafe(r *http.Request) (SafeDetails, error) {
	ctx, p := r.Context(), paramsOf(r)
	if err := p.checkManifest(safe.Manifest{}); err != nil {
		return SafeDetails{}, err
	}
	in, err := a.Store.CreateSafe(ctx, p.Get("safe"), safe.Settings{Owner: keys.Root})
	if errors.Is(err, safe.ErrSafeExists) {
		err = fmt.Errorf("%w; `p2cstore safe set` changes it", err)
	}
	if err != nil {
		return SafeDetails{}, err
	}
	details, err := setManifest(ctx, in, p)
	if err != nil {
		err = fmt.Errorf("the safe is made, but has no manifest; run `p2cstore safe set %s` with the same flags: %w", in.Name(), err)
	}
	return details, err
}

func setManifest(ctx context.Context, in *safe.Safe, p *params) (SafeDetails, error) {
	if err := p.checkManifest(in.Manifest()); err != nil {
		return SafeDetails{}, err
	}
	err := in.SetManifest(ctx, p.changeManifest)
	return describeSafe(in), err
}

func keepVersions(ctx context.Context, in *safe.Safe, _ *params) (SafeDetails, error) {
	err := in.Configure(ctx, func(settings *safe.Settings) error {
		settings.Versioning = safe.VersioningEnabled
		return nil
	})
	return describeSafe(in), err
}

func showSafe(_ context.Context, in *safe.Safe, _ *params) (SafeDetails, error) {
	return describeSafe(in), nil
}

func (a *api) listSafes(*http.Request) (list []SafeDetails, _ error) {
	for _, in := range a.Store.Safes() {
		list = append(list, describeSafe(in))
	}
	return list, nil
}

func syncSafe(ctx context.Context, in *safe.Safe, p *params) (safe.SyncReport, error) {
	options := safe.SyncOptions{AcceptLoss: p.flag("accept_loss")}
	if p.err != nil {
		return safe.SyncReport{}, p.err
	}
	report, err := in.Sync(ctx, options)
	if len(report.Problems) > 0 { // They include the error.
		err = ctx.Err()
	}
	// The lists are the safe's own, and sending them must not write to them.
	return safe.SyncReport{Problems: slices.Clone(report.Problems), Ignored: slices.Clone(report.Ignored)}, err
}

// CreateSafe makes a safe that has a manifest.
func (c *Client) CreateSafe(ctx context.Context, name string, manifest ManifestChange) (SafeDetails, error) {
	return call[SafeDetails](ctx, c, http.MethodPut, "/safe", manifest.query(name))
}

// SetManifest changes a safe's manifest, or gives it one.
func (c *Client) SetManifest(ctx context.Context, name string, change ManifestChange) (SafeDetails, error) {
	return call[SafeDetails](ctx, c, http.MethodPost, "/safe", change.query(name))
}

// Safe describes a safe.
func (c *Client) Safe(ctx context.Context, name string) (SafeDetails, error) {
	return call[SafeDetails](ctx, c, http.MethodGet, "/safe", url.Values{"safe": {name}})
}

// SafesInDetail describes all safes.
func (c *Client) SafesInDetail(ctx context.Context) ([]SafeDetails, error) {
	return call[[]SafeDetails](ctx, c, http.MethodGet, "/safes/details", nil)
}

// Sync applies what a safe's other members have written.
func (c *Client) Sync(ctx context.Context, name string, acceptLoss bool) (safe.SyncReport, error) {
	return call[safe.SyncReport](ctx, c, http.MethodPost, "/safe/sync", url.Values{"safe": {name}, "accept_loss": {strconv.FormatBool(acceptLoss)}})
}
