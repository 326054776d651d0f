package admin

import (
	"bytes"
	"context"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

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

func (a *api) share(r *http.Request) (Shared, error) {
	matches, _, err := a.resolve(r.Context(), paramsOf(r).ref())
	if err != nil {
		return Shared{}, err
	}
	i := slices.IndexFunc(matches, func(m match) bool { return m.object.Latest })
	if i < 0 {
		return Shared{}, refuse(http.StatusConflict, "only an older version of %q has that hash; add the file again to share it", matches[0].file().Path())
	}
	shared := Shared{File: matches[i].file()}
	shared.Link, shared.LinkReport, err = a.Links.Share(r.Context(), matches[i].in, matches[i].object.Name)
	return shared, err
}

func (a *api) unshare(r *http.Request) (Unshared, error) {
	p := paramsOf(r)
	shares, err := a.Store.Shares()
	if err != nil {
		return Unshared{}, err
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
	var result Unshared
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

func (a *api) refreshLinks(r *http.Request) (LinkReport, error) {
	p := paramsOf(r)
	thorough := p.flag("thorough")
	if p.err != nil {
		return LinkReport{}, p.err
	}
	return a.Links.Refresh(r.Context(), thorough)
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
