package content

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"

	"github.com/p2cstore/p2cstore/internal/address"
	"github.com/p2cstore/p2cstore/safe"
)

// A Copy is an object that holds a file's bytes.
type Copy struct {
	In     *safe.Safe
	Object safe.Object
}

// A version tells one write of a name from every other. The version id alone
// does not, without versioning; nor does an ETag, as MD5 has collisions.
type version struct {
	Safe     string `json:"safe"`
	Name     string `json:"name"`
	Version  string `json:"version"`
	ETag     string `json:"etag"`
	Size     int64  `json:"size"`
	Modified int64  `json:"modified"` // Unix nanoseconds
}

func (c Copy) version() version {
	o := c.Object
	return version{c.In.Name(), o.Name, o.Version, o.ETag, o.Size, o.Modified.UnixNano()}
}

func (v version) key() string {
	return digest(v.Safe, v.Name, v.Version, v.ETag, fmt.Sprint(v.Size, v.Modified))
}

// digest makes a short key of some texts.
func digest(texts ...string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", texts))
	return hex.EncodeToString(sum[:16])
}

// open reads part of exactly this copy. If it was replaced, that is ErrNotFound.
func (c Copy) open(ctx context.Context, offset, length int64) (*safe.Reader, error) {
	reader, err := c.In.Get(ctx, c.Object.Name, safe.GetOptions{
		Version: c.Object.Version,
		Range: func(now safe.Object) (int64, int64, error) {
			sameHash := len(now.SHA256) > 0 && bytes.Equal(now.SHA256, c.Object.SHA256)
			if now.CustomerKey || now.Foreign || !sameHash && (Copy{c.In, now}).version() != c.version() {
				return 0, 0, safe.ErrNotFound
			}
			return offset, length, nil
		},
	})
	if isGone(err) {
		return nil, fmt.Errorf("%q was changed or deleted meanwhile: %w", c.Object.Name, ErrNotFound)
	}
	return reader, err
}

func (c Copy) servable() error {
	switch {
	case c.Object.CustomerKey:
		return ErrCustomerKey
	case c.Object.Foreign:
		return ErrForeign
	}
	return nil
}

func isGone(err error) bool {
	return errors.Is(err, safe.ErrNotFound) || errors.Is(err, safe.ErrNoSafe) || errors.Is(err, safe.ErrForbidden)
}

// Hashed yields the copies of a file that were stored with no SHA-256, and
// which the library has hashed since. Safe.FindHash does not know them.
func (l *Library) Hashed(ctx context.Context, sum address.Hash) iter.Seq2[Copy, error] {
	return func(yield func(Copy, error) bool) {
		for row, err := range l.copies.Scan(ctx, sum.String()+"/", "") {
			var found Copy
			if err == nil {
				found.In, err = l.store.Safe(row.Value.Safe)
			}
			if err == nil {
				found.Object, err = found.In.Stat(ctx, row.Value.Name, row.Value.Version)
			}
			if isGone(err) || err == nil && found.version() != row.Value {
				continue
			}
			if !yield(found, err) || err != nil {
				return
			}
		}
	}
}

// copiesOf yields the copies within a scope that may be served, those in the safe first before others.
func (l *Library) copiesOf(ctx context.Context, sum address.Hash, within scope, first string) iter.Seq2[Copy, error] {
	return func(yield func(Copy, error) bool) {
		offer := func(c Copy) bool {
			expired := !c.Object.Expires.IsZero() && !c.Object.Expires.After(l.now())
			return c.servable() != nil || expired || !within.holds(c) || yield(c, nil)
		}
		search := func(in *safe.Safe) bool {
			objects, err := in.FindHash(ctx, sum[:])
			if err != nil && !isGone(err) {
				return yield(Copy{}, err)
			}
			return !slices.ContainsFunc(objects, func(object safe.Object) bool { return !offer(Copy{in, object}) })
		}
		first = cmp.Or(within.Safe, first)
		if in, err := l.store.Safe(first); err == nil && !search(in) {
			return
		}
		for found, err := range l.Hashed(ctx, sum) {
			if err != nil && !yield(Copy{}, err) || err == nil && !offer(found) {
				return
			}
		}
		if within.Safe != "" {
			return
		}
		for _, in := range l.store.Safes() {
			if in.Name() != first && !search(in) {
				return
			}
		}
	}
}

// HashOf returns a copy's SHA-256. It reads one that was stored with none, the first time.
func (l *Library) HashOf(ctx context.Context, c Copy) (address.Hash, error) {
	if err := c.servable(); err != nil {
		return address.Hash{}, err
	}
	if len(c.Object.SHA256) == sha256.Size {
		return address.Hash(c.Object.SHA256), nil
	}
	if sum, found, err := l.hashes.Get(ctx, c.version().key()); err != nil || found {
		return sum, err
	}
	return l.read(ctx, c)
}

// read passes all of a copy to some writers, and makes sure that it can be found by its hash.
func (l *Library) read(ctx context.Context, c Copy, also ...io.Writer) (address.Hash, error) {
	if err := c.servable(); err != nil {
		return address.Hash{}, err
	}
	reader, err := c.open(ctx, 0, c.Object.Size)
	if err != nil {
		return address.Hash{}, err
	}
	defer reader.Close()
	hash := sha256.New()
	if _, err := reader.WriteTo(io.MultiWriter(append(also, hash)...)); err != nil {
		return address.Hash{}, err
	}
	sum := address.Hash(hash.Sum(nil))
	if bytes.Equal(sum[:], c.Object.SHA256) {
		return sum, nil
	}
	v := c.version()
	if err := l.copies.Put(ctx, sum.String()+"/"+v.key(), v); err != nil {
		return address.Hash{}, err
	}
	return sum, l.hashes.Put(ctx, v.key(), sum)
}
