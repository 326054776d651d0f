package admin

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/content"
	"github.com/p2cstore/p2cstore/internal/address"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/safe"
)

func notARef(text string) error {
	return api.Refuse(http.StatusBadRequest,
		"%.200q is neither a SHA-256 (64 hex digits), a CID, OWNER/HASH nor SAFE/NAME; `p2cstore ls SAFE` shows names and hashes", text)
}

func cidOf(sum []byte) string {
	if len(sum) != sha256.Size {
		return ""
	}
	return address.Hash(sum).CID()
}

// A match is a version that a Ref names.
type match struct {
	in     *safe.Safe
	object safe.Object
	// sum is set for an object that was stored with no hash, and is now found by one.
	sum []byte
}

func (m match) file() api.File {
	object := m.object
	if m.sum != nil {
		object.SHA256 = m.sum
	}
	return describe(m.in, object)
}

func (m match) copy() content.Copy { return content.Copy{In: m.in, Object: m.object} }

// locate returns what ref stands for: a name's object, or else a file or a
// folder by its content, which need not be stored any more.
func (a *server) locate(ctx context.Context, ref api.Ref) (*match, content.Node, error) {
	if strings.HasPrefix(ref.Text, "magnet:") {
		return nil, content.Node{}, api.Refuse(http.StatusBadRequest, "only `get`, `read` and `unshare` take a link; give a hash or SAFE/NAME")
	}
	text := strings.TrimPrefix(ref.Text, "s3://")
	first, rest, isPath := strings.Cut(text, "/")
	if isPath && strings.EqualFold(first, a.Node.Owner()) {
		text, isPath = rest, false
	}
	path, ok := address.ParsePath(strings.TrimSpace(text))
	if isPath {
		// Only a folder's CID has names below it, and a safe may be called like one.
		_, noSafe := a.Store.Safe(first)
		_, isFile := path.Root.Hash()
		ok = ok && noSafe != nil && (!isFile || len(path.Below) == 0)
	}
	switch {
	case ok && ref.Version != "":
		return nil, content.Node{}, api.Refuse(http.StatusBadRequest, "a version goes with SAFE/NAME, and not with a hash")
	case ok:
		node, err := a.library.Resolve(ctx, path)
		if errors.Is(err, content.ErrNotFound) {
			err = api.Refuse(http.StatusNotFound, "nothing is known as %q; a file gets its IPFS CIDs from `p2cstore publish` or /api/v0/add", ref.Text)
		}
		return nil, node, err
	case !isPath:
		return nil, content.Node{}, notARef(text)
	case ref.Safe != "" && ref.Safe != first:
		return nil, content.Node{}, api.Refuse(http.StatusBadRequest, "%q is not in the safe %q; leave out --safe", ref.Text, ref.Safe)
	}
	found, err := a.byName(ctx, first, rest, ref.Version)
	return &found, content.Node{}, err
}

// resolve returns at least one match, and the hash if that is what ref is.
func (a *server) resolve(ctx context.Context, ref api.Ref) (matches []match, sum []byte, err error) {
	named, node, err := a.locate(ctx, ref)
	switch {
	case err != nil:
		return nil, nil, err
	case named != nil:
		return []match{*named}, nil, nil
	case node.IsFolder():
		return nil, nil, api.Refuse(http.StatusBadRequest, "%q is a folder; name a file in it, as CID/NAME", ref.Text)
	}
	matches, err = a.byHash(ctx, ref.Safe, node.File[:])
	return matches, node.File[:], err
}

func (a *server) safe(name string) (*safe.Safe, error) {
	in, err := a.Store.Safe(name)
	if errors.Is(err, safe.ErrNoSafe) {
		return nil, api.Refuse(http.StatusNotFound, "there is no safe %q; `p2cstore ls` shows the safes", name)
	}
	return in, err
}

func (a *server) byName(ctx context.Context, safeName, name, version string) (match, error) {
	in, err := a.safe(safeName)
	if err != nil {
		if _, isHash := address.ParseHash(name); isHash {
			err = api.Refuse(http.StatusNotFound, "%q is neither a safe nor this home's owner; `p2cstore id` shows the owner", safeName)
		}
		return match{}, err
	}
	object, err := lookUp(ctx, in, name, version)
	if err != nil {
		return match{}, err
	}
	if object == nil {
		return match{}, api.Refuse(http.StatusNotFound, "there is no file %q; `p2cstore ls %s` shows what is there", safeName+"/"+name, safeName)
	}
	return match{in: in, object: *object}, nil
}

func (a *server) byHash(ctx context.Context, only string, sum []byte) ([]match, error) {
	safes, where := a.Store.Safes(), ""
	if only != "" {
		in, err := a.safe(only)
		if err != nil {
			return nil, err
		}
		safes, where = []*safe.Safe{in}, " in the safe "+only
	}
	var matches []match
	for _, in := range safes {
		objects, err := in.FindHash(ctx, sum)
		if err != nil && !errors.Is(err, safe.ErrNoSafe) {
			return nil, fmt.Errorf("search the safe %s: %w", in.Name(), err)
		}
		for _, object := range objects {
			matches = append(matches, match{in: in, object: object})
		}
	}
	for found, err := range a.library.Hashed(ctx, address.Hash(sum)) {
		if errors.Is(err, safe.ErrForbidden) { // It was hashed while this owner could read that safe.
			continue
		}
		if err != nil {
			return nil, err
		}
		if only == "" || only == found.In.Name() {
			matches = append(matches, match{found.In, found.Object, sum})
		}
	}
	if len(matches) == 0 {
		return nil, api.Refuse(http.StatusNotFound, "no file%s has the hash %x; `p2cstore ls SAFE` shows names and hashes", where, sum)
	}
	// Another member's hash is only its word, so this owner's copies come first.
	var own, others []match
	for _, m := range matches {
		if m.object.Creator == a.Store.ID() {
			own = append(own, m)
		} else {
			others = append(others, m)
		}
	}
	return append(own, others...), nil
}

// lookUp returns nil for an absent version and for a delete marker.
func lookUp(ctx context.Context, in *safe.Safe, name, version string) (*safe.Object, error) {
	object, err := in.Stat(ctx, name, version)
	if errors.Is(err, safe.ErrNotFound) || err == nil && object.DeleteMarker {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	return &object, nil
}

// unchanged is the condition that a name still holds what was seen there.
func unchanged(name string, seen, now *safe.Object) error {
	if seen == nil && now == nil {
		return nil
	}
	if seen != nil && now != nil && seen.Version == now.Version && seen.ETag == now.ETag &&
		bytes.Equal(seen.SHA256, now.SHA256) && seen.Expires.Equal(now.Expires) {
		return nil
	}
	return api.Refuse(http.StatusConflict, "%q was changed by someone else meanwhile; try again", name)
}

// open reads exactly the version that was matched.
func (m match) open(ctx context.Context) (*safe.Reader, error) {
	return m.in.Get(ctx, m.object.Name, safe.GetOptions{
		Version: m.object.Version,
		Range: func(now safe.Object) (int64, int64, error) {
			return 0, now.Size, unchanged(now.Name, &m.object, &now)
		},
	})
}

// discard removes exactly the version that was matched, and says whether it was the latest by then.
func (m match) discard(ctx context.Context) (wasLatest bool, _ error) {
	gone, err := m.in.Delete(ctx, m.object.Name, safe.DeleteOptions{
		Version: m.object.Version,
		If:      func(now *safe.Object) error { return unchanged(m.object.Name, &m.object, now) },
	})
	return gone.Latest, err
}
