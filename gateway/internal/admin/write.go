package admin

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"path"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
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
			return options, refuse(http.StatusBadRequest, "there is no policy %q; `p2cstore status` lists the policies", wanted)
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

// These limits are S3's, so that its clients can write back the tags that they read.
const maxTags, maxTagKey, maxTagValue = 10, 128, 256

func parseTags(pairs []string) (map[string]string, error) {
	if len(pairs) > maxTags {
		return nil, errTooManyTags()
	}
	tags := map[string]string{}
	for _, pair := range pairs {
		key, value, found := strings.Cut(pair, "=")
		if _, twice := tags[key]; twice {
			return nil, refuse(http.StatusBadRequest, "the tag %.80q is given twice", key)
		}
		if !found || key == "" || !utf8.ValidString(pair) || strings.ContainsFunc(pair, unicode.IsControl) ||
			utf8.RuneCountInString(key) > maxTagKey || utf8.RuneCountInString(value) > maxTagValue {
			return nil, refuse(http.StatusBadRequest, "%.80q is no tag: write KEY=VALUE, with up to %d and %d printable characters", pair, maxTagKey, maxTagValue)
		}
		tags[key] = value
	}
	return tags, nil
}

func errTooManyTags() error {
	return refuse(http.StatusBadRequest, "a file has at most %d tags", maxTags)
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
		return api.Stored{}, refuse(http.StatusBadRequest, "nothing expires in the append-only safe %q; leave out --ttl", in.Name())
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
	in, err := a.Store.Safe(name)
	if errors.Is(err, safe.ErrNoSafe) {
		in, err = a.Store.CreateSafe(ctx, name, safe.Settings{Owner: keys.Root})
	}
	if errors.Is(err, safe.ErrSafeExists) {
		in, err = a.Store.Safe(name)
	}
	if err != nil {
		return nil, fmt.Errorf("make the safe %q: %w", name, err)
	}
	// Any account may take a free name first, and could then delete what lands there.
	if owner := in.Settings().Owner; in.Name() == api.DefaultSafe && owner != "" && owner != keys.Root {
		return nil, refuse(http.StatusConflict, "the safe %q belongs to the account %q; name another with --safe", in.Name(), owner)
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
		return api.Stored{}, refuse(http.StatusBadRequest, "several files have that content: %s; name one as SAFE/NAME", api.QuoteFew(paths))
	}
	old := matches[max(0, slices.IndexFunc(matches, func(m match) bool { return m.object.Latest }))]
	if old.object.CustomerKey {
		return api.Stored{}, refuse(http.StatusBadRequest, "%q is under a customer's key, which the new content would not be; replace it over S3", old.file().Path())
	}
	options.Attributes = inherit(old.object.Attributes, options.Attributes)
	w := write{in: old.in, name: old.object.Name, replaces: &old.object}
	stored, err := w.run(ctx, r.Body, options)
	if err != nil {
		return api.Stored{}, err
	}
	for _, m := range matches {
		if m.object.Version == stored.Version {
			continue
		}
		if err := m.discard(ctx); err != nil {
			return api.Stored{}, fmt.Errorf("the new content is stored as %s, but the old version remains: %w", stored.SHA256, err)
		}
	}
	return stored, nil
}

// inherit carries over what describes the name rather than the bytes.
func inherit(old, given safe.Attributes) safe.Attributes {
	tags := map[string]string{}
	maps.Copy(tags, old.Tags)
	maps.Copy(tags, given.Tags)
	given.Owner, given.Grants, given.Metadata, given.Tags = old.Owner, old.Grants, old.Metadata, tags
	given.StorageClass = cmp.Or(given.StorageClass, old.StorageClass)
	maps.Copy(given.Headers, old.Headers)
	delete(given.Headers, "Content-Encoding")
	if given.Expires.IsZero() {
		given.Expires = old.Expires
	}
	return given
}

// A write stores content under a name without losing what the name holds.
type write struct {
	in   *safe.Safe
	name string
	// replaces is the one version that may be lost.
	replaces *safe.Object
	current  *safe.Object
	keptAs   string
}

