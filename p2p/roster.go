package p2p

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/p2p/internal/link"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	// maxRosters is how many a node keeps. Half are for owners whom the user chose.
	maxRosters = 128
	// maxRecalled is how many of its earlier nodes' rosters an owner gets back.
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
	// roster lists our peers.
	roster wire.Roster
}

func (n *Node) circleOf(s state) (*circle, error) {
	c := &circle{members: map[peer.ID][]string{}}
	var revoked, chosen, others []wire.Member
	// Others' nodes are listed too, so that an older roster cannot bring them back.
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
		for _, member := range known.Roster.Members() {
			if id := peer.ID(member.Node); !member.Revoked && id != n.host.ID() && !s.isRemoved(id.String()) {
				c.members[id] = mergeAddrs(c.members[id], member.Addrs)
			}
		}
	}
	var err error
	if c.roster, err = wire.NewRoster(n.signer, slices.Concat(revoked, chosen, others)); err != nil {
		return nil, fmt.Errorf("sign the list of peers: %w", err)
	}
	return c, nil
}

func (n *Node) isMember(id peer.ID) bool {
	_, member := n.circle.Load().members[id]
	return member
}

// contact returns all the addresses that are remembered for a member.
func (n *Node) contact(id peer.ID) link.Contact {
	return link.Contact{ID: id, Addrs: mergeAddrs(n.addrsOf(id), n.host.Plausible(n.circle.Load().members[id]))}
}

// tendChanges tells the peers at once when our addresses or peers have changed.
func (n *Node) tendChanges(ctx context.Context) {
	told, addrs := n.circle.Load().roster, n.addrs()
	for pause(ctx, greetInterval, n.changes) {
		nudge(n.relays.wake)
		pause(ctx, settleTime, nil)
		if roster, now := n.circle.Load().roster, n.addrs(); !bytes.Equal(roster, told) || !slices.Equal(now, addrs) {
			told, addrs = roster, now
			n.wakeKeepers()
		}
	}
}

// introduce gives our roster to a peer that has answered with an older one's digest.
func (n *Node) introduce(ctx context.Context, m meeting) {
	roster := n.circle.Load().roster
	if len(m.reply.Holds) == 0 || bytes.Equal(m.reply.Holds, roster.Digest()) {
		return
	}
	call := link.Call{Request: wire.Request{Op: wire.OpIntroduce, Size: int64(len(roster))}, Body: backends.Blob{roster}}
	if _, err := n.call(ctx, m.id, call); err != nil {
		n.log.Debug("a peer did not take the list of our peers", "peer", n.nameOf(m.id), "error", err)
	}
}

func (n *Node) hasRoomForRoster(s state, m meeting) bool {
	room := maxRosters / 2
	if n.chose(s, m.owner) {
		room = maxRosters
	}
	for id, known := range s.Peers {
		if len(known.Roster) > 0 && id != m.id.String() {
			room--
		}
	}
	return room > 0 || len(s.Peers[m.id.String()].Roster) > 0
}

func (n *Node) keepRoster(m meeting, request wire.Request, x *link.Exchange) error {
	if request.Size > wire.MaxRoster {
		return wire.Refuse(fmt.Sprintf("a roster has at most %d bytes", wire.MaxRoster))
	}
	body, err := x.ReadBody(request.Size)
	if err != nil {
		return err
	}
	roster := wire.Roster(bytes.Join(body, nil))
	if !roster.SignedBy(request.Certificate) {
		return wire.Refuse("the roster is not signed by the caller's owner")
	}
	return n.update(func(s *state) error {
		known, seen := s.Peers[m.id.String()]
		if !seen || !n.hasRoomForRoster(*s, m) {
			return wire.Refuse("the peer keeps no roster for this node")
		}
		if !bytes.Equal(known.Roster, roster) {
			known.Roster, known.Introduced = roster, time.Now().UTC()
			s.Peers[m.id.String()] = known
			s.revoke(m.owner, roster)
		}
		return nil
	})
}

// revocation is the key in state.Removed of a node that its own owner has disowned.
func revocation(owner string, id peer.ID) string { return owner + "/" + id.String() }

// revoke refuses for good the nodes of its own that an owner's roster disowns.
func (s *state) revoke(owner string, roster wire.Roster) {
	room := maxRevoked
	for key := range s.Removed {
		if strings.HasPrefix(key, owner+"/") {
			room--
		}
	}
	for _, member := range roster.Members() {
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

// rosterOf returns one of the rosters of an owner's nodes, counting from the latest.
func (s state) rosterOf(owner string, index int64) wire.Roster {
	nodes := slices.DeleteFunc(slices.Collect(maps.Values(s.Peers)), func(p peerState) bool { return p.Owner != owner || len(p.Roster) == 0 })
	slices.SortFunc(nodes, func(a, b peerState) int {
		return cmp.Or(b.Introduced.Compare(a.Introduced), bytes.Compare(a.Roster, b.Roster))
	})
	if index >= int64(len(nodes)) {
		return nil
	}
	return nodes[index].Roster
}

// recall returns the peers of this owner's other nodes, as a peer has kept them.
// The owner's signature keeps that peer from adding nodes of its own.
func (n *Node) recall(ctx context.Context, from peer.ID) map[peer.ID][]string {
	recalled, gone := map[peer.ID][]string{}, map[peer.ID]bool{}
	for index := range int64(maxRecalled) {
		var roster bytes.Buffer
		_, err := n.call(ctx, from, link.Call{
			Request: wire.Request{Op: wire.OpRecall, Offset: index},
			Receive: func(frame wire.Frame, payload io.Reader) error {
				if frame.Kind != wire.FrameData || roster.Len()+frame.Size > wire.MaxRoster {
					return frame.Unexpected()
				}
				_, err := io.CopyN(&roster, payload, int64(frame.Size))
				return err
			},
		})
		if err != nil || !wire.Roster(roster.Bytes()).SignedBy(n.certificate) {
			break
		}
		for _, member := range wire.Roster(roster.Bytes()).Members() {
			// The newest roster comes first, and has the last word.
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
