package api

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

// Fields returns each limit by its name in a query.
func (c *LendingChange) Fields() map[string]**int64 {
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

// ChangeLending changes a running lender's limits.
func (c *Client) ChangeLending(ctx context.Context, change LendingChange) (Lending, error) {
	query := url.Values{}
	for name, field := range change.Fields() {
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

// Lending is the space that a node keeps for others.
type Lending struct {
	LimitBytes int64  `json:"limit_bytes"`
	Folder     string `json:"folder"`
	UsedBytes  int64  `json:"used_bytes"`
	// AllowanceBytes is what a bartering owner may use beyond what it gives.
	AllowanceBytes int64 `json:"allowance_bytes"`
	// UploadLimit and DownloadLimit are in bytes a second. Zero is no limit.
	UploadLimit   int64     `json:"upload_limit"`
	DownloadLimit int64     `json:"download_limit"`
	Accounts      []Account `json:"accounts"`
}
