package content

import (
	"cmp"
	"context"
	"net/http"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/p2cstore/p2cstore/gateway/internal/content/unixfs"
	"github.com/p2cstore/p2cstore/internal/address"
)

// The limits of one add, whose tree is held in memory.
const (
	maxItems      = 25_000
	maxDepth      = address.MaxDepth
	maxPathLength = 900
)

// An item is a file or a folder that is being added.
type item struct {
	path     string
	children []*item          // in the order of their arrival
	byName   map[string]*item // nil for a file

	root  unixfs.Node
	node  Node
	claim claim
}

func (i *item) isFolder() bool { return i.byName != nil }

func (i *item) name() string { return i.path[strings.LastIndex(i.path, "/")+1:] }

func (i *item) address() address.Address { return address.OfCID(i.root.CID) }

// A tree is what one add has received. The zero value is empty.
type tree struct {
	top   item
	items int
}

// place makes the item at a path, and the folders above it.
func (t *tree) place(path string, folder bool) (*item, error) {
	names := strings.Split(path, "/")
	if len(path) > maxPathLength || len(names) >= maxDepth || !utf8.ValidString(path) {
		return nil, refuse(http.StatusBadRequest, "the path %.60q must be UTF-8, with at most %d bytes and %d levels", path, maxPathLength, maxDepth-1)
	}
	if t.top.byName == nil {
		t.top.byName = map[string]*item{}
	}
	at := &t.top
	for depth, name := range names {
		wantFolder := folder || depth < len(names)-1
		next := at.byName[name]
		switch {
		case next != nil && next.isFolder() && wantFolder:
			at = next
			continue
		// Outside any folder, files may share a name or have none.
		case next != nil && (depth > 0 || wantFolder || next.isFolder()):
			return nil, refuse(http.StatusBadRequest, "%q is in the request twice", next.path)
		case t.items == maxItems:
			return nil, refuse(http.StatusRequestEntityTooLarge, "one add takes at most %d files and folders", maxItems)
		}
		next = &item{path: strings.Join(names[:depth+1], "/")}
		if wantFolder {
			next.byName = map[string]*item{}
		}
		t.items++
		at.children, at.byName[name], at = append(at.children, next), next, next
	}
	return at, nil
}

// finish gives the folders their CIDs, and returns the items to pin.
func (t *tree) finish(profile unixfs.Profile, wrap bool) ([]*item, error) {
	roots := t.top.children
	if len(roots) == 0 {
		return nil, refuse(http.StatusBadRequest, "the body has no file")
	}
	if wrap {
		roots = []*item{&t.top}
	}
	for _, root := range roots {
		for _, i := range root.all() {
			if err := i.finish(profile); err != nil {
				return nil, err
			}
		}
	}
	return roots, nil
}

func (i *item) finish(profile unixfs.Profile) (err error) {
	if !i.isFolder() {
		return nil
	}
	links, taken := make([]unixfs.Link, len(i.children)), map[string]bool{}
	for n, child := range i.children {
		// Kubo names a nameless file by its CID.
		child.path = cmp.Or(child.path, child.address().String())
		if links[n] = (unixfs.Link{Name: child.name(), Node: child.root}); taken[child.name()] {
			return refuse(http.StatusBadRequest, "%q is in the request twice", child.path)
		}
		taken[child.name()] = true
	}
	if i.root, err = unixfs.Folder(profile, links); err != nil {
		return refuse(http.StatusBadRequest, "%v", err)
	}
	i.node = Node{Folder: i.address().Key()}
	return nil
}

// all returns the files under an item and then its folders, each after what it holds.
func (i *item) all() []*item {
	var files, folders []*item
	var visit func(*item)
	visit = func(at *item) {
		for _, child := range at.children {
			visit(child)
		}
		if at.isFolder() {
			folders = append(folders, at)
		} else {
			files = append(files, at)
		}
	}
	visit(i)
	return append(files, folders...)
}

// added is a line of add's answer.
type added struct{ Name, Hash, Size string }

func (i *item) events() (events []added) {
	for _, each := range i.all() {
		event := added{each.path, each.address().String(), strconv.FormatUint(each.root.Total, 10)}
		if !each.isFolder() {
			event.Name = cmp.Or(event.Name, event.Hash)
		}
		events = append(events, event)
	}
	return events
}

// publishTree records what was added, and publishes it. All entries are written
// before any CID, so that a folder which can be resolved is whole.
func (l *Library) publishTree(ctx context.Context, by caller, root *item, pinned bool) error {
	items, all := root.all(), claims{}
	entries, writing := together(ctx)
	for _, folder := range items {
		for _, child := range folder.children {
			entries.Go(func() error { return l.entries.Put(writing, folder.node.Folder+"/"+child.name(), child.node) })
		}
	}
	if err := entries.Wait(); err != nil {
		return err
	}
	nodes, writing := together(ctx)
	for _, i := range items {
		all[i.node] = i.claim
		nodes.Go(func() error { return l.remember(writing, i.address(), i.node) })
	}
	if err := nodes.Wait(); err != nil {
		return err
	}
	pin := holder(by.scope(), root.address())
	if pinned {
		if err := l.pins.Put(ctx, pin, root.address().String()); err != nil {
			return err
		}
	}
	return l.stake(ctx, pin, root.node, all)
}
