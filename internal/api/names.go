package api

import (
	"context"
	"net/http"
	"net/url"

	"github.com/p2cstore/p2cstore/internal/names"
)

// A Name is a mutable name, and where it is served.
type Name struct {
	names.Name
	// URL is as in Published.
	URL string `json:"url"`
}

func (c *Client) pointName(ctx context.Context, path, name string, ref Ref) (Name, error) {
	query := ref.query()
	query.Set("name", name)
	return call[Name](ctx, c, http.MethodPost, path, query)
}

// SetName points a name at something that is published.
func (c *Client) SetName(ctx context.Context, name string, ref Ref) (Name, error) {
	return c.pointName(ctx, "/name", name, ref)
}

// ResolveName is SetName for a frozen name, and settles its forks.
func (c *Client) ResolveName(ctx context.Context, name string, ref Ref) (Name, error) {
	return c.pointName(ctx, "/name/resolve", name, ref)
}

// RemoveName signs that a name points at nothing.
func (c *Client) RemoveName(ctx context.Context, name string) error {
	return c.act(ctx, http.MethodDelete, "/name", name)
}

// Name returns a name's record and its forks.
func (c *Client) Name(ctx context.Context, name string) (Name, error) {
	return call[Name](ctx, c, http.MethodGet, "/name", url.Values{"name": {name}})
}

// Names lists the names, with those that were removed.
func (c *Client) Names(ctx context.Context) ([]Name, error) {
	return allPages(ctx, c, "/names", func(last Name) string { return last.Name.Name })
}

// ImportName gives the gateway what the owner signed elsewhere, and returns how the name then stands.
func (c *Client) ImportName(ctx context.Context, name names.Name) (Name, error) {
	return exchange[Name](ctx, c, http.MethodPut, "/name", nil, withJSON(name))
}
