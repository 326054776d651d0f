package p2p

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	// maxPeerLists is how many a node keeps. Half are for owners whom the user chose.
	maxPeerLists = 128
	// maxRecalled is how many of its earlier nodes' peer lists an owner gets back.
	maxRecalled = 8
	// maxRevoked is how many node keys one owner may disown.
	maxRevoked = 256
	// settleTime gathers changes that come together into one round of greetings.
	settleTime = 200 * time.Millisecond
)

// A circle is who belongs to a node's network. It is never changed.
type circle struct {
	// members are the peers, and the peers of those whom the user chose, each with
	// the addresses that others gave for it.
	members map[peer.ID][]string
	// peerList lists our peers.
	peerList wire.PeerList
}

func (n *Node) circleOf(s state) (*circle, error) {
	c := &circle{members: map[peer.ID][]string{}}
	var revoked, chosen, others []wire.Member
	// Others' nodes are listed too, so that an older peer list cannot bring them back.
	// They come last, as peers keep only so many.
	removed := slices.SortedFunc(maps.Keys(s.Removed), func(a, b string) int {
		return cmp.Or(cmp.Compare(s.Removed[a], s.Removed[b]), cmp.Compare(a, b))
	})
	for _, text := range removed {
		if id, err := peer.Decode(text); err == nil {
			revoked = append(revoked, wire.Member{Node: []byte(id), Revoked: true})
		}
	}
	for _, text := range slices.Sorted(maps.Keys(s.Peers)) {
		id, _ := peer.Decode(text) // loadState has checked it.
		known := s.Peers[text]
		c.members[id] = mergeAddrs(c.members[id])
		entry := wire.Member{Node: []byte(id), Addrs: known.Addrs}
		if !n.chose(s, known.Owner) {
			others = append(others, entry)
			continue
		}
		chosen = append(chosen, entry)
		for _, member := range known.PeerList.Members() {
			if id := peer.ID(member.Node); !member.Revoked && id != n.host.ID() && !s.isRemoved(id.String()) {
				c.members[id] = mergeAddrs(c.members[id], member.Addrs)
			}
		}
	}
	var err error
	if c.peerList, err = wire.NewPeerList(n.signer, slices.Concat(revoked, chosen, others)); err != nil {
		return nil, fmt.Errorf("sign the list of peers: %w", err)
	}
	return c, nil
}

func (n *Node) isMember(id peer.ID) bool {
	_, member := n.circle.Load().members[id]
	return member
}

// contact returns all the addresses that are remembered for a member.
func (n *Node) contact(id peer.ID) transport.Contact {
	return transport.Contact{ID: id, Addrs: mergeAddrs(n.addrsOf(id), n.host.Plausible(n.circle.Load().members[id]))}
}

// tendChanges tells the peers at once when our addresses or peers have changed.
func (n *Node) tendChanges(ctx context.Context) {
	told, addrs := n.circle.Load().peerList, n.addrs()
	for pause(ctx, greetInterval, n.changes) {
		nudge(n.relays.wake)
		pause(ctx, settleTime, nil)
		if peerList, now := n.circle.Load().peerList, n.addrs(); !bytes.Equal(peerList, told) || !slices.Equal(now, addrs) {
			told, addrs = peerList, now
			n.wakeKeepers()
		}
	}
}

// introduce gives our peer list to a peer that has answered with an older one's digest.
func (n *Node) introduce(ctx context.Context, m meeting) {
	peerList := n.circle.Load().peerList
	if len(m.reply.Holds) == 0 || bytes.Equal(m.reply.Holds, peerList.Digest()) {
		return
	}
	call := transport.Call{Request: wire.Request{Op: wire.OpIntroduce, Size: int64(len(peerList))}, Body: backends.Blob{peerList}}
	if _, err := n.call(ctx, m.id, call); err != nil {
		n.log.Debug("a peer did not take the list of our peers", "peer", n.nameOf(m.id), "error", err)
	}
}

