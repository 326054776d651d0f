package api

import (
	"context"
	"net/http"
	"net/url"
	"time"

	"github.com/p2cstore/p2cstore/internal/address"
)

// The life of a reference.
const (
	DefaultReferenceLife = 24 * time.Hour
	MaxReferenceLife     = 366 * 24 * time.Hour
)

// Published is a file that anyone may read, and the CIDs that Kubo would give it.
type Published struct {
	File
	CIDv0 string `json:"cid_v0"`
	CIDv1 string `json:"cid_v1"`
	// URL is only a path while no content address is served.
	URL string `json:"url"`
}

// Unpublished is what is public no more.
type Unpublished struct {
	Path         string `json:"path"`
	WasPublished bool   `json:"was_published"`
}

// A Reference is an opaque id of a file. The id is a secret.
type Reference struct {
	ID      string       `json:"id"`
	SHA256  address.Hash `json:"sha256"`
	Safe    string       `json:"safe"`
	Name    string       `json:"name"`
	Type    string       `json:"content_type"`
	Expires time.Time    `json:"expires"`
	// URL is as in Published.
	URL string `json:"url"`
}

// Publish lets anyone who has a file's hash or CID read it at the content address.
func (c *Client) Publish(ctx context.Context, ref Ref) (Published, error) {
	return call[Published](ctx, c, http.MethodPost, "/published", ref.query())
}

// Unpublish withdraws a file or a folder, whoever published it.
func (c *Client) Unpublish(ctx context.Context, ref Ref) (Unpublished, error) {
	return call[Unpublished](ctx, c, http.MethodDelete, "/published", ref.query())
}

// Refer makes a reference that lasts for life.
func (c *Client) Refer(ctx context.Context, ref Ref, life time.Duration) (Reference, error) {
	query := ref.query()
	query.Set("ttl", life.String())
	return call[Reference](ctx, c, http.MethodPost, "/references", query)
}

// References lists the live references.
func (c *Client) References(ctx context.Context) ([]Reference, error) {
	return allPages(ctx, c, "/references", func(last Reference) string { return last.ID })
}

// RevokeReference ends a reference.
func (c *Client) RevokeReference(ctx context.Context, id string) error {
	_, err := call[struct{}](ctx, c, http.MethodDelete, "/references", url.Values{"id": {id}})
	return err
}
