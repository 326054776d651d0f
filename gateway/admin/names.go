package admin

import (
	"cmp"
	"context"
	"encoding/json"
	"io"
	"net/http"
	"net/url"

	"github.com/p2cstore/p2cstore/gateway/content/names"
)

// A Name is a mutable name, and where it is served.
type Name struct {
	names.Name
	// URL is as in Published.
	URL string `json:"url"`
}

func (a *api) describeName(name names.Name, err error) (Name, error) {
	return Name{name, a.Addresses.Content + "/name/" + name.Owner + "/" + name.Name}, err
}

func (a *api) showName(r *http.Request) (Name, error) {
	return a.describeName(a.Names.Get(r.Context(), paramsOf(r).Get("name")))
}

func (a *api) listNames(r *http.Request) (list []Name, _ error) {
	page, err := a.Names.List(r.Context(), paramsOf(r).Get("after"))
	for _, name := range page {
		described, _ := a.describeName(name, nil)
		list = append(list, described)
	}
	return list, err
}

// pointName takes only what is published: a name never makes anything public.
func (a *api) pointName(sign func(*names.Book, context.Context, string, string) (names.Name, error)) func(*http.Request) (Name, error) {
	return func(r *http.Request) (Name, error) {
		ctx, p := r.Context(), paramsOf(r)
		node, err := a.node(ctx, p.ref())
		if err != nil {
			return Name{}, err
		}
		if public, err := a.library.IsPublished(ctx, node); !public {
			return Name{}, cmp.Or(err, refuse(http.StatusConflict, "%q is not published; run `p2cstore publish` on it first", p.Get("ref")))
		}
		return a.describeName(sign(a.Names, ctx, p.Get("name"), node.Path()))
	}
}

func (a *api) removeName(r *http.Request) (done, error) {
	_, err := a.Names.Set(r.Context(), paramsOf(r).Get("name"), "")
	return done{}, err
}

func (a *api) importName(r *http.Request) (Name, error) {
	document, err := io.ReadAll(io.LimitReader(r.Body, names.MaxDocument+1))
	if err != nil {
		return Name{}, err
	}
	name, err := names.Parse(document)
	if err != nil {
		return Name{}, err
	}
	return a.describeName(a.Names.Import(r.Context(), name))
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
	document, err := json.Marshal(name)
	if err != nil {
		return Name{}, err
	}
	return exchange[Name](ctx, c, http.MethodPut, "/name", nil, withBody(document))
}
