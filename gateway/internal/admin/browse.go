package admin

import (
	"context"
	"net/http"
	"strings"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/safe"
)

// A search looks through this many pages of 1,000 names in one request.
const searchedPages = 20

func (a *server) list(r *http.Request) (page api.Page, _ error) {
	p := paramsOf(r)
	in, err := a.safe(p.Get("safe"))
	if err != nil {
		return page, err
	}
	options := safe.ListOptions{Prefix: p.Get("prefix"), After: p.Get("after")}
	sought, deleted, list := strings.ToLower(p.Get("search")), p.flag("deleted"), in.List
	if p.flag("folders") {
		options.Delimiter = "/"
	}
	if p.err != nil {
		return page, p.err
	}
	if deleted {
		list = in.ListVersions
	}
	for range searchedPages {
		listed, err := list(r.Context(), options)
		if err != nil {
			return page, err
		}
		for _, object := range listed.Items {
			if object.Latest && object.DeleteMarker == deleted && strings.Contains(strings.ToLower(object.Name[len(options.Prefix):]), sought) {
				page.Files = append(page.Files, describe(in, object))
			}
		}
		page.Folders, page.Next, options.After = append(page.Folders, listed.Prefixes...), listed.Next, listed.Next
		if !listed.Truncated || len(page.Files)+len(page.Folders) > 0 {
			break
		}
	}
	return page, nil
}

// A version is one state of a name.
type version struct {
	api.File
	Latest bool `json:"latest"`
	// Deleted is set for a delete marker, which has no content.
	Deleted bool `json:"deleted"`
}

func (a *server) versions(r *http.Request) (list []version, _ error) {
	p := paramsOf(r)
	in, err := a.safe(p.Get("safe"))
	if err != nil {
		return nil, err
	}
	listed, err := in.ListVersions(r.Context(), safe.ListOptions{Prefix: p.Get("name")})
	for _, object := range listed.Items {
		if object.Name == p.Get("name") {
			list = append(list, version{describe(in, object), object.Latest, object.DeleteMarker})
		}
	}
	return list, err
}

func (a *server) restore(r *http.Request) (api.File, error) {
	ref := paramsOf(r).ref()
	if ref.Version == "" {
		return api.File{}, api.Refuse(http.StatusBadRequest, "name the version to restore")
	}
	matches, _, err := a.resolve(r.Context(), ref)
	if err != nil {
		return api.File{}, err
	}
	return matches[0].restore(r.Context())
}

func (m match) restore(ctx context.Context) (api.File, error) {
	keepsLatest := func(*safe.Object) error {
		if m.in.Settings().Versioning != safe.VersioningEnabled {
			return api.Refuse(http.StatusConflict, "the safe %q keeps no versions just now, so the latest would be lost; switch them on first", m.in.Name())
		}
		return nil
	}
	source, err := m.open(ctx)
	if err != nil {
		return api.File{}, err
	}
	defer source.Close()
	options := safe.PutOptions{Attributes: m.object.Attributes, If: keepsLatest}
	options.Retention, options.LegalHold, options.ImportedFrom = safe.Retention{}, false, "" // Those belong to the old version.
	object, err := m.in.Copy(ctx, m.object.Name, source, options)
	return describe(m.in, object), err
}
