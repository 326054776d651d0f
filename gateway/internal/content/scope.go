package content

import (
	"bytes"
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/buckets"
	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/access"
	"github.com/p2cstore/p2cstore/safe"
)

// defaultSafe takes what is added with a key that names no safe.
const defaultSafe = "ipfs"

// A scope is the objects that someone may publish. The zero scope is the owner's, and holds all.
type scope struct {
	Account string `json:"account,omitempty"`
	Safe    string `json:"safe,omitempty"`
	Prefix  string `json:"prefix,omitempty"`
}

// id names the scope's set of pins. The owner shares that of root's unlimited keys.
func (s scope) id() string { return digest(keys.AccountOf(s.Account), s.Safe, s.Prefix) }

func (s scope) holds(c Copy) bool {
	if s == (scope{}) {
		return true
	}
	return (s.Safe == "" || s.Safe == c.In.Name()) && strings.HasPrefix(c.Object.Name, s.Prefix) &&
		keys.AccountOf(c.In.Settings().Owner) == s.Account && keys.AccountOf(c.Object.Owner) == s.Account
}

// A caller is a key that has shown its secret.
type caller struct{ keys.Key }

func (c caller) scope() scope { return scope{c.AccountID(), c.Safe, c.Prefix} }

// safeName is where the caller's additions go.
func (c caller) safeName() string {
	switch {
	case c.Safe != "":
		return c.Safe
	case c.Account:
		name := defaultSafe + "-" + strings.NewReplacer("_", "-", "@", "-").Replace(strings.ToLower(c.Name))
		return strings.TrimRight(name[:min(len(name), 63)], ".-")
	}
	return defaultSafe
}

// mayUse admits a caller to a safe only where S3 is sure to let it write
// objects and make them public. It does not weigh grants or policies, so it
// refuses where those could matter. The root key could remove them anyway.
func (c caller) mayUse(in *safe.Safe) error {
	settings := in.Settings()
	if keys.AccountOf(settings.Owner) != c.AccountID() {
		return refuse(http.StatusForbidden, "the safe %q belongs to another account; use a key that is limited to a safe of your own", in.Name())
	}
	documents := settings.Documents
	guarded := documents[buckets.Policy] != nil || documents[buckets.PublicAccessBlock] != nil ||
		bytes.Contains(documents[buckets.Ownership], []byte(access.BucketOwnerEnforced))
	if c.Name != keys.Root && guarded {
		return refuse(http.StatusForbidden, "the safe %q has a bucket policy, a public access block or no ACLs, so only the root key may publish from it", in.Name())
	}
	return nil
}

// destination returns the safe for a caller's additions, which it makes if S3 would.
func (l *Library) destination(ctx context.Context, c caller) (*safe.Safe, error) {
	if _, err := l.store.Safe(c.safeName()); errors.Is(err, safe.ErrNoSafe) && c.Prefix != "" {
		return nil, refuse(http.StatusForbidden, "there is no safe %q, and a key that is limited to a prefix cannot make it", c.Safe)
	}
	in, err := buckets.Ensure(ctx, l.store, c.safeName(), c.AccountID())
	if err != nil {
		return nil, err
	}
	return in, c.mayUse(in)
}
