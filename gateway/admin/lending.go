package admin

import (
	"context"
	"net/http"
	"net/url"
	"strconv"
)

// A Lender is a Node that can keep blobs for others.
type Lender interface {
	// ChangeLending takes effect at once, and lasts until the node stops.
	ChangeLending(change LendingChange) (Lending, error)
	// Evict deletes all that an account holds.
	Evict(ctx context.Context, account string) (Lending, error)
}

// A LendingChange sets the limits that are not nil.
type LendingChange struct{ Size, Upload, Download, Allowance *int64 }

func (c *LendingChange) fields() map[string]**int64 {
	return map[string]**int64{"size": &c.Size, "upload": &c.Upload, "download": &c.Download, "allowance": &c.Allowance}
}

// An Account is what one owner keeps on a lender.
type Account struct {
	// ID is the name of its folder, and empty for stray files.
	ID    string   `json:"id"`
	Owner string   `json:"owner"`
	Peers []string `json:"peers"`
	// Terms is trusted, paid, barter, kept or evicting.
	Terms       string `json:"terms"`
	UsedBytes   int64  `json:"used_bytes"`
	GivenBytes  int64  `json:"given_bytes"`
	CreditBytes int64  `json:"credit_bytes"`
	FailsAudits bool   `json:"fails_audits"`
	// These are for barter. The lease is negative during the grace period.
	LeaseSeconds     int64 `json:"lease_seconds"`
	EvictedInSeconds int64 `json:"evicted_in_seconds"`
	InDebtSeconds    int64 `json:"in_debt_seconds"`
}

func (a *api) withLender(respond func(Lender, *http.Request) (Lending, error)) answer {
	return reply(func(r *http.Request) (Lending, error) {
		lender, ok := a.Node.(Lender)
		if !ok {
			return Lending{}, refuse(http.StatusNotImplemented, "this node cannot lend space")
		}
		return respond(lender, r)
	})
}

func changeLending(lender Lender, r *http.Request) (Lending, error) {
	var change LendingChange
	p := paramsOf(r)
	for name, field := range change.fields() {
		if p.Has(name) {
			*field = new(p.size(name))
		}
	}
	if p.err != nil {
		return Lending{}, p.err
	}
	return lender.ChangeLending(change)
}

func evict(lender Lender, r *http.Request) (Lending, error) {
	return lender.Evict(r.Context(), paramsOf(r).Get("account"))
}

// ChangeLending changes a running lender's limits.
func (c *Client) ChangeLending(ctx context.Context, change LendingChange) (Lending, error) {
	query := url.Values{}
	for name, field := range change.fields() {
		if *field != nil {
			query.Set(name, strconv.FormatInt(**field, 10))
		}
	}
	return call[Lending](ctx, c, http.MethodPost, "/lending", query)
}

// Evict deletes all that an account holds on a running lender.
func (c *Client) Evict(ctx context.Context, account string) (Lending, error) {
	return call[Lending](ctx, c, http.MethodPost, "/lending/evict", url.Values{"account": {account}})
}
