package node

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/p2cstore/p2cstore/p2p"
)

func (n *Node) peerNotes(kind string) (map[string]p2p.Peer, error) {
	records := map[string]p2p.Peer{}
	for name, note := range n.store.Notes(kind) {
		var record p2p.Peer
		if err := json.Unmarshal(note, &record); err != nil {
			return nil, fmt.Errorf("read the record of the peer %s: %w", name, err)
		}
		records[name] = record
	}
	return records, nil
}

// notedPeers returns the first ids of the lenders in the log, and all its peers.
func (n *Node) notedPeers() (lenders map[string]bool, all []p2p.Peer, err error) {
	lenders = map[string]bool{}
	for _, kind := range []string{peerKind, friendKind} {
		records, err := n.peerNotes(kind)
		if err != nil {
			return nil, nil, err
		}
		for name, record := range records {
			lenders[name], all = lenders[name] || kind == peerKind, append(all, record)
		}
	}
	return lenders, all, nil
}

// restorePeers gives the network what only the log knows: a peer, or the terms
// on which it was admitted. It is called with n.mu held.
func (n *Node) restorePeers(records []p2p.Peer) error {
	known := n.network.Peers()
	for _, record := range records {
		// The network's own record is the newer one.
		if slices.ContainsFunc(known, func(p p2p.PeerStatus) bool {
			return p.FirstID == record.FirstID && standing(p.Peer) >= standing(record)
		}) {
			continue
		}
		if err := n.network.AddPeer(record); err != nil {
			return fmt.Errorf("add the peer %s: %w", record.Name, err)
		}
	}
	return nil
}

// standing ranks the admissions that outlast a change of settings.
func standing(p p2p.Peer) int {
	switch {
	case p.Trusted && !p.Listed:
		return 2
	case p.Barter:
		return 1
	}
	return 0
}

// notePeers records the lenders and those whom the user admitted, and drops the removed.
func (n *Node) notePeers(ctx context.Context, network *p2p.Node) error {
	removals, err := n.followRemovals(ctx, network)
	if err != nil {
		return err
	}
	for _, peer := range network.Peers() {
		kind := peerKind
		if _, lent := n.store.Note(peerKind, peer.FirstID); !peer.Lends && !lent {
			if kind = friendKind; standing(peer.Peer) == 0 || peer.Owner == n.Owner() {
				continue
			}
		}
		if err := offerNote(ctx, n, kind, peer.FirstID, peer.Peer); err != nil {
			return err
		}
	}
	for _, kind := range []string{peerKind, friendKind} {
		records, err := n.peerNotes(kind)
		for name, record := range records {
			_, lends := n.store.Note(peerKind, name)
			// In a fleet, another gateway may have admitted it again.
			removed := network.IsRemoved(record) && (!n.settings.Index.Shared() || slices.ContainsFunc(removals, func(r removal) bool { return r.covers(record) }))
			if err == nil && (removed || kind == friendKind && lends) {
				err = n.store.UpdateNote(ctx, kind, name, func([]byte) ([]byte, error) { return nil, nil })
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}
