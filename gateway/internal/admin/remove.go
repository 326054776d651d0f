package admin

import (
	"context"
	"fmt"
	"net/http"
	"slices"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/safe"
)

func (a *server) remove(r *http.Request) ([]api.File, error) {
	ctx := r.Context()
	matches, sum, err := a.resolve(ctx, paramsOf(r).ref())
	if err != nil {
		return nil, err
	}
	if matches, err = deletable(matches); err != nil {
		return nil, err
	}
	first := matches[0]
	if sum == nil {
		_, err := first.in.Delete(ctx, first.object.Name, safe.DeleteOptions{
			Owner: keys.Root,
			If:    func(now *safe.Object) error { return unchanged(first.object.Name, &first.object, now) },
		})
		return []api.File{first.file()}, err
	}
	if safes := distinct(matches, func(m match) string { return m.in.Name() }); len(safes) > 1 {
		return nil, api.Refuse(http.StatusBadRequest, "several safes have that content: %s; choose one with --safe", api.QuoteFew(safes))
	}
	return removeContent(ctx, matches, sum)
}

// deletable leaves out what this owner's role protects, so that a copy in
// another's safe is not in the way. If that is all, it says why.
func deletable(matches []match) (allowed []match, why error) {
	for _, m := range matches {
		if err := m.in.MayDelete(m.object); err == nil {
			allowed = append(allowed, m)
		} else {
			why = fmt.Errorf("%q: %w", m.file().Path(), err)
		}
	}
	if len(allowed) > 0 {
		return allowed, nil
	}
	return nil, why
}

// removeContent searches until nothing is left, since one search is bounded.
func removeContent(ctx context.Context, matches []match, sum []byte) ([]api.File, error) {
	var removed []api.File
	for in := matches[0].in; ; {
		for _, found := range matches {
			wasLatest, err := found.discard(ctx)
			if wasLatest {
				err = keepHidden(ctx, found)
			}
			if err != nil {
				return nil, fmt.Errorf("delete %q%s: %w", found.file().Path(), after(removed), err)
			}
			removed = append(removed, found.file())
		}
		objects, err := in.FindHash(ctx, sum)
		if err != nil || len(objects) == 0 {
			return removed, err
		}
		matches = nil
		for _, object := range objects {
			matches = append(matches, match{in: in, object: object})
		}
	}
}

// keepHidden stops the version that a removed one had replaced from becoming current again.
func keepHidden(ctx context.Context, removed match) error {
	name := removed.object.Name
	older, err := lookUp(ctx, removed.in, name, "")
	if err != nil || older == nil || older.Modified.After(removed.object.Modified) ||
		sameContent(older, &removed.object) || removed.in.Settings().Versioning != safe.VersioningEnabled {
		return err
	}
	_, err = removed.in.Delete(ctx, name, safe.DeleteOptions{Owner: keys.Root, If: func(now *safe.Object) error { return unchanged(name, older, now) }})
	return err
}

// after names what a failed deletion has removed already.
func after(removed []api.File) string {
	if len(removed) == 0 {
		return ""
	}
	paths := make([]string, len(removed))
	for i, file := range removed {
		paths[i] = file.Path()
	}
	return ", after deleting " + api.QuoteFew(paths)
}

func distinct(matches []match, label func(match) string) []string {
	labels := make([]string, len(matches))
	for i, m := range matches {
		labels[i] = label(m)
	}
	slices.Sort(labels)
	return slices.Compact(labels)
}
