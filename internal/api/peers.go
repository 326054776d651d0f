package api

import (
	"context"
	"net/http"
	"net/url"
	"strconv"
	"time"
)

// A Peer is another node.
type Peer struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	// Alias is what the peer calls itself, and proves nothing.
	Alias  string `json:"alias"`
	Owner  string `json:"owner"`
	Online bool   `json:"online"`
	// Path is "lan", "direct" or "relay", or empty while the peer is offline.
	Path    string   `json:"path"`
	Lends   bool     `json:"lends"`
	Trusted bool     `json:"trusted"`
	Addrs   []string `json:"addrs"`
}

// An Invitation asks for a ticket.
type Invitation struct {
	// Barter admits the peer without trust.
	Barter bool
	// ValidFor is 24 hours if zero.
	ValidFor time.Duration
}

// A Removal asks for a peer to be forgotten and refused.
type Removal struct {
	// Peer is a name or an id.
	Peer string
	// NodeOnly leaves the peer's owner admitted, with its other nodes.
	NodeOnly bool
	// Force gives up the shards that it still holds.
	Force bool
}

// Invite returns a ticket that admits one peer.
func (c *Client) Invite(ctx context.Context, invitation Invitation) (string, error) {
	return call[string](ctx, c, http.MethodPost, "/invite", url.Values{
		"barter": {strconv.FormatBool(invitation.Barter)}, "valid_for": {invitation.ValidFor.String()},
	})
}

// Peers lists the other nodes.
func (c *Client) Peers(ctx context.Context) ([]Peer, error) {
	return call[[]Peer](ctx, c, http.MethodGet, "/peers", nil)
}

// RemovePeer returns the nodes that were forgotten.
func (c *Client) RemovePeer(ctx context.Context, removal Removal) ([]Peer, error) {
	return call[[]Peer](ctx, c, http.MethodDelete, "/peers", url.Values{
		"peer": {removal.Peer}, "node_only": {strconv.FormatBool(removal.NodeOnly)}, "force": {strconv.FormatBool(removal.Force)},
	})
}
