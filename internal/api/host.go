package api

import (
	"context"
	"net/http"
	"time"
)

// A Host is the node behind the API.
type Host struct {
	// Token is the commands' bearer token. If it is empty, there is none.
	Token   string
	Node    Node
	Steward Steward
	// Live returns the settings that may change while the API is served. nil is their defaults.
	Live      func() Live
	Addresses Addresses

	// A node that only lends needs none of the rest.
	Links Links
	// Sharing may be zero: access strings then hold no credentials.
	Sharing Sharing
	Chat    Chat
	// RootKey is the root S3 key, as far as it may be shown.
	RootKey Key
}

// A Door serves the admin address.
type Door interface {
	http.Handler
	// ForCommands returns the API alone, for those who have Host.Token.
	ForCommands() http.Handler
	// Measure gives the requests of another door their ids, and counts them in the metrics and charts.
	Measure(door string, next http.Handler) http.Handler
	// Run watches the store, and heeds nudges, until ctx ends. Events, charts and the webhook need it.
	Run(ctx context.Context)
	// Announce tells those who follow the events that the settings have changed, or could not be.
	Announce(text string)
}

// Addresses are the URLs that a gateway serves. Each is empty if it is off.
type Addresses struct {
	S3      string `json:"s3"`
	Admin   string `json:"admin"`
	Content string `json:"content"`
}

// Live is the part of the settings that a Door looks up each time.
type Live struct {
	// CollectGrace is the grace period of a collection that names none.
	CollectGrace time.Duration
	// Hosts are the names, beside localhost and IP addresses, that a request may be addressed to. "*.example.com" is a wildcard.
	Hosts []string
	// Webhook, if set, is told when the data's health changes.
	Webhook string
}

// A Node is the machine's place among its peers.
type Node interface {
	// Owner returns the owner's public id.
	Owner() string
	// Invite returns a ticket that admits one peer.
	Invite(ctx context.Context, invitation Invitation) (string, error)
	// Peers lists the other nodes that this one knows.
	Peers(ctx context.Context) ([]Peer, error)
	// RemovePeer returns the nodes that it has forgotten.
	RemovePeer(ctx context.Context, removal Removal) ([]Peer, error)
	// Status probes the backends. It is also called after each change to one.
	Status(ctx context.Context) (Status, error)
	// KnownStatus asks no backend. It is called every few seconds.
	KnownStatus(ctx context.Context) (Status, error)
}
