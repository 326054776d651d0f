package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/p2cstore/p2cstore/gateway/internal/content"
	"github.com/p2cstore/p2cstore/internal/address"
	"github.com/p2cstore/p2cstore/internal/api"
)

// withCopy calls use with each match until it succeeds, since one copy may be
// lost, or under a customer's key, and another not.
func (a *server) withCopy(ctx context.Context, ref api.Ref, use func(match) error) error {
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
func (a *server) node(ctx context.Context, ref api.Ref) (content.Node, error) {
	named, node, err := a.locate(ctx, ref)
	if err == nil && named != nil {
		node.File, err = a.library.HashOf(ctx, named.copy())
	}
	return node, err
}

func (a *server) publish(r *http.Request) (result api.Published, _ error) {
	err := a.withCopy(r.Context(), paramsOf(r).ref(), func(found match) error {
		made, err := a.library.Publish(r.Context(), found.copy())
		found.sum = made.SHA256[:]
		result = api.Published{File: found.file(), CIDv0: made.V0, CIDv1: made.V1, URL: a.Addresses.Content + content.Node{File: made.SHA256}.Path()}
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
func (a *server) isPublished(r *http.Request) (result publicity, _ error) {
	matches, _, err := a.resolve(r.Context(), paramsOf(r).ref())
	if err != nil {
		return result, err
	}
	sum, hashed := address.ParseHash(matches[0].file().SHA256)
	if !hashed {
		return result, nil
	}
	node := content.Node{File: sum}
	if result.Published, err = a.library.IsPublished(r.Context(), node); result.Published {
		result.URL = a.Addresses.Content + node.Path()
	}
	return result, err
}

func (a *server) unpublish(r *http.Request) (api.Unpublished, error) {
	ctx, ref := r.Context(), paramsOf(r).ref()
	node, err := a.node(ctx, ref)
	if err != nil {
		return api.Unpublished{}, err
	}
	ended, err := a.library.Unpublish(ctx, node)
	if err == nil && !ended && !node.IsFolder() {
		_, err = a.byHash(ctx, ref.Safe, node.File[:]) // A mistyped hash must not pass for done.
	}
	return api.Unpublished{Path: node.Path(), WasPublished: ended}, err
}

func (a *server) describeReference(r content.Reference) api.Reference {
	return api.Reference{ID: r.ID, SHA256: r.SHA256, Safe: r.Safe, Name: r.Name, Type: r.Type, Expires: r.Expires, URL: a.Addresses.Content + "/ref/" + r.ID}
}

func (a *server) refer(r *http.Request) (result api.Reference, _ error) {
	p := paramsOf(r)
	life := p.duration("ttl", api.DefaultReferenceLife)
	if life == 0 || life > api.MaxReferenceLife {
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

func (a *server) references(r *http.Request) (list []api.Reference, _ error) {
	page, err := a.library.References(r.Context(), paramsOf(r).Get("after"))
	for _, reference := range page {
		list = append(list, a.describeReference(reference))
	}
	return list, err
}

func (a *server) revoke(r *http.Request) (done, error) {
	err := a.library.Revoke(r.Context(), paramsOf(r).Get("id"))
	if errors.Is(err, content.ErrNotFound) {
		err = api.Refuse(http.StatusNotFound, "there is no such reference; `p2cstore ref ls` shows those that are live")
	}
	return done{}, err
}
