package content

import (
	"cmp"
	"context"
	"crypto/rand"
	"iter"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/internal/address"
)

const (
	// referenceLength characters of base32 hold 100 random bits.
	referenceLength = 20
	referencesPage  = 1000
)

// A Reference lets whoever has its ID read one file, published or not, for a time.
type Reference struct {
	ID      string       `json:"id"`
	SHA256  address.Hash `json:"sha256"`
	Safe    string       `json:"safe"`
	Name    string       `json:"name"`
	Type    string       `json:"content_type"`
	Expires time.Time    `json:"expires"`
}

// referenceKey keeps the time of a look-up from telling how near a guess was.
func referenceKey(id string) string { return digest(strings.ToLower(id)) }

// Refer makes a reference to a copy's bytes, which lasts for life.
func (l *Library) Refer(ctx context.Context, c Copy, life time.Duration) (Reference, error) {
	sum, err := l.HashOf(ctx, c)
	if err != nil {
		return Reference{}, err
	}
	made := Reference{
		ID: strings.ToLower(rand.Text()[:referenceLength]), SHA256: sum,
		Safe: c.In.Name(), Name: c.Object.Name, Type: typeOf(c.Object, nil), Expires: l.now().Add(life).UTC(),
	}
	return made, l.references.PutUntil(ctx, referenceKey(made.ID), made, made.Expires)
}

// Revoke ends a reference.
func (l *Library) Revoke(ctx context.Context, id string) error {
	if found, err := l.references.Delete(ctx, referenceKey(id)); err != nil || !found {
		return cmp.Or(err, ErrNotFound)
	}
	return nil
}

// References returns a page of the live references, from behind the one whose ID is after.
// The page after the last is empty.
func (l *Library) References(ctx context.Context, after string) ([]Reference, error) {
	if after != "" {
		after = referenceKey(after)
	}
	var page []Reference
	for row, err := range l.references.Scan(ctx, "", after) {
		if err != nil || len(page) == referencesPage {
			return page, err
		}
		if row.Value.Expires.After(l.now()) {
			page = append(page, row.Value)
		}
	}
	return page, nil
}

// referred yields the sources of a live reference, and none of any other.
func (l *Library) referred(ctx context.Context, id string) iter.Seq2[source, error] {
	return func(yield func(source, error) bool) {
		reference, found, err := l.references.Get(ctx, referenceKey(id))
		if err != nil {
			yield(source{}, err)
		}
		if !found || !reference.Expires.After(l.now()) {
			return
		}
		for found, err := range l.copiesOf(ctx, reference.SHA256, scope{}, reference.Safe) {
			if !yield(source{found, reference.Type}, err) {
				return
			}
		}
	}
}
