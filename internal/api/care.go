package api

import (
	"context"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/p2cstore/p2cstore/internal/durability"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

// An Explanation is how a file would be stored, and how likely it would be lost.
type Explanation struct {
	replica.Plan
	// Loss is nil if nothing could be stored.
	Loss *Loss `json:"loss,omitempty"`
}

// A Loss is a YearlyChance, with its StandardError and the FailuresPerYear and RepairHours that it assumes.
type Loss = durability.Estimate

// An AuditReport is the outcome of one audit pass.
type AuditReport struct {
	Backends []replica.AuditResult `json:"backends"`
}

// A CollectRequest asks for unreferenced space to be freed.
type CollectRequest struct {
	// Grace, if not nil, replaces the configured grace period.
	Grace        *time.Duration
	DryRun       bool
	DiscardForks bool
}

// Audit makes one audit pass. A full one reads every byte.
func (c *Client) Audit(ctx context.Context, full bool) (AuditReport, error) {
	return call[AuditReport](ctx, c, http.MethodPost, "/audit", url.Values{"full": {strconv.FormatBool(full)}})
}

// Repair mends what it can, and returns when done.
func (c *Client) Repair(ctx context.Context) (safe.RepairReport, error) {
	return call[safe.RepairReport](ctx, c, http.MethodPost, "/repair", nil)
}

// Collect frees unreferenced space.
func (c *Client) Collect(ctx context.Context, request CollectRequest) (safe.CollectReport, error) {
	query := url.Values{"dry_run": {strconv.FormatBool(request.DryRun)}, "discard_forks": {strconv.FormatBool(request.DiscardForks)}}
	if request.Grace != nil {
		query.Set("grace", request.Grace.String())
	}
	return call[safe.CollectReport](ctx, c, http.MethodPost, "/gc", query)
}

// Explain says how an object would be stored. A negative size stands for that
// of the object, or zero if there is none.
func (c *Client) Explain(ctx context.Context, safeName, name string, size int64) (Explanation, error) {
	query := url.Values{"safe": {safeName}, "name": {name}}
	if size >= 0 {
		query.Set("size", strconv.FormatInt(size, 10))
	}
	return call[Explanation](ctx, c, http.MethodGet, "/policy", query)
}

// CheckBackend puts, gets, lists and deletes a test blob.
func (c *Client) CheckBackend(ctx context.Context, name string) error {
	return c.act(ctx, http.MethodPost, "/backend/check", name)
}

// ResetBackend accepts a backend that was emptied, replaced or drained.
func (c *Client) ResetBackend(ctx context.Context, name string) error {
	return c.act(ctx, http.MethodPost, "/backend/reset", name)
}

// DrainBackend returns when the backend is empty.
func (c *Client) DrainBackend(ctx context.Context, name string) error {
	return c.act(ctx, http.MethodPost, "/backend/drain", name)
}
