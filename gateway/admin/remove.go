package admin

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/p2cstore/p2cstore/gateway/keys"
	"github.com/p2cstore/p2cstore/safe"
)

func (a *api) remove(r *http.Request) ([]File, error) {
	ctx := r.Context()
	matches, sum, err := a.resolve(ctx, paramsOf(r).ref())
	if err != nil {
		return nil, err
	}
	first := matches[0]
	if sum == nil {
		_, err := first.in.Delete(ctx, first.object.Name, safe.DeleteOptions{
			Owner: keys.Root,
			If:    func(now *safe.Object) error { return unchanged(first.object.Name, &first.object, now) },
		})
		return []File{first.file()}, err
	}
	if safes := distinct(matches, func(m match) string { return m.in.Name() }); len(safes) > 1 {
		return nil, refuse(http.StatusBadRequest, "several safes have that content: %s; choose one with --safe", quoteFew(safes))
	}
	return removeContent(ctx, first.in, sum)
}

// removeContent searches until nothing is left, since one search is bounded.
func removeContent(ctx context.Context, in *safe.Safe, sum []byte) ([]File, error) {
	var removed []File
	for {
		objects, err := in.FindHash(ctx, sum)
		if err != nil || len(objects) == 0 {
			return removed, err
		}
		for _, object := range objects {
			found := match{in, object}
			if err := found.discard(ctx); err != nil {
				return nil, fmt.Errorf("delete %q, after %d other copies: %w", found.file().Path(), len(removed), err)
			}
			removed = append(removed, found.file())
		}
	}
}

func distinct(matches []match, label func(match) string) []string {
	labels := make([]string, len(matches))
	for i, m := range matches {
		labels[i] = label(m)
	}
	slices.Sort(labels)
	return slices.Compact(labels)
}

// quoteFew lists the first names, and counts the rest.
func quoteFew(names []string) string {
	const few = 20
	var quoted []string
	for _, name := range names[:min(few, len(names))] {
		quoted = append(quoted, strconv.Quote(name))
	}
	if len(names) > few {
		quoted = append(quoted, fmt.Sprintf("and %d more", len(names)-few))
	}
	return strings.Join(quoted, ", ")
}
