package api

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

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
