package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"time"

	"github.com/p2cstore/p2cstore/gateway/content"
)

// The life of a reference.
const (
	DefaultReferenceLife = 24 * time.Hour
	maxReferenceLife     = 366 * 24 * time.Hour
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
	content.Reference
	// URL is as in Published.
	URL string `json:"url"`
}

// withCopy calls use with each match until it succeeds, since one copy may be
// lost, or under a customer's key, and another not.
func (a *api) withCopy(ctx context.Context, ref Ref, use func(match) error) error {
	matches, _, err := a.resolve(ctx, ref)
	for _, found := range matches {
		if err = use(found); err == nil {
			return nil
		}
		if err = fmt.Errorf("%q: %w", found.file().Path(), err); ctx.Err() != nil {
			break
		}
	}
	return err
}

// node returns the file or folder that ref stands for, which need not be stored any more.
func (a *api) node(ctx context.Context, ref Ref) (content.Node, error) {
	named, node, err := a.locate(ctx, ref)
	if err == nil && named != nil {
		node.File, err = a.library.HashOf(ctx, named.copy())
	}
	return node, err
}

func (a *api) publish(r *http.Request) (result Published, _ error) {
	err := a.withCopy(r.Context(), paramsOf(r).ref(), func(found match) error {
		made, err := a.library.Publish(r.Context(), found.copy())
		found.sum = made.SHA256[:]
		result = Published{found.file(), made.V0, made.V1, a.Addresses.Content + content.Node{File: made.SHA256}.Path()}
		return err
	})
	return result, err
}

// A publicity says whether a file is published, and where.
type publicity struct {
	Published bool   `json:"published"`
	URL       string `json:"url"`
}

// isPublished reads no content, so it does not know of a file that was stored without its hash.
func (a *api) isPublished(r *http.Request) (result publicity, _ error) {
	matches, _, err := a.resolve(r.Context(), paramsOf(r).ref())
	if err != nil {
		return result, err
	}
	sum, err := parseHash(matches[0].file().SHA256)
	if err != nil {
		return result, nil //nolint:nilerr // It has no hash.
	}
	node := content.Node{File: content.Hash(sum)}
	if result.Published, err = a.library.IsPublished(r.Context(), node); result.Published {
		result.URL = a.Addresses.Content + node.Path()
	}
	return result, err
}

func (a *api) unpublish(r *http.Request) (Unpublished, error) {
	ctx, ref := r.Context(), paramsOf(r).ref()
	node, err := a.node(ctx, ref)
	if err != nil {
		return Unpublished{}, err
	}
	ended, err := a.library.Unpublish(ctx, node)
	if err == nil && !ended && !node.IsFolder() {
		_, err = a.byHash(ctx, ref.Safe, node.File[:]) // A mistyped hash must not pass for done.
	}
	return Unpublished{node.Path(), ended}, err
}

func (a *api) describeReference(reference content.Reference) Reference {
	return Reference{reference, a.Addresses.Content + "/ref/" + reference.ID}
}

func (a *api) refer(r *http.Request) (result Reference, _ error) {
	p := paramsOf(r)
	life := p.duration("ttl", DefaultReferenceLife)
	if life == 0 || life > maxReferenceLife {
		p.reject("ttl", "above zero, and at most 366 days")
	}
	if p.err != nil {
		return result, p.err
	}
	err := a.withCopy(r.Context(), p.ref(), func(found match) error {
		made, err := a.library.Refer(r.Context(), found.copy(), life)
		result = a.describeReference(made)
		return err
	})
	return result, err
}

func (a *api) references(r *http.Request) (list []Reference, _ error) {
	page, err := a.library.References(r.Context(), paramsOf(r).Get("after"))
	for _, reference := range page {
		list = append(list, a.describeReference(reference))
	}
	return list, err
}

func (a *api) revoke(r *http.Request) (done, error) {
	err := a.library.Revoke(r.Context(), paramsOf(r).Get("name"))
	if errors.Is(err, content.ErrNotFound) {
		err = refuse(http.StatusNotFound, "there is no such reference; `p2cstore ref ls` shows those that are live")
	}
	return done{}, err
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

// Revoke ends a reference.
func (c *Client) Revoke(ctx context.Context, id string) error {
	return c.act(ctx, http.MethodDelete, "/references", id)
}

// allPages reads a listing that ends with an empty page.
func allPages[T any](ctx context.Context, c *Client, path string, keyOf func(T) string) ([]T, error) {
	for all, after := []T{}, ""; ; after = keyOf(all[len(all)-1]) {
		page, err := call[[]T](ctx, c, http.MethodGet, path, url.Values{"after": {after}})
		if all = append(all, page...); err != nil || len(page) == 0 {
			return all, err
		}
	}
}
