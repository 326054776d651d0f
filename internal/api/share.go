package api

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"github.com/p2cstore/p2cstore/safe"
)

// Links keeps peers serving the shares, and no others.
type Links interface {
	// Share returns a link to a name's latest version, once peers have it.
	Share(ctx context.Context, in *safe.Safe, name string) (link string, _ LinkReport, _ error)
	// Unshare ends shares, and tells the peers.
	Unshare(ctx context.Context, shares []safe.Share) (LinkReport, error)
	// Refresh tells the peers what has changed. If thorough, it does not rely on
	// what they were told before, or on which of them seem offline.
	Refresh(ctx context.Context, thorough bool) (LinkReport, error)
}

// A LinkReport says where the peers fall short of the shares on record.
type LinkReport struct {
	// Untold are the peers that may still serve a link that has ended.
	Untold   []string `json:"untold"`
	Warnings []string `json:"warnings"`
}

// Shared is a file and its link, which is a secret.
type Shared struct {
	File
	Link string `json:"link"`
	LinkReport
}

// Unshared has the SAFE/NAME of each file whose link is ended.
type Unshared struct {
	Files []string `json:"files"`
	LinkReport
}

// Share returns a file's link, which it makes if there is none.
func (c *Client) Share(ctx context.Context, ref Ref) (Shared, error) {
	return call[Shared](ctx, c, http.MethodPost, "/links", ref.query())
}

// Unshare ends the links to a name, or to every name that has a hash.
func (c *Client) Unshare(ctx context.Context, ref Ref) (Unshared, error) {
	return call[Unshared](ctx, c, http.MethodDelete, "/links", ref.query())
}

// UnshareKey ends one link. Its secret is not sent.
func (c *Client) UnshareKey(ctx context.Context, key safe.LinkKey) (Unshared, error) {
	return call[Unshared](ctx, c, http.MethodDelete, "/links", url.Values{"id": {key.ID()}})
}

// RefreshLinks returns once the peers in reach know where shared files lie.
func (c *Client) RefreshLinks(ctx context.Context, thorough bool) (LinkReport, error) {
	return call[LinkReport](ctx, c, http.MethodPost, "/links/refresh", url.Values{"thorough": {strconv.FormatBool(thorough)}})
}