func (w *write) run(ctx context.Context, body io.Reader, options safe.PutOptions) (api.Stored, error) {
	var err error
	if w.current, err = lookUp(ctx, w.in, w.name, ""); err != nil {
		return api.Stored{}, err
	}
	if w.current != nil && options.Twin != nil && bytes.Equal(w.current.SHA256, options.Twin) {
		options.StorageClass = cmp.Or(options.StorageClass, w.current.StorageClass)
	}
	// Only after the body is the hash certain, and a cut upload then moves nothing.
	options.Finish = func(incoming *safe.Object) error { return w.makeRoom(ctx, incoming) }
	options.If = func(now *safe.Object) error { return unchanged(w.name, w.current, now) }
	object, err := w.in.Put(ctx, w.name, body, options)
	if err != nil {
		return api.Stored{}, err
	}
	return api.Stored{File: describe(w.in, object), KeptAs: w.keptAs}, nil
}

// makeRoom sees to it that no hash stops working when incoming is committed.
func (w *write) makeRoom(ctx context.Context, incoming *safe.Object) error {
	var err error
	if w.current, err = lookUp(ctx, w.in, w.name, ""); err != nil {
		return err
	}
	if w.replaces != nil && w.replaces.Latest {
		if err := unchanged(w.name, w.replaces, w.current); err != nil {
			return err
		}
	}
	if w.replaces == nil && w.current != nil && sameContent(w.current, incoming) {
		expires := longerLife(w.current.Expires, incoming.Expires)
		incoming.Attributes = inherit(w.current.Attributes, incoming.Attributes)
		incoming.Headers, incoming.Checksum, incoming.Expires = w.current.Headers, w.current.Checksum, expires
	}
	if len(incoming.Tags) > maxTags { // With those that it inherits.
		return errTooManyTags()
	}
	overwritten := w.current
	switch w.in.Settings().Versioning {
	case safe.VersioningEnabled:
		return nil
	case safe.VersioningSuspended:
		if overwritten, err = lookUp(ctx, w.in, w.name, safe.NullVersion); err != nil {
			return err
		}
	}
	switch {
	case overwritten == nil, w.replaces != nil && sameContent(w.replaces, overwritten):
		return nil
	case sameContent(overwritten, incoming):
		incoming.Expires = longerLife(overwritten.Expires, incoming.Expires)
		return nil
	}
	if w.keptAs, err = copyAside(ctx, match{in: w.in, object: *overwritten}); err != nil {
		return fmt.Errorf("keep what %q holds now: %w", w.name, err)
	}
	return nil
}

// copyAside copies a version to a name of its own, and returns that name.
func copyAside(ctx context.Context, old match) (string, error) {
	tag := cmp.Or(hex.EncodeToString(old.object.SHA256), old.object.ETag)
	for _, name := range []string{asideName(old.object.Name, tag[:min(8, len(tag))]), asideName(old.object.Name, tag)} {
		there, err := lookUp(ctx, old.in, name, "")
		if err != nil {
			return "", err
		}
		options := safe.PutOptions{
			Attributes: old.object.Attributes, HashContent: old.object.SHA256 != nil,
			If: func(now *safe.Object) error { return unchanged(name, there, now) },
		}
		if there != nil {
			if !sameContent(there, &old.object) {
				continue
			}
			options.HashContent = options.HashContent || there.SHA256 != nil
			options.Expires = longerLife(there.Expires, options.Expires)
		}
		source, err := old.open(ctx)
		if err != nil {
			return "", err
		}
		_, err = old.in.Copy(ctx, name, source, options)
		source.Close()
		return name, err
	}
	return "", fmt.Errorf("%q holds other content too; delete it, or choose another name", asideName(old.object.Name, tag))
}

// asideName turns dir/stem.ext into dir/stem~tag.ext.
func asideName(name, tag string) string {
	ext := path.Ext(name)
	if ext == path.Base(name) {
		ext = ""
	}
	return strings.TrimSuffix(name, ext) + "~" + tag + ext
}

// sameContent falls back on the ETag for S3 uploads that have no SHA-256.
func sameContent(a, b *safe.Object) bool {
	if len(a.SHA256) > 0 && len(b.SHA256) > 0 {
		return bytes.Equal(a.SHA256, b.SHA256)
	}
	return a.Size == b.Size && a.ETag == b.ETag
}

// longerLife returns the later of two expiry times, where zero is never.
func longerLife(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && a.After(b) {
		return a
	}
	return b
}
