package p2p

import (
	"cmp"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base32"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/p2p/internal/ticket"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	maxAnnounced = 2 * (ticket.MaxEndpoints + ticket.MaxRelays)
	// maxAddrs leaves room for a few given addresses beside those announced.
	maxAddrs = maxAnnounced + 4
	maxAlias = 32
)

// A Peer is the record of another node. It holds no secret, and is all that a
// new node of the same owner needs to reach that peer's blobs.
type Peer struct {
	// ID is the libp2p peer id.
	ID string `json:"id"`
	// FirstID is the id under which the peer was first known. It outlasts a new node key.
	FirstID string `json:"first_id"`
	// Name, such as "peer-k3xwq2ab", is derived from FirstID.
	Name string `json:"name"`
	// Alias is what the peer calls itself. It is printable, and proves nothing.
	Alias string `json:"alias,omitempty"`
	// Addrs are multiaddresses that end in /p2p/ID. Each suits Bootstrap.
	Addrs []string `json:"addrs"`
	// Lends is whether the peer offers space.
	Lends bool `json:"lends"`
	// Owner is the Ed25519 key of the peer's owner, in hex.
	Owner string `json:"owner"`
	// Trusted is whether that owner may use this node for free. Bootstrap alone
	// does not make it so.
	Trusted bool `json:"trusted"`
	// Listed means that the trust lasts only while the allowlist names the peer.
	Listed bool `json:"listed,omitempty"`
	// Barter means that the user has admitted that owner without trust.
	Barter bool `json:"barter,omitempty"`
}

// A PeerStatus is a Peer, and whether it is connected and last answered.
type PeerStatus struct {
	Peer
	Online bool `json:"online"`
	// Path is "lan", "direct" or "relay", or empty while the peer is offline.
	Path string `json:"path"`
}

func newPeer(id peer.ID, known peerState, trusted bool) Peer {
	first := cmp.Or(known.First, id)
	p := Peer{
		ID: id.String(), FirstID: first.String(), Name: nameOf(first), Alias: known.Alias,
		Addrs: []string{}, Lends: known.Lends, Owner: known.Owner, Trusted: trusted,
	}
	for _, addr := range known.Addrs {
		p.Addrs = append(p.Addrs, addr+"/p2p/"+p.ID)
	}
	return p
}

func nameOf(id peer.ID) string {
	sum := sha256.Sum256([]byte(id))
	return "peer-" + strings.ToLower(base32.StdEncoding.EncodeToString(sum[:5]))
}

func (n *Node) nameOf(id peer.ID) string {
	return nameOf(cmp.Or(n.snapshot().Peers[id.String()].First, id))
}

func (n *Node) record(s state, id peer.ID) Peer {
	known := s.Peers[id.String()]
	p := newPeer(id, known, n.trusts(s, known.Owner))
	p.Listed, p.Barter = p.Trusted && p.Owner != n.owner && !s.Owners[p.Owner], s.Barter[p.Owner] == byUser
	return p
}

func (n *Node) records() map[peer.ID]Peer {
	s, records := n.snapshot(), map[peer.ID]Peer{}
	for text := range s.Peers {
		id, _ := peer.Decode(text) // loadState has checked it.
		records[id] = n.record(s, id)
	}
	return records
}

// Peers returns the known peers by name, at once. Right after Start they are
// not online yet; CheckPeers waits to find out.
func (n *Node) Peers() []PeerStatus {
	peers := []PeerStatus{}
	for id, record := range n.records() {
		status := PeerStatus{Peer: record}
		if n.isOnline(id) {
			status.Path = string(n.host.Path(id))
			status.Online = status.Path != ""
		}
		peers = append(peers, status)
	}
	slices.SortFunc(peers, func(a, b PeerStatus) int { return cmp.Compare(a.Name, b.Name) })
	return peers
}

