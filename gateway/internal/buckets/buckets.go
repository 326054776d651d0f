// Package buckets has what every door must know of a safe as an S3 bucket.
package buckets

import (
	"context"
	"errors"
	"net"
	"strings"

	"github.com/p2cstore/p2cstore/safe"
)

// Keys of Settings.Documents, which are part of the stored format.
const (
	Policy            = "policy"
	Lifecycle         = "lifecycle"
	Ownership         = "ownership"
	PublicAccessBlock = "public-access-block"
)

// Ensure returns a safe, which it makes for an account if there is none. One that is there may be another's.
func Ensure(ctx context.Context, store *safe.Store, name, account string) (*safe.Safe, error) {
	in, err := store.Safe(name)
	if errors.Is(err, safe.ErrNoSafe) {
		in, err = store.CreateSafe(ctx, name, safe.Settings{Owner: account})
	}
	if errors.Is(err, safe.ErrSafeExists) {
		return store.Safe(name)
	}
	return in, err
}

// HostName returns a Host header without its port, brackets and final dot, in lower case.
func HostName(authority string) string {
	if host, _, err := net.SplitHostPort(authority); err == nil {
		authority = host
	}
	return strings.TrimSuffix(strings.ToLower(strings.Trim(authority, "[]")), ".")
}
