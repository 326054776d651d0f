package node

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/p2cstore/p2cstore/p2p"
)

const removalKind = "removed-peer"

// A removal tells each gateway of a fleet to refuse a peer, since each is a node of its own.
type removal struct {
	Peer     p2p.Peer `json:"peer"`
	NodeOnly bool     `json:"node_only,omitempty"`
	// DoneBy are the gateways that have. If one of them admits the peer, a new ticket has undone it.
	DoneBy []string `json:"done_by"`
}

func (n *Node) noteRemoval(ctx context.Context, network *p2p.Node, peer p2p.Peer, nodeOnly bool) error {
	if n.store == nil || !n.settings.Index.Shared() {
		return nil
	}
	if err := keepNote(ctx, n.store, removalKind, peer.ID, removal{peer, nodeOnly, []string{network.Self().Name}}); err != nil {
		return fmt.Errorf("this gateway refuses the peer, but the others were not told; run `p2cstore peers rm` at each: %w", err)
	}
	return nil
}

// followRemovals refuses the peers that other gateways have removed, and returns the removals in force.
func (n *Node) followRemovals(ctx context.Context, network *p2p.Node) (standing []removal, _ error) {
	me := network.Self().Name
	var unrecorded []string
	for name, note := range n.store.Notes(removalKind) {
		var r removal
		if err := json.Unmarshal(note, &r); err != nil {
			return nil, fmt.Errorf("read the removal of the peer %s: %w", name, err)
		}
		switch done := slices.Contains(r.DoneBy, me); {
		case r.Peer.ID == network.Self().ID:
		case !done:
			if err := network.Remove(r.Peer, r.NodeOnly); err != nil {
				return nil, err
			}
			standing, unrecorded = append(standing, r), append(unrecorded, name)
		case network.IsRemoved(r.Peer):
			standing = append(standing, r)
		default:
			unrecorded = append(unrecorded, name)
		}
	}
	if !n.serving.Load() {
		return standing, nil
	}
	// Afterwards, so that a log that cannot be written delays no refusal.
	for _, name := range unrecorded {
		if err := n.store.UpdateNote(ctx, removalKind, name, func(old []byte) ([]byte, error) { return carriedOut(old, me, network) }); err != nil {
			return nil, err
		}
	}
	return standing, nil
}

// carriedOut returns a removal's note with this gateway's word on it, or nil if it was undone here.
func carriedOut(note []byte, me string, network *p2p.Node) ([]byte, error) {
	var r removal
	if note == nil {
		return nil, nil
	}
	if err := json.Unmarshal(note, &r); err != nil {
		return nil, err
	}
	switch done, refused := slices.Contains(r.DoneBy, me), network.IsRemoved(r.Peer); {
	case done && !refused:
		return nil, nil
	case !done && refused:
		r.DoneBy = append(r.DoneBy, me)
	}
	return json.Marshal(r)
}

func (r removal) covers(p p2p.Peer) bool {
	return r.Peer.FirstID == p.FirstID || r.Peer.ID == p.ID || !r.NodeOnly && r.Peer.Owner == p.Owner
}
