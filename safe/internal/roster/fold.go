package roster

import (
	"bytes"
	"cmp"
	"errors"
	"maps"
	"slices"
)

var errNoParent = errors.New("it follows an event that is on no mirror")

// Fold works out the state that a set of events leads to.
//
// The most senior member's next event goes first, behind all that it had seen.
// So whatever a removed member signs, however old the parents that it names,
// comes after the removal and is ignored, provided that the remover or any
// witness of the removal is senior to that member. Of two who remove each
// other, the senior stays.
func Fold(charter Charter, events []Event) *State {
	f := folder{State: newState(charter), byHash: map[Hash]*node{}}
	for _, e := range events {
		f.byHash[e.Hash] = &node{Event: e}
	}
	all := slices.SortedFunc(maps.Values(f.byHash), func(a, b *node) int { return bytes.Compare(a.Hash[:], b.Hash[:]) })
	var rooted []*node
	for _, n := range all {
		if f.depthOf(n) > 0 {
			rooted = append(rooted, n)
		} else {
			f.History = append(f.History, Step{n.Event, errNoParent})
		}
	}
	slices.SortStableFunc(rooted, func(a, b *node) int { return cmp.Compare(a.depth, b.depth) })
	f.settle(rooted)
	return f.State
}

type node struct {
	Event
	depth int // from 1; negative if an ancestor is missing
	done  bool
}

type folder struct {
	*State
	byHash map[Hash]*node
}

// depthOf ends, as a hash cannot be its own ancestor.
func (f *folder) depthOf(n *node) int {
	if n == nil {
		return -1
	}
	if n.depth == 0 {
		n.depth = 1
		for _, parent := range n.Parents {
			depth := f.depthOf(f.byHash[parent])
			if n.depth = max(n.depth, depth+1); depth < 0 {
				n.depth = -1
				break
			}
		}
	}
	return n.depth
}

// settle applies events that are sorted by depth, and have all their open ancestors among them.
func (f *folder) settle(pending []*node) {
	for len(pending) > 0 {
		next := pending[0]
		for _, n := range pending {
			if n.Author != next.Author && f.Senior(n.Author, next.Author) {
				next = n
			}
		}
		if seen := f.ancestors(next, func(n *node) bool { return !n.done }); len(seen) > 0 {
			f.settle(slices.DeleteFunc(slices.Clone(pending), func(n *node) bool { return !seen[n.Hash] }))
		}
		f.apply(next.Event, func(earlier Hash) bool {
			floor := f.byHash[earlier].depth
			return f.ancestors(next, func(n *node) bool { return n.depth >= floor })[earlier]
		})
		next.done = true
		pending = slices.DeleteFunc(pending, func(n *node) bool { return n.done })
	}
}

// ancestors goes back from an event for as long as follow accepts.
func (f *folder) ancestors(from *node, follow func(*node) bool) map[Hash]bool {
	seen := map[Hash]bool{}
	for stack := []*node{from}; len(stack) > 0; {
		n := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		for _, hash := range n.Parents {
			if parent := f.byHash[hash]; !seen[hash] && follow(parent) {
				seen[hash], stack = true, append(stack, parent)
			}
		}
	}
	return seen
}
