package admin

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/tags"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/safe"
)

// A write stores content under a name without losing what the name holds.
type write struct {
	in   *safe.Safe
	name string
	// replaces is the one version that may be lost.
	replaces *safe.Object
	current  *safe.Object
	// replaced are those that makeRoom has seen to.
	replaced []safe.Object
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
	options.IfReplaced = func(old *safe.Object) error {
		if slices.ContainsFunc(w.replaced, func(seen safe.Object) bool { return unchanged(w.name, &seen, old) == nil }) {
			return nil
		}
		return unchanged(w.name, nil, old)
	}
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
	if len(incoming.Tags) > tags.MaxOnObject { // With those that it inherits.
		return errTooManyTags()
	}
	if w.replaced, err = w.in.Replaced(ctx, w.name); err != nil {
		return err
	}
	for _, old := range w.replaced {
		switch {
		case w.replaces != nil && sameContent(w.replaces, &old):
		case sameContent(&old, incoming):
			incoming.Expires = longerLife(old.Expires, incoming.Expires)
		default:
			keptAs, err := copyAside(ctx, match{in: w.in, object: old})
			if err != nil {
				return fmt.Errorf("keep what %q holds now: %w", w.name, err)
			}
			if old.Latest || w.keptAs == "" {
				w.keptAs = keptAs
			}
		}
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
