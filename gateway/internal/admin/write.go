package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/buckets"
	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/tags"
	"github.com/p2cstore/p2cstore/internal/address"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/safe"
)

// putOptions reads the Upload that a request describes.
func (a *server) putOptions(r *http.Request) (safe.PutOptions, error) {
	p := paramsOf(r)
	options := safe.PutOptions{Size: r.ContentLength, HashContent: true, Deduplicate: true}
	options.Owner = keys.Root
	options.Headers = map[string]string{contentType: cmp.Or(r.Header.Get(contentType), "application/octet-stream")}
	if ttl := p.duration("ttl", 0); ttl > 0 {
		options.Expires = time.Now().Add(ttl)
	}
	if wanted := p.Get("policy"); wanted != "" {
		if !a.Store.HasPolicy(wanted) {
			return options, api.Refuse(http.StatusBadRequest, "there is no policy %q; `p2cstore status` lists the policies", wanted)
		}
		options.StorageClass = wanted
	}
	if p.err == nil {
		options.Tags, p.err = parseTags(p.Values["tag"])
	}
	if sum, ok := address.ParseHash(p.Get("sha256")); ok {
		options.Twin = sum[:]
	} else if p.Get("sha256") != "" {
		p.reject("sha256", "a SHA-256 (64 hex digits)")
	}
	return options, p.err
}

// parseTags keeps to S3's rules, so that its clients can write back the tags that they read.
func parseTags(pairs []string) (map[string]string, error) {
	var set tags.TagSet
	for _, pair := range pairs {
		key, value, found := strings.Cut(pair, "=")
		if !found {
			return nil, api.Refuse(http.StatusBadRequest, "%.80q is no tag: write KEY=VALUE", pair)
		}
		set.Tags = append(set.Tags, tags.Tag{Key: key, Value: value})
	}
	if len(pairs) > tags.MaxOnObject {
		return nil, errTooManyTags()
	}
	byKey, err := set.Map(tags.MaxOnObject)
	if refusal, ok := errors.AsType[*s3err.Error](err); ok {
		return nil, api.Refuse(http.StatusBadRequest, "bad tag: %s", refusal.Message)
	}
	return byKey, err
}

func errTooManyTags() error {
	return api.Refuse(http.StatusBadRequest, "a file has at most %d tags", tags.MaxOnObject)
}

func (a *server) add(r *http.Request) (api.Stored, error) {
	options, err := a.putOptions(r)
	if err != nil {
		return api.Stored{}, err
	}
	p := paramsOf(r)
	in, err := a.safeToFill(r.Context(), p.Get("safe"))
	if err != nil {
		return api.Stored{}, err
	}
	if in.Manifest().AppendOnly && !options.Expires.IsZero() {
		return api.Stored{}, api.Refuse(http.StatusBadRequest, "nothing expires in the append-only safe %q; leave out --ttl", in.Name())
	}
	w := write{in: in, name: p.Get("name")}
	return w.run(r.Context(), r.Body, options)
}

func (a *server) ensureSafe(r *http.Request) (api.SafeDetails, error) {
	in, err := a.safeToFill(r.Context(), paramsOf(r).Get("safe"))
	if err != nil {
		return api.SafeDetails{}, err
	}
	return describeSafe(in), nil
}

// safeToFill makes the safe if need be.
func (a *server) safeToFill(ctx context.Context, name string) (*safe.Safe, error) {
	in, err := buckets.Ensure(ctx, a.Store, name, keys.Root)
	if err != nil {
		return nil, fmt.Errorf("make the safe %q: %w", name, err)
	}
	// Any account may take a free name first, and could then read and delete what lands there.
	if owner := keys.AccountOf(in.Settings().Owner); owner != keys.Root {
		return nil, api.Refuse(http.StatusForbidden, "the safe %q belongs to the account %q; name another with --safe", in.Name(), owner)
	}
	return in, nil
}

func (a *server) update(r *http.Request) (api.Stored, error) {
	ctx := r.Context()
	options, err := a.putOptions(r)
	if err != nil {
		return api.Stored{}, err
	}
	matches, _, err := a.resolve(ctx, paramsOf(r).ref())
	if err != nil {
		return api.Stored{}, err
	}
	if matches, err = deletable(matches); err != nil {
		return api.Stored{}, fmt.Errorf("update removes the old version, which `p2cstore add` does not: %w", err)
	}
	if paths := distinct(matches, func(m match) string { return m.file().Path() }); len(paths) > 1 {
		return api.Stored{}, api.Refuse(http.StatusBadRequest, "several files have that content: %s; name one as SAFE/NAME", api.QuoteFew(paths))
	}
	old := matches[max(0, slices.IndexFunc(matches, func(m match) bool { return m.object.Latest }))]
	if old.object.CustomerKey {
		return api.Stored{}, api.Refuse(http.StatusBadRequest, "%q is under a customer's key, which the new content would not be; replace it over S3", old.file().Path())
	}
	options.Attributes = inherit(old.object.Attributes, options.Attributes)
	w := write{in: old.in, name: old.object.Name, replaces: &old.object}
	stored, err := w.run(ctx, r.Body, options)
	if refusal, ok := errors.AsType[*api.Error](err); ok && refusal.Status == http.StatusConflict {
		// Clients try again after a 409, which here would remove what the other has just written.
		return api.Stored{}, api.Refuse(http.StatusPreconditionFailed, "%q was changed by someone else meanwhile, and is kept", w.name)
	} else if err != nil {
		return api.Stored{}, err
	}
	for _, m := range matches {
		if m.object.Version == stored.Version {
			continue
		}
		if _, err := m.discard(ctx); err != nil {
			return api.Stored{}, fmt.Errorf("the new content is stored as %s, but the old version remains: %w", stored.SHA256, err)
		}
	}
	return stored, nil
}

// inherit carries over what describes the name rather than the bytes.
func inherit(old, given safe.Attributes) safe.Attributes {
	merged := map[string]string{}
	maps.Copy(merged, old.Tags)
	maps.Copy(merged, given.Tags)
	given.Owner, given.Grants, given.Metadata, given.Tags = old.Owner, old.Grants, old.Metadata, merged
	given.StorageClass = cmp.Or(given.StorageClass, old.StorageClass)
	maps.Copy(given.Headers, old.Headers)
	delete(given.Headers, "Content-Encoding")
	if given.Expires.IsZero() {
		given.Expires = old.Expires
	}
	return given
}