// AddPeer makes a peer known from its record, without waiting to reach it, and
// admits its owner if the record says so. Give it only records that this owner
// kept. Adding a known or removed peer, or this node itself, is harmless.
func (n *Node) AddPeer(record Peer) error {
	id, err := peer.Decode(record.ID)
	if err != nil {
		return fmt.Errorf("%.80q is not a peer id", record.ID)
	}
	owner, err := hex.DecodeString(record.Owner)
	if err != nil || len(owner) != ed25519.PublicKeySize && (record.Owner != "" || record.Trusted) {
		return fmt.Errorf("the record of %s has no valid owner", nameOf(id))
	}
	var addrs []string
	for _, text := range record.Addrs {
		addr, ok := transport.ParseAddress(strings.TrimSuffix(text, "/p2p/"+record.ID))
		if !ok {
			return fmt.Errorf("the record of %s has a bad address: %.120q", nameOf(id), text)
		}
		addrs = append(addrs, addr.Text)
	}
	first, err := peer.Decode(cmp.Or(record.FirstID, record.ID))
	if err != nil {
		return fmt.Errorf("%.80q is not a peer id", record.FirstID)
	}
	record.Owner = hex.EncodeToString(owner)
	if id == n.host.ID() || slices.Contains(n.former, id) {
		return nil
	}
	defer n.startKeepers()
	return n.update(func(s *state) error {
		if s.isRemoved(record.ID, record.Owner) {
			return nil
		}
		if record.Trusted && !record.Listed && record.Owner != n.owner {
			s.Owners[record.Owner] = true
			delete(s.Barter, record.Owner)
		} else if record.Barter && !s.Owners[record.Owner] {
			s.Barter[record.Owner] = byUser
		}
		at := cmp.Or(s.successor(id, record.Owner), s.current(first))
		known, seen := s.Peers[at.String()]
		if !seen {
			at = id
			known, seen = s.Peers[at.String()]
		}
		if first != at {
			known.First = cmp.Or(known.First, first)
		}
		// What a peer says itself is newer than any record.
		if !seen || !n.isOnline(at) {
			known.Addrs = mergeAddrs(known.Addrs[:min(len(known.Addrs), maxAddrs/2)], addrs, known.Addrs)
			known.Lends = known.Lends || record.Lends
			known.Alias = cmp.Or(known.Alias, wire.Printable(record.Alias, maxAlias))
		}
		known.Owner = cmp.Or(known.Owner, record.Owner)
		s.Peers[at.String()] = known
		return nil
	})
}

// Remove forgets a peer and refuses it from then on, in every mode of admission,
// until it takes part in a new ticket. Since an owner can make itself new nodes,
// the owner and all its nodes go too, unless nodeOnly is set or it is our own.
//
// Of a node that is not known, the ID is enough. If it is one of this owner's,
// our peers refuse it too, for good, once they have heard from us.
func (n *Node) Remove(p Peer, nodeOnly bool) error {
	if id, err := peer.Decode(p.ID); err != nil || id == n.host.ID() {
		return fmt.Errorf("%.80q is not the id of another node", p.ID)
	}
	gone := n.Removal(p, nodeOnly)
	err := n.update(func(s *state) error {
		owner := p.Owner
		if nodeOnly || owner == n.owner || owner == "" {
			owner = ""
		} else {
			s.Removed[owner] = owner
			delete(s.Owners, owner)
			delete(s.Barter, owner)
			maps.DeleteFunc(s.Invites, func(_ string, i invite) bool { return i.UsedBy == owner })
		}
		s.Removed[p.ID] = owner
		for _, p := range gone {
			for _, former := range s.Peers[p.ID].Former {
				// These ids are its owner's word, and may be anyone's, even ours.
				key := revocation(p.Owner, former)
				if p.Owner == n.owner {
					key = former.String()
				}
				if _, other := s.Peers[former.String()]; !other && former != n.host.ID() {
					s.Removed[key] = owner
				}
			}
			s.Removed[p.ID], s.Removed[p.FirstID] = owner, owner
			delete(s.Peers, p.ID)
		}
		return nil
	})
	for _, p := range gone {
		id, _ := peer.Decode(p.ID) // It is one of our own records.
		n.host.Disconnect(id)
	}
	return err
}

// Removal returns the peers that Remove would forget.
func (n *Node) Removal(p Peer, nodeOnly bool) []Peer {
	var gone []Peer
	for _, other := range n.Peers() {
		if other.ID == p.ID || !nodeOnly && other.Owner == p.Owner && p.Owner != n.owner && p.Owner != "" {
			gone = append(gone, other.Peer)
		}
	}
	return gone
}

// IsRemoved reports whether a record's node or owner is refused.
func (n *Node) IsRemoved(p Peer) bool { return n.snapshot().isRemoved(p.ID, p.Owner) }

// mergeAddrs joins lists in order, without repeats, up to maxAddrs.
func mergeAddrs(lists ...[]string) []string {
	var merged []string
	for _, addr := range slices.Concat(lists...) {
		if len(merged) < maxAddrs && !slices.Contains(merged, addr) {
			merged = append(merged, addr)
		}
	}
	return merged
}