func (n *Node) hasRoomForPeerList(s state, m meeting) bool {
	room := maxPeerLists / 2
	if n.chose(s, m.owner) {
		room = maxPeerLists
	}
	for id, known := range s.Peers {
		if len(known.PeerList) > 0 && id != m.id.String() {
			room--
		}
	}
	return room > 0 || len(s.Peers[m.id.String()].PeerList) > 0
}

func (n *Node) keepPeerList(m meeting, request wire.Request, x *transport.Exchange) error {
	if request.Size > wire.MaxPeerList {
		return wire.Refuse(fmt.Sprintf("a peer list has at most %d bytes", wire.MaxPeerList))
	}
	body, err := x.ReadBody(request.Size)
	if err != nil {
		return err
	}
	peerList := wire.PeerList(bytes.Join(body, nil))
	if !peerList.SignedBy(request.Certificate) {
		return wire.Refuse("the peer list is not signed by the caller's owner")
	}
	return n.update(func(s *state) error {
		known, seen := s.Peers[m.id.String()]
		if !seen || !n.hasRoomForPeerList(*s, m) {
			return wire.Refuse("the peer keeps no peer list for this node")
		}
		if !bytes.Equal(known.PeerList, peerList) {
			known.PeerList, known.Introduced = peerList, time.Now().UTC()
			s.Peers[m.id.String()] = known
			s.revoke(m.owner, peerList)
		}
		return nil
	})
}

// revocation is the key in state.Removed of a node that its own owner has disowned.
func revocation(owner string, id peer.ID) string { return owner + "/" + id.String() }

// revoke refuses for good the nodes of its own that an owner's peer list disowns.
func (s *state) revoke(owner string, peerList wire.PeerList) {
	room := maxRevoked
	for key := range s.Removed {
		if strings.HasPrefix(key, owner+"/") {
			room--
		}
	}
	for _, member := range peerList.Members() {
		id := peer.ID(member.Node)
		if !member.Revoked || room <= 0 || s.isRemoved(revocation(owner, id)) {
			continue
		}
		s.Removed[revocation(owner, id)], room = "", room-1
		if s.Peers[id.String()].Owner == owner {
			delete(s.Peers, id.String())
		}
	}
}

// peerListOf returns one of the peer lists of an owner's nodes, counting from the latest.
func (s state) peerListOf(owner string, index int64) wire.PeerList {
	nodes := slices.DeleteFunc(slices.Collect(maps.Values(s.Peers)), func(p peerState) bool { return p.Owner != owner || len(p.PeerList) == 0 })
	slices.SortFunc(nodes, func(a, b peerState) int {
		return cmp.Or(b.Introduced.Compare(a.Introduced), bytes.Compare(a.PeerList, b.PeerList))
	})
	if index >= int64(len(nodes)) {
		return nil
	}
	return nodes[index].PeerList
}

// recall returns the peers of this owner's other nodes, as a peer has kept them.
// The owner's signature keeps that peer from adding nodes of its own.
func (n *Node) recall(ctx context.Context, from peer.ID) map[peer.ID][]string {
	recalled, gone := map[peer.ID][]string{}, map[peer.ID]bool{}
	for index := range int64(maxRecalled) {
		var peerList []byte
		_, err := n.call(ctx, from, transport.Call{
			Request: wire.Request{Op: wire.OpRecall, Offset: index},
			Receive: transport.AppendTo(&peerList, wire.MaxPeerList),
		})
		if err != nil || !wire.PeerList(peerList).SignedBy(n.certificate) {
			break
		}
		for _, member := range wire.PeerList(peerList).Members() {
			// The newest peer list comes first, and has the last word.
			id := peer.ID(member.Node)
			if _, listed := recalled[id]; member.Revoked && !listed {
				gone[id] = true
			} else if !member.Revoked && !gone[id] {
				recalled[id] = mergeAddrs(recalled[id], member.Addrs)
			}
		}
	}
	return recalled
}
