package content

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"mime"
	"net/http"
	"path"

	"golang.org/x/sync/errgroup"

	"github.com/p2cstore/p2cstore/gateway/internal/content/unixfs"
	"github.com/p2cstore/p2cstore/internal/address"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	// writers is how many records are written at once, so that they share commits.
	writers     = 64
	sniffLength = 512
	anyType     = "application/octet-stream"
)

// A claim is one reason why a node is public: someone has published it, or a
// folder above it. A node with no claim is not public.
type claim struct {
	// Within is where copies may be looked for. Looking further would tell a
	// limited key what other safes hold.
	Within scope `json:"within,omitzero"`
	// Safe had a copy when the claim was made.
	Safe string `json:"safe,omitempty"`
	Type string `json:"type,omitempty"`
	// Root says that the node is the one that was pinned.
	Root bool `json:"root,omitempty"`
}

// holder names a pin, and ends the keys of its claims.
func holder(by scope, root address.Address) string { return by.id() + "/" + root.Key() }

// A Publication is a published file, and the CIDs that Kubo would give it.
type Publication struct {
	SHA256 address.Hash
	V0, V1 string
}

// Publish lets anyone read a file by its hash or its CIDs. It reads the file once.
func (l *Library) Publish(ctx context.Context, c Copy) (Publication, error) {
	var start firstBytes
	old, current := unixfs.NewFile(unixfs.Default(false)), unixfs.NewFile(unixfs.Default(true))
	sum, err := l.read(ctx, c, old, current, &start)
	if err != nil {
		return Publication{}, err
	}
	node, v0, v1 := Node{File: sum}, address.OfCID(old.Root().CID), address.OfCID(current.Root().CID)
	if err := errors.Join(l.remember(ctx, v0, node), l.remember(ctx, v1, node)); err != nil {
		return Publication{}, err
	}
	pin := holder(scope{}, v1)
	if err := l.pins.Put(ctx, pin, v1.String()); err != nil {
		return Publication{}, err
	}
	err = l.claims.Put(ctx, node.key()+"/"+pin, claim{Safe: c.In.Name(), Type: typeOf(c.Object, start), Root: true})
	return Publication{sum, v0.String(), v1.String()}, err
}

// Unpublish ends every claim on a node, whoever made it, and says whether there
// was one. What a folder holds stays public only if it was also published otherwise.
func (l *Library) Unpublish(ctx context.Context, node Node) (ended bool, _ error) {
	for row, err := range l.claims.Scan(ctx, node.key()+"/", "") {
		if err == nil {
			_, err = l.withdraw(ctx, node, row.Key)
		}
		if err == nil && row.Value.Root {
			_, err = l.pins.Delete(ctx, row.Key)
		}
		if err != nil {
			return ended, err
		}
		ended = true
	}
	return ended, nil
}

// IsPublished says whether a stranger can read a node now.
func (l *Library) IsPublished(ctx context.Context, node Node) (bool, error) {
	if node.IsFolder() {
		rows, err := l.claims.Rows(ctx, node.key()+"/", "", 1)
		return len(rows) > 0, err
	}
	for _, err := range l.published(ctx, node.File) {
		return err == nil, err
	}
	return false, nil
}

// A source is a copy that may be served, and as what type.
type source struct {
	Copy
	mediaType string
}

// published yields the sources of a public file, and none of any other.
func (l *Library) published(ctx context.Context, sum address.Hash) iter.Seq2[source, error] {
	return func(yield func(source, error) bool) {
		var searched *scope // The claims of a scope come together.
		for row, err := range l.claims.Scan(ctx, sum.String()+"/", "") {
			if err != nil {
				yield(source{}, err)
				return
			}
			if searched != nil && *searched == row.Value.Within {
				continue
			}
			searched = &row.Value.Within
			for found, err := range l.copiesOf(ctx, sum, row.Value.Within, row.Value.Safe) {
				if !yield(source{found, row.Value.Type}, err) {
					return
				}
			}
		}
	}
}

// A claims is what one pin makes public.
type claims map[Node]claim

// stake publishes nodes for a pin. The root comes first, since pin/rm and
// unpublish find the rest from there, even after a crash.
func (l *Library) stake(ctx context.Context, pin string, root Node, all claims) error {
	put := func(ctx context.Context, node Node) error {
		return l.claims.Change(ctx, node.key()+"/"+pin, func(old claim, found bool) (claim, error) {
			wanted := all[node]
			if found && old.Within == (scope{}) && !node.IsFolder() {
				return old, nil // The owner's claim reaches further.
			}
			wanted.Root = node == root
			return wanted, nil
		})
	}
	if err := put(ctx, root); err != nil {
		return err
	}
	group, ctx := together(ctx)
	for node := range all {
		group.Go(func() error { return put(ctx, node) })
	}
	return group.Wait()
}

// withdraw ends a pin's claims below a node and then on the node, and says whether it had that one.
func (l *Library) withdraw(ctx context.Context, top Node, pin string) (bool, error) {
	group, walking := together(ctx)
	err := l.walk(walking, top, func(node Node) error {
		if node != top {
			group.Go(func() error {
				_, err := l.claims.Delete(walking, node.key()+"/"+pin)
				return err
			})
		}
		return nil
	})
	if err := cmp.Or(group.Wait(), err); err != nil {
		return false, err
	}
	return l.claims.Delete(ctx, top.key()+"/"+pin)
}

func together(ctx context.Context) (*errgroup.Group, context.Context) {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(writers)
	return group, ctx
}

// firstBytes keeps enough of a file to guess its type.
type firstBytes []byte

func (b *firstBytes) Write(p []byte) (int, error) {
	*b = append(*b, p[:min(len(p), sniffLength-len(*b))]...)
	return len(p), nil
}

// typeOf believes the uploader, then the name, then the first bytes if there are any.
func typeOf(object safe.Object, start firstBytes) string {
	if given := object.Headers[contentType]; given != "" && given != anyType && given != "binary/octet-stream" {
		return given
	}
	if byName := mime.TypeByExtension(path.Ext(object.Name)); byName != "" || len(start) == 0 {
		return cmp.Or(byName, anyType)
	}
	return http.DetectContentType(start)
}
