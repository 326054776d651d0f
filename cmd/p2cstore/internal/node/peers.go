package node

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	libp2p "github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/p2p"
	"github.com/p2cstore/p2cstore/replica"
)

const (
	// peerKind is the kind of both a lender's note and its backend.
	peerKind = "peer"
	// friendKind is the kind of note for an admitted peer that lends nothing.
	friendKind   = "friend"
	joinPatience = 20 * time.Second
)

// ErrNoAddress is the answer to an invitation from a node that nobody can dial.
var ErrNoAddress = &api.Error{
	Status:  http.StatusBadRequest,
	Message: "a peer could not reach this node; run it with `p2cstore serve --p2p HOST:PORT`, then invite again",
}

// catchUp attaches every lender and reads the logs, which may name more. Unless
// always is set, it reads them only if there is a new lender.
func (n *Node) catchUp(ctx context.Context, always bool) error {
	n.catchingUp.Lock()
	defer n.catchingUp.Unlock()
	for ; ; always = false {
		added, err := n.attachLenders(ctx)
		if err != nil {
			return err
		}
		if !added && !always {
			return nil
		}
		if err := n.store.Sync(ctx); err != nil {
			return fmt.Errorf("read the logs on the backends: %w", err)
		}
	}
}

// attachLenders makes a backend of each lender that the notes or the network know.
func (n *Node) attachLenders(ctx context.Context) (added bool, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	lenders, records, err := n.notedPeers()
	if err != nil {
		return false, err
	}
	if n.network == nil {
		if len(records) == 0 {
			return false, nil
		}
		if err := n.startNetwork(ctx); err != nil {
			return false, err
		}
	}
	if err := n.restorePeers(records); err != nil {
		return false, err
	}
	for _, peer := range n.network.Peers() {
		if n.attached[peer.FirstID] || n.attached[peer.ID] || !peer.Lends && !lenders[peer.FirstID] {
			continue
		}
		n.store.Attach(replica.BackendSpec{
			Name: peer.Name, Kind: replica.KindPeer, Location: peer.FirstID, Domain: n.domainOf(peer.Peer),
			Driver: n.harden(n.network.Backend(peer.Peer), backends.Limits{}),
		})
		n.attached[peer.FirstID], added = true, true
	}
	return added, nil
}

// domainOf makes one failure domain of all the nodes of another owner, who can
// switch them off together.
func (n *Node) domainOf(peer p2p.Peer) string {
	if peer.Owner == "" || peer.Owner == n.Owner() {
		return ""
	}
	return fmt.Sprintf("owner-%.16s", peer.Owner)
}

// Owner implements api.Node.
func (n *Node) Owner() string { return n.key.ID().String() }

// Invite implements api.Node.
func (n *Node) Invite(_ context.Context, invitation api.Invitation) (string, error) {
	network := n.currentNetwork()
	if network == nil {
		return "", ErrNoAddress
	}
	if invitation.Barter {
		return network.InviteToBarter(invitation.ValidFor)
	}
	return network.Invite(invitation.ValidFor)
}

// Peers implements api.Node. A lender that it lists is in use as a backend.
func (n *Node) Peers(ctx context.Context) ([]api.Peer, error) {
	network := n.currentNetwork()
	if network == nil {
		return nil, nil
	}
	var peers []api.Peer
	for _, peer := range network.CheckPeers(ctx) {
		peers = append(peers, describePeer(peer))
	}
	if n.store == nil {
		return peers, nil
	}
	err := n.catchUp(ctx, false)
	n.tryNotesInPassing(ctx)
	return peers, err
}

// Addresses returns where peers reach this node, or nothing if it only dials.
func (n *Node) Addresses() []string {
	if n.settings.P2P == config.Off {
		return []string{}
	}
	return n.currentNetwork().Self().Addrs
}

// PeerName returns what others call a node that is on the peer network.
func (n *Node) PeerName() string { return n.currentNetwork().Self().Name }

func describePeer(p p2p.PeerStatus) api.Peer {
	return api.Peer{
		ID: p.ID, Name: p.Name, Alias: p.Alias, Owner: p.Owner, Online: p.Online, Path: p.Path,
		Lends: p.Lends, Trusted: p.Trusted, Addrs: p.Addrs,
	}
}

// RemovePeer implements api.Node. An alias names no peer, since any can take any.
func (n *Node) RemovePeer(ctx context.Context, removal api.Removal) ([]api.Peer, error) {
	network, wanted := n.currentNetwork(), strings.TrimSpace(removal.Peer)
	var matches []p2p.PeerStatus
	if network != nil {
		matches = slices.DeleteFunc(network.Peers(), func(p p2p.PeerStatus) bool { return p.ID != wanted && !strings.EqualFold(p.Name, wanted) })
	}
	if _, err := libp2p.Decode(wanted); err == nil && len(matches) == 0 && network != nil && removal.NodeOnly {
		matches = []p2p.PeerStatus{{Peer: p2p.Peer{ID: wanted, Name: wanted}}} // Such as a lost gateway.
	}
	if len(matches) == 0 {
		return nil, api.Refuse(http.StatusNotFound, "there is no peer %.80q; `p2cstore peers` shows the names, and an unknown node takes its id and --node-only", wanted)
	} else if len(matches) > 1 {
		return nil, api.Refuse(http.StatusConflict, "several peers have that name; give an id from `p2cstore peers --json`")
	}
	gone := network.Removal(matches[0].Peer, removal.NodeOnly)
	if !removal.Force {
		if err := n.checkDrained(ctx, gone); err != nil {
			return nil, err
		}
	}
	if err := network.Remove(matches[0].Peer, removal.NodeOnly); err != nil {
		return nil, err
	}
	if err := n.noteRemoval(ctx, network, matches[0].Peer, removal.NodeOnly); err != nil {
		return nil, err
	}
	n.tryNotes(ctx)
	if len(gone) == 0 {
		gone = append(gone, matches[0].Peer)
	}
	network.CheckPeers(ctx) // It passes a revocation on.
	var removed []api.Peer
	for _, peer := range gone {
		removed = append(removed, describePeer(p2p.PeerStatus{Peer: peer}))
	}
	return removed, nil
}

// checkDrained refuses to cut off a backend that may hold shards or a log.
func (n *Node) checkDrained(ctx context.Context, peers []p2p.Peer) error {
	if n.store == nil {
		if n.settings.Home.HasIndex() && slices.ContainsFunc(peers, func(p p2p.Peer) bool { return p.Lends }) {
			return api.Refuse(http.StatusConflict, "the peer may hold shards of this home's files; stop `lend` and try again, or pass --force")
		}
		return nil
	}
	status, err := n.store.Status(ctx)
	if err != nil {
		return err
	}
	for _, backend := range status.Backends {
		if backend.Kind == replica.KindPeer && backend.ID != "" && !backend.Drained &&
			slices.ContainsFunc(peers, func(p p2p.Peer) bool { return backend.Location == p.FirstID || backend.Location == p.ID }) {
			return api.Refuse(http.StatusConflict,
				"%s is in use as a backend; move its shards with `p2cstore backend drain %[1]s` first, or cut it off now with --force", backend.Name)
		}
	}
	return nil
}
