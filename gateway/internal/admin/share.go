package admin

import (
	"bytes"
	"net/http"
	"slices"
	"strings"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/safe"
)

func (a *server) share(r *http.Request) (api.Shared, error) {
	matches, _, err := a.resolve(r.Context(), paramsOf(r).ref())
	if err != nil {
		return api.Shared{}, err
	}
	i := slices.IndexFunc(matches, func(m match) bool { return m.object.Latest })
	if i < 0 {
		return api.Shared{}, api.Refuse(http.StatusConflict, "only an older version of %q has that hash; add the file again to share it", matches[0].file().Path())
	}
	shared := api.Shared{File: matches[i].file()}
	shared.Link, shared.LinkReport, err = a.Links.Share(r.Context(), matches[i].in, matches[i].object.Name)
	return shared, err
}

func (a *server) unshare(r *http.Request) (api.Unshared, error) {
	p := paramsOf(r)
	shares, err := a.Store.Shares()
	if err != nil {
		return api.Unshared{}, err
	}
	named := func(share safe.Share) bool { return share.Key.ID() == p.Get("id") }
	var absent error
	if !p.Has("id") {
		// The file may be gone, while a peer has yet to hear of it.
		ref := p.ref()
		var sum []byte
		_, sum, absent = a.resolve(r.Context(), ref)
		text := strings.TrimPrefix(ref.Text, "s3://")
		named = func(share safe.Share) bool {
			return (ref.Safe == "" || ref.Safe == share.Safe) && (text == share.Safe+"/"+share.Name || bytes.Equal(sum, share.SHA256))
		}
	}
	var result api.Unshared
	if shares = slices.DeleteFunc(shares, func(share safe.Share) bool { return !named(share) }); len(shares) == 0 {
		return result, absent
	}
	for _, share := range shares {
		result.Files = append(result.Files, share.Safe+"/"+share.Name)
	}
	result.Files = slices.Compact(result.Files)
	result.LinkReport, err = a.Links.Unshare(r.Context(), shares)
	return result, err
}

func (a *server) refreshLinks(r *http.Request) (api.LinkReport, error) {
	p := paramsOf(r)
	thorough := p.flag("thorough")
	if p.err != nil {
		return api.LinkReport{}, p.err
	}
	return a.Links.Refresh(r.Context(), thorough)
}
