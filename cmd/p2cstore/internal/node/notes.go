package node

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/p2cstore/p2cstore/p2p"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	noteRetry = 5 * time.Second
	// fleetNotes is how soon a gateway acts on the peers that another has admitted or removed.
	fleetNotes = time.Second
)

// keepNote writes to the log only if the note has changed.
func keepNote[T any](ctx context.Context, store *safe.Store, kind, name string, value T) error {
	note, err := json.Marshal(value)
	if old, _ := store.Note(kind, name); err != nil || bytes.Equal(old, note) {
		return err
	}
	if err := store.UpdateNote(ctx, kind, name, func([]byte) ([]byte, error) { return note, nil }); err != nil {
		return fmt.Errorf("record the %s %s: %w", kind, name, err)
	}
	return nil
}

// offerNote is keepNote for what gateways may see differently. Each logs only a
// change in its own view, or they would overwrite each other for ever.
func offerNote[T any](ctx context.Context, n *Node, kind, name string, value T) error {
	note, err := json.Marshal(value)
	key := [2]string{kind, name}
	if _, logged := n.store.Note(kind, name); err != nil || logged && n.noted[key] == string(note) {
		return err
	}
	if err = keepNote(ctx, n.store, kind, name, value); err == nil {
		n.noted[key] = string(note)
	}
	return err
}

// saveNotes puts in the log what recover needs: the peers, the code and the index.
func (n *Node) saveNotes(ctx context.Context) error {
	if n.store == nil {
		return nil
	}
	n.noting.Lock()
	defer n.noting.Unlock()
	if network := n.currentNetwork(); network != nil {
		if err := n.notePeers(ctx, network); err != nil {
			return err
		}
	}
	return errors.Join(n.noteCode(ctx), n.noteIndex(ctx))
}

// tryNotes is saveNotes for work that must go on while the log cannot be
// written. The next command, or tendNotes, tries again.
func (n *Node) tryNotes(ctx context.Context) {
	if err := n.saveNotes(ctx); err != nil {
		n.logger.Debug("something that recover needs is not in the log yet", "error", err)
	}
}

// tendNotes takes on lenders as they come, and retries until ctx ends.
func (n *Node) tendNotes(ctx context.Context) {
	every := noteRetry
	if n.settings.Index.Shared() {
		every = fleetNotes
	}
	for failing := false; ; {
		var err error
		if n.store != nil {
			err = errors.Join(n.catchUp(ctx, false), n.saveNotes(ctx))
		}
		if err != nil && !failing && ctx.Err() == nil {
			n.logger.Warn("something that recover needs is not in the log yet; trying again", "error", err)
		}
		failing = err != nil
		select {
		case <-ctx.Done():
			return
		case <-n.peersChanged:
		case <-time.After(every):
			n.bootstrap(ctx)
		}
	}
}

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
