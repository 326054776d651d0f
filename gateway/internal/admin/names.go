package admin

import (
	"cmp"
	"context"
	"io"
	"net/http"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/names"
)

func (a *server) describeName(name names.Name, err error) (api.Name, error) {
	return api.Name{Name: name, URL: a.Addresses.Content + "/name/" + name.Owner + "/" + name.Name}, err
}

func (a *server) showName(r *http.Request) (api.Name, error) {
	return a.describeName(a.Names.Get(r.Context(), paramsOf(r).Get("name")))
}

func (a *server) listNames(r *http.Request) (list []api.Name, _ error) {
	page, err := a.Names.List(r.Context(), paramsOf(r).Get("after"))
	for _, name := range page {
		described, _ := a.describeName(name, nil)
		list = append(list, described)
	}
	return list, err
}

// pointName takes only what is published: a name never makes anything public.
func (a *server) pointName(sign func(*names.Book, context.Context, string, string) (names.Name, error)) func(*http.Request) (api.Name, error) {
	return func(r *http.Request) (api.Name, error) {
		ctx, p := r.Context(), paramsOf(r)
		node, err := a.node(ctx, p.ref())
		if err != nil {
			return api.Name{}, err
		}
		if public, err := a.library.IsPublished(ctx, node); !public {
			return api.Name{}, cmp.Or(err, api.Refuse(http.StatusConflict, "%q is not published; run `p2cstore publish` on it first", p.Get("ref")))
		}
		return a.describeName(sign(a.Names, ctx, p.Get("name"), node.Path()))
	}
}

func (a *server) removeName(r *http.Request) (done, error) {
	_, err := a.Names.Set(r.Context(), paramsOf(r).Get("name"), "")
	return done{}, err
}

func (a *server) importName(r *http.Request) (api.Name, error) {
	document, err := io.ReadAll(io.LimitReader(r.Body, names.MaxDocument+1))
	if err != nil {
		return api.Name{}, err
	}
	name, err := names.Parse(document)
	if err != nil {
		return api.Name{}, err
	}
	return a.describeName(a.Names.Import(r.Context(), name))
}
