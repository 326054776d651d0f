package api

import (
	"context"
	"net/http"
	"net/url"
	"time"
)

// A Trader is a Node that can make paid agreements. An agreement is named by
// its id, or by the name of its peer.
type Trader interface {
	// Agreements asks the lenders first.
	Agreements(ctx context.Context) ([]Agreement, error)
	// Offer returns a peer's offer to this owner or, with no peer, this node's own.
	Offer(ctx context.Context, peer string) (Offer, error)
	SetOffer(offer Offer) error
	Propose(ctx context.Context, peer string, proposal Proposal) (Agreement, error)
	// Settle takes "" for all in which this owner is the borrower.
	Settle(ctx context.Context, agreement string) ([]Agreement, error)
	EndAgreement(ctx context.Context, agreement string) (Agreement, error)
	Statement(ctx context.Context, agreement string) (string, error)
	Buy(ctx context.Context, order Order) (Purchase, error)
}

// An Offer is what a lender asks. Its zero value is no offer.
type Offer struct {
	// Price is the credits for each started GB and epoch.
	Price        int64 `json:"price"`
	EpochSeconds int64 `json:"epoch_seconds"`
	// Kickback is the author's part of a read fee, in 255ths.
	Kickback int64 `json:"kickback"`
	// Anyone extends it to owners whom a rule has admitted, and no ticket.
	Anyone bool `json:"anyone"`
}

// A Proposal is what a borrower wants of an Offer.
type Proposal struct {
	Size int64 `json:"size_bytes"`
	// MaxPrice is the most credits that an epoch may cost.
	MaxPrice int64 `json:"max_price"`
	Epochs   int64 `json:"epochs"`
	// AuditSeconds is 0 for the default.
	AuditSeconds int64 `json:"audit_seconds"`
	ReadFee      int64 `json:"read_fee"`
	Renew        bool  `json:"renew"`
}

// The roles in an Agreement.
const (
	RoleBorrower = "borrower"
	RoleLender   = "lender"
)

// An Agreement is paid storage between two owners, and the sums of its ledger.
type Agreement struct {
	ID string `json:"id"`
	// Role is this owner's. Peers names the other's nodes.
	Role     string   `json:"role"`
	Peers    []string `json:"peers"`
	Borrower string   `json:"borrower"`
	Lender   string   `json:"lender"`
	// State is active, overdue or over.
	State        string `json:"state"`
	SizeBytes    int64  `json:"size_bytes"`
	Price        int64  `json:"price"`
	EpochSeconds int64  `json:"epoch_seconds"`
	AuditSeconds int64  `json:"audit_seconds"`
	ReadFee      int64  `json:"read_fee"`
	Kickback     int64  `json:"kickback"`
	Renew        bool   `json:"renew"`

	EpochsLeft     int64 `json:"epochs_left"`
	EpochsPaid     int64 `json:"epochs_paid"`
	EpochsWithheld int64 `json:"epochs_withheld"`
	// Balance is what the borrower owes: Rent and Fees, less Kickbacks.
	Rent      int64 `json:"rent"`
	Fees      int64 `json:"fees"`
	Kickbacks int64 `json:"kickbacks"`
	Balance   int64 `json:"balance"`
	// Head is the hash of the last of the Entries, which was made when Signed says.
	Entries int       `json:"entries"`
	Head    string    `json:"head"`
	Signed  time.Time `json:"signed"`

	// EvictedInSeconds is set if blobs would go, were nothing more paid.
	EvictedInSeconds *int64 `json:"evicted_in_seconds,omitempty"`
	// Warning says what the borrower should do, if anything.
	Warning string `json:"warning"`
}

// An Order is for the right to read a link that has a fee.
type Order struct {
	// Author is the link's owner, and Link the SHA-256 of its token, in hex.
	Author string `json:"author"`
	Link   string `json:"link"`
	// Holders are the ids of its peers.
	Holders []string `json:"holders"`
	// Most is what they may cost together.
	Most int64 `json:"most"`
}

// A Purchase is what an Order has got.
type Purchase struct {
	// Receipts are by holder.
	Receipts map[string][]byte `json:"receipts"`
	Spent    int64             `json:"spent"`
}

// Agreements lists the paid agreements, in either role.
func (c *Client) Agreements(ctx context.Context) ([]Agreement, error) {
	return call[[]Agreement](ctx, c, http.MethodGet, "/agreements", nil)
}

// Offer returns a peer's offer or, with no peer, the node's own.
func (c *Client) Offer(ctx context.Context, peer string) (Offer, error) {
	return call[Offer](ctx, c, http.MethodGet, "/agreements/offer", url.Values{"peer": {peer}})
}

// SetOffer replaces the node's offer.
func (c *Client) SetOffer(ctx context.Context, offer Offer) (Offer, error) {
	return exchange[Offer](ctx, c, http.MethodPut, "/agreements/offer", nil, withJSON(offer))
}

// Propose makes or renews an agreement with a lender.
func (c *Client) Propose(ctx context.Context, peer string, proposal Proposal) (Agreement, error) {
	return exchange[Agreement](ctx, c, http.MethodPost, "/agreements", url.Values{"peer": {peer}}, withJSON(proposal))
}

// EndAgreement makes the running epoch the last.
func (c *Client) EndAgreement(ctx context.Context, agreement string) (Agreement, error) {
	return call[Agreement](ctx, c, http.MethodDelete, "/agreements", url.Values{"agreement": {agreement}})
}

// Settle pays the epochs that have ended, of one agreement or, given "", of all.
func (c *Client) Settle(ctx context.Context, agreement string) ([]Agreement, error) {
	return call[[]Agreement](ctx, c, http.MethodPost, "/agreements/settle", url.Values{"agreement": {agreement}})
}

// Statement exports an agreement's ledger.
func (c *Client) Statement(ctx context.Context, agreement string) (string, error) {
	return call[string](ctx, c, http.MethodGet, "/agreements/statement", url.Values{"agreement": {agreement}})
}

// Buy pays the read fees of a link.
func (c *Client) Buy(ctx context.Context, order Order) (Purchase, error) {
	return exchange[Purchase](ctx, c, http.MethodPost, "/agreements/purchases", nil, withJSON(order))
}
