package p2p

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base32"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/p2p/internal/link"
	"github.com/p2cstore/p2cstore/p2p/internal/ticket"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	// maxAddrs leaves room for a few given addresses beside those announced.
	maxAddrs         = 2*ticket.MaxEndpoints + 4
	maxPeersPerOwner = 256
)

// A Peer is the record of another node. It holds no secret, and is all that a
// new node of the same owner needs to reach that peer's blobs.
type Peer struct {
	// ID is the libp2p peer id.
	ID string `json:"id"`
	// Name, such as "peer-k3xwq2ab", is derived from ID.
	Name string `json:"name"`
	// Addrs are multiaddresses that end in /p2p/ID. Each suits Bootstrap.
	Addrs []string `json:"addrs"`
	// Lends is whether the peer offers space.
	Lends bool `json:"lends"`
	// Owner is the Ed25519 key of the peer's owner, in hex.
	Owner string `json:"owner"`
	// Trusted is whether that owner may use this node. Bootstrap alone does not
	// make it so.
	Trusted bool `json:"trusted"`
}

// A PeerStatus is a Peer, and whether it is connected and last answered.
type PeerStatus struct {
	Peer
	Online bool `json:"online"`
}

func newPeer(id peer.ID, known peerState, trusted bool) Peer {
	p := Peer{ID: id.String(), Name: nameOf(id), Addrs: []string{}, Lends: known.Lends, Owner: known.Owner, Trusted: trusted}
	for _, addr := range known.Addrs {
		p.Addrs = append(p.Addrs, addr+"/p2p/"+p.ID)
	}
	return p
}

func nameOf(id peer.ID) string {
	sum := sha256.Sum256([]byte(id))
	return "peer-" + strings.ToLower(base32.StdEncoding.EncodeToString(sum[:5]))
}

func (n *Node) trusts(s state, owner string) bool { return owner == n.owner || s.Owners[owner] }

func (n *Node) record(s state, id peer.ID) Peer {
	known := s.Peers[id.String()]
	return newPeer(id, known, n.trusts(s, known.Owner))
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
		peers = append(peers, PeerStatus{Peer: record, Online: n.isOnline(id)})
	}
	slices.SortFunc(peers, func(a, b PeerStatus) int { return cmp.Compare(a.Name, b.Name) })
	return peers
}

// AddPeer makes a peer known from its record, without waiting to reach it, and
// trusts its owner if the record says so. Give it only records that this owner
// kept. Adding a known peer, or this node itself, is harmless.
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
		addr, ok := link.ParseAddress(strings.TrimSuffix(text, "/p2p/"+record.ID))
		if !ok {
			return fmt.Errorf("the record of %s has a bad address: %.120q", nameOf(id), text)
		}
		addrs = append(addrs, addr.Text)
	}
	if id == n.host.ID() {
		return nil
	}
	defer n.startKeepers()
	return n.update(func(s *state) error {
		known := s.Peers[id.String()]
		// What a peer says itself is newer than any record.
		if !n.isOnline(id) {
			known.Addrs = mergeAddrs(known.Addrs[:min(len(known.Addrs), maxAddrs/2)], addrs, known.Addrs)
			known.Lends = known.Lends || record.Lends
		}
		known.Owner = cmp.Or(known.Owner, hex.EncodeToString(owner))
		s.Peers[id.String()] = known
		if record.Trusted {
			s.Owners[hex.EncodeToString(owner)] = true
		}
		return nil
	})
}

// Bootstrap makes a peer known from a multiaddress that ends in /p2p/ID. The
// peer must answer now and must already trust this node's owner, unless it is
// known from before: then it only gains the address, and may be down.
func (n *Node) Bootstrap(ctx context.Context, address string) (Peer, error) {
	front, idText, _ := strings.Cut(strings.TrimSpace(address), "/p2p/")
	id, err := peer.Decode(strings.TrimSuffix(idText, "/"))
	if _, ok := link.ParseAddress(front); err != nil || !ok {
		return Peer{}, fmt.Errorf("%.160q is not a peer's address; `p2cstore peers` shows them, as in /ip4/192.0.2.1/tcp/4001/p2p/ID", address)
	}
	if id == n.host.ID() {
		return Peer{}, errors.New("the bootstrap address is this node's own; give a peer's")
	}
	_, known := n.snapshot().Peers[id.String()]
	if known {
		if err := n.AddPeer(Peer{ID: id.String(), Addrs: []string{front}}); err != nil {
			return Peer{}, err
		}
	}
	if err := n.greet(ctx, id, front); err != nil && (!known || ctx.Err() != nil) {
		return Peer{}, fmt.Errorf("bootstrap from %s: %w", nameOf(id), err)
	}
	return n.record(n.snapshot(), id), nil
}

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

// A meeting is what a peer has proved and said in a hello or a join.
type meeting struct {
	id    peer.ID
	owner string
	card  wire.Card
	from  netip.AddrPort
	// dialled are addresses at which we looked for it, beside the known ones.
	dialled []string
}

// remember records a meeting.
func (s *state) remember(m meeting) error {
	known, seen := s.Peers[m.id.String()]
	if !seen {
		siblings := 0
		for _, other := range s.Peers {
			if other.Owner == m.owner {
				siblings++
			}
		}
		if siblings >= maxPeersPerOwner {
			return wire.Refuse(fmt.Sprintf("one owner may have at most %d nodes", maxPeersPerOwner))
		}
	}
	known.Owner = m.owner
	// With neither, it is a short-lived command on that peer's home.
	if len(m.card.Addrs) > 0 || m.card.Lends {
		known.Lends = m.card.Lends
		known.Addrs = currentAddrs(m.card.Addrs, mergeAddrs(m.dialled, known.Addrs), m.from)
	}
	s.Peers[m.id.String()] = known
	return nil
}

// currentAddrs returns the announced addresses that can work from here, and
// those old ones that the peer cannot know about: host names, the outside of its
// router, and the tunnel through which we are talking to it.
func currentAddrs(announced, old []string, far netip.AddrPort) []string {
	var fresh, kept []string
	from := far.Addr()
	translated := !from.IsLoopback()
	for _, text := range announced[:min(len(announced), 2*ticket.MaxEndpoints)] {
		if addr, ok := link.ParseAddress(text); ok && addr.IP.IsValid() && (from.IsLoopback() || !addr.IP.IsLoopback()) {
			fresh = append(fresh, text)
			translated = translated && addr.IP != from
		}
	}
	for _, text := range old {
		if addr, ok := link.ParseAddress(text); ok && (!addr.IP.IsValid() || addr.IP == from && (translated || addr.Port == far.Port())) {
			kept = append(kept, text)
		}
	}
	return mergeAddrs(fresh, kept)
}
