// Package content is the door for strangers: published files by hash or CID,
// Kubo's RPC for adding and pinning, mutable names, and opaque references.
//
// A Library keeps the records of all that in the store, and nothing in memory.
// Files stay the objects that they are.
package content

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/p2cstore/p2cstore/internal/address"
	"github.com/p2cstore/p2cstore/internal/records"
	"github.com/p2cstore/p2cstore/safe"
)

// Errors that a Library's methods wrap.
var (
	// ErrNotFound stands for what is not published as well as for what is not there.
	ErrNotFound = errors.New("not found")
	// ErrForeign refuses an object whose bytes another member could change under its hash.
	ErrForeign = errors.New("another member added it, so it is not served at the content address; add a copy of your own")
	// ErrCustomerKey refuses an object that the gateway cannot read by itself.
	ErrCustomerKey = errors.New("it is encrypted with a customer's key, so it is never served at the content address")
)

// A Node is what an address stands for: a file or a folder.
type Node struct {
	File address.Hash `json:"sha256,omitzero"`
	// Folder is a CID of version 1.
	Folder string `json:"folder,omitempty"`
}

// IsFolder tells a folder from a file.
func (n Node) IsFolder() bool { return n.Folder != "" }

// Path returns where the content address serves the node.
func (n Node) Path() string {
	if n.IsFolder() {
		return "/ipfs/" + n.Folder
	}
	return "/sha256/" + n.File.String()
}

func (n Node) key() string { return cmp.Or(n.Folder, n.File.String()) }

// A Library knows what is published. Any number of them may share a store.
type Library struct {
	store *safe.Store
	now   func() time.Time

	// These are facts, which stay true and publish nothing.
	nodes   records.Table[Node]         // CID
	entries records.Table[Node]         // FOLDER/NAME
	copies  records.Table[version]      // HASH/VERSION, of objects that were stored with no hash
	hashes  records.Table[address.Hash] // VERSION, of the same objects

	claims     records.Table[claim]     // NODE/SCOPE/ROOT
	pins       records.Table[string]    // SCOPE/ROOT, with the root as it was spelled
	references records.Table[Reference] // the digest of its id
}

// Open returns the library of a store.
func Open(store *safe.Store) *Library {
	return &Library{
		store: store, now: time.Now,
		nodes: records.Open[Node](store, "cid"), entries: records.Open[Node](store, "entry"),
		copies: records.Open[version](store, "copy"), hashes: records.Open[address.Hash](store, "hash"),
		claims: records.Open[claim](store, "public"), pins: records.Open[string](store, "pin"),
		references: records.Open[Reference](store, "ref"),
	}
}

// Resolve returns what a path stands for, whether or not that is published or still stored.
func (l *Library) Resolve(ctx context.Context, path address.Path) (Node, error) {
	if sum, ok := path.Root.Hash(); ok {
		return l.descend(ctx, Node{File: sum}, path.Below)
	}
	root, found, err := l.nodes.Get(ctx, path.Root.Key())
	if err != nil || !found {
		return Node{}, cmp.Or(err, ErrNotFound)
	}
	return l.descend(ctx, root, path.Below)
}

func (l *Library) descend(ctx context.Context, node Node, names []string) (Node, error) {
	for _, name := range names {
		if !node.IsFolder() {
			return Node{}, ErrNotFound
		}
		next, found, err := l.entries.Get(ctx, node.Folder+"/"+name)
		if err != nil || !found {
			return Node{}, cmp.Or(err, ErrNotFound)
		}
		node = next
	}
	return node, nil
}

// remember records what a CID stands for, unless the CID says so itself.
func (l *Library) remember(ctx context.Context, at address.Address, node Node) error {
	if _, plain := at.Hash(); plain {
		return nil
	}
	return l.nodes.Put(ctx, at.Key(), node)
}

// walk visits all that is below a node, and then the node.
func (l *Library) walk(ctx context.Context, node Node, visit func(Node) error) error {
	if node.IsFolder() {
		for entry, err := range l.entries.Scan(ctx, node.Folder+"/", "") {
			if err == nil {
				err = l.walk(ctx, entry.Value, visit)
			}
			if err != nil {
				return err
			}
		}
	}
	return visit(node)
}
