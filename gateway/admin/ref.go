package admin

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/ipfs/go-cid"
	"github.com/multiformats/go-multihash"

	"github.com/p2cstore/p2cstore/safe"
)

// maxHashText bounds what is decoded as a CID, which takes quadratic time.
const maxHashText = 400

// parseHash reads a SHA-256 as hex, 0x hex or a raw CID.
func parseHash(text string) ([]byte, error) {
	text = strings.TrimSpace(text)
	if len(text) > maxHashText {
		return nil, refuse(http.StatusBadRequest, "%.40q... is too long for a hash", text)
	}
	sum, err := hex.DecodeString(strings.TrimPrefix(strings.ToLower(text), "0x"))
	if err == nil && len(sum) == sha256.Size {
		return sum, nil
	}
	id, err := cid.Decode(text)
	if err != nil {
		return nil, refuse(http.StatusBadRequest,
			"%q is neither a SHA-256 (64 hex digits), a CID, OWNER/HASH nor SAFE/NAME; `p2cstore ls SAFE` shows names and hashes", text)
	}
	decoded, err := multihash.Decode(id.Hash())
	if err != nil || id.Type() != cid.Raw || decoded.Code != multihash.SHA2_256 || decoded.Length != sha256.Size {
		return nil, refuse(http.StatusBadRequest,
			"%s is not a raw sha2-256 CID (bafkrei...), the only kind that names a file's bytes; give the file's SHA-256", text)
	}
	return decoded.Digest, nil
}

func cidOf(sum []byte) string {
	if len(sum) != sha256.Size {
		return ""
	}
	return cid.NewCidV1(cid.Raw, append([]byte{multihash.SHA2_256, sha256.Size}, sum...)).String()
}

// A match is a version that a Ref names.
type match struct {
	in     *safe.Safe
	object safe.Object
}

func (m match) file() File { return describe(m.in, m.object) }

// resolve returns at least one match, and the hash if that is what ref is.
func (a *api) resolve(ctx context.Context, ref Ref) (matches []match, sum []byte, err error) {
	if strings.HasPrefix(ref.Text, "magnet:") {
		return nil, nil, refuse(http.StatusBadRequest, "only `get` and `unshare` take a link; give a hash or SAFE/NAME")
	}
	first, rest, isPath := strings.Cut(strings.TrimPrefix(ref.Text, "s3://"), "/")
	switch {
	case !isPath:
		sum, err = parseHash(first)
	case strings.EqualFold(first, a.Node.Owner()):
		sum, err = parseHash(rest)
	case ref.Safe != "" && ref.Safe != first:
		err = refuse(http.StatusBadRequest, "%q is not in the safe %q; leave out --safe", ref.Text, ref.Safe)
	default:
		found, err := a.byName(ctx, first, rest)
		return []match{found}, nil, err
	}
	if err != nil {
		return nil, nil, err
	}
	matches, err = a.byHash(ctx, ref.Safe, sum)
	return matches, sum, err
}

func (a *api) safe(name string) (*safe.Safe, error) {
	in, err := a.Store.Safe(name)
	if errors.Is(err, safe.ErrNoSafe) {
		return nil, refuse(http.StatusNotFound, "there is no safe %q; `p2cstore ls` shows the safes", name)
	}
	return in, err
}

func (a *api) byName(ctx context.Context, safeName, name string) (match, error) {
	in, err := a.safe(safeName)
	if err != nil {
		if _, notHash := parseHash(name); notHash == nil {
			err = refuse(http.StatusNotFound, "%q is neither a safe nor this home's owner; `p2cstore id` shows the owner", safeName)
		}
		return match{}, err
	}
	object, err := lookUp(ctx, in, name, "")
	if err != nil {
		return match{}, err
	}
	if object == nil {
		return match{}, refuse(http.StatusNotFound, "there is no file %q; `p2cstore ls %s` shows what is there", safeName+"/"+name, safeName)
	}
	return match{in, *object}, nil
}

func (a *api) byHash(ctx context.Context, only string, sum []byte) ([]match, error) {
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
			matches = append(matches, match{in, object})
		}
	}
	if len(matches) == 0 {
		return nil, refuse(http.StatusNotFound, "no file%s has the hash %x; `p2cstore ls SAFE` shows names and hashes", where, sum)
	}
	return matches, nil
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
	return refuse(http.StatusConflict, "%q was changed by someone else meanwhile; try again", name)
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

// discard removes exactly the version that was matched.
func (m match) discard(ctx context.Context) error {
	_, err := m.in.Delete(ctx, m.object.Name, safe.DeleteOptions{
		Version: m.object.Version,
		If:      func(now *safe.Object) error { return unchanged(m.object.Name, &m.object, now) },
	})
	return err
}
