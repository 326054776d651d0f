package p2p

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	maxPeersPerOwner = 256
	// maxUninvited is how many nodes may be known through a range or a proof of work.
	maxUninvited = 256
	// maxUninvitedPerOwner keeps one proof of work from filling them all.
	maxUninvitedPerOwner = 8
)

// A meeting is what a peer has proved and said in a call or its answer.
type meeting struct {
	id    peer.ID
	owner string
	card  wire.Card
	// former are the ids that the peer replaces, by its owner's word.
	former []peer.ID
	// from is not valid through a relay.
	from netip.AddrPort
	// dialled are addresses at which we looked for it, beside the known ones.
	dialled []string
	// reply is set if we called.
	reply wire.Reply
}

var errNotCertified = wire.Refuse("the certificate is not this node's")

func newMeeting(id peer.ID, certificate wire.Certificate, card wire.Card, from netip.AddrPort) (meeting, error) {
	owner, ok := certificate.Verify(id)
	if !ok {
		return meeting{}, errNotCertified
	}
	return meeting{id: id, owner: owner, card: card, former: card.Succession.Verify(certificate, id), from: from}, nil
}

// meetCaller is newMeeting for a request, of which a connection brings many.
func meetCaller(request wire.Request, x *transport.Exchange) (meeting, error) {
	owner, ok := x.Owner(request.Certificate)
	if !ok {
		return meeting{}, errNotCertified
	}
	former := request.Card.Succession.Verify(request.Certificate, x.Peer())
	return meeting{id: x.Peer(), owner: owner, card: request.Card, former: former, from: x.From()}, nil
}

// find returns the id of a known peer that matches, or "".
func (s state) find(matches func(peerState) bool) peer.ID {
	for text, known := range s.Peers {
		if matches(known) {
			id, _ := peer.Decode(text) // loadState has checked it.
			return id
		}
	}
	return ""
}

// current returns the id that a peer first known as id has now.
func (s state) current(id peer.ID) peer.ID {
	if _, known := s.Peers[id.String()]; known || id == "" {
		return id
	}
	return cmp.Or(s.find(func(p peerState) bool { return p.First == id }), id)
}

// successor returns the node that has replaced id, or "". An owner speaks only
// for its own nodes.
func (s state) successor(id peer.ID, owner string) peer.ID {
	return s.find(func(p peerState) bool { return p.Owner == owner && slices.Contains(p.Former, id) })
}

// predecessors returns the known peers whose place a meeting's node takes. One
// may have replaced its former key already, if its home came from a backup.
func (s state) predecessors(m meeting) []peer.ID {
	var ids []peer.ID
	for _, former := range m.former {
		for _, id := range []peer.ID{former, s.successor(former, m.owner)} {
			if id != m.id && s.Peers[id.String()].Owner == m.owner && !slices.Contains(ids, id) {
				ids = append(ids, id)
			}
		}
	}
	return ids
}

func (s state) knows(m meeting) bool {
	_, known := s.Peers[m.id.String()]
	return known || len(s.predecessors(m)) > 0
}

// isRemoved reports whether any of these node ids and owners is.
func (s state) isRemoved(keys ...string) bool {
	return slices.ContainsFunc(keys, func(key string) bool {
		_, removed := s.Removed[key]
		return removed
	})
}

// forgive undoes a removal.
func (s *state) forgive(m meeting) {
	delete(s.Removed, m.id.String())
	maps.DeleteFunc(s.Removed, func(_, owner string) bool { return owner == m.owner })
}

// checkWelcome refuses those whom no mode of admission lets in.
func (s state) checkWelcome(m meeting) error {
	switch {
	case s.isRemoved(m.id.String(), m.owner):
		return wire.Refuse("one of the two nodes has removed the other; a new ticket from `p2cstore invite` undoes that")
	case s.isRemoved(revocation(m.owner, m.id)):
		return wire.Refuse("this node's owner has revoked its key; to use this home again, run `p2cstore peers rekey` on it")
	case cmp.Or(s.Peers[m.id.String()].Owner, m.owner) != m.owner:
		return wire.Refuse("this node is known under another owner; remove it, then use a new ticket")
	case s.successor(m.id, m.owner) != "":
		return wire.Refuse("this node key was replaced by a newer one; if this home is the one to keep, run `p2cstore peers rekey` on it")
	}
	return nil
}

// rememberKnown is remember for a meeting that gives no grounds to admit anyone.
func (n *Node) rememberKnown(s *state, m meeting) error {
	if !s.knows(m) && !n.admits(*s, m) {
		return errors.New("this node does not admit it")
	}
	return n.remember(s, m)
}

// remember records a meeting.
func (n *Node) remember(s *state, m meeting) error {
	if err := s.checkWelcome(m); err != nil {
		return err
	}
	knew := s.knows(m)
	if !knew {
		if err := n.checkRoom(*s, m); err != nil {
			return err
		}
	}
	known := s.Peers[m.id.String()]
	for i, id := range s.predecessors(m) {
		old, former := s.Peers[id.String()], known.Former
		if i == 0 {
			known, known.First = old, cmp.Or(old.First, id)
		}
		known.Former = slices.Concat(former, old.Former, []peer.ID{id})
		delete(s.Peers, id.String())
	}
	for _, id := range m.former {
		if !slices.Contains(known.Former, id) {
			known.Former = append(slices.Clip(known.Former), id)
		}
	}
	known.Former = known.Former[max(0, len(known.Former)-4*wire.MaxFormer):]
	known.Owner = m.owner
	// With neither, it is a short-lived command on that peer's home.
	if len(m.card.Addrs) > 0 || m.card.Lends {
		// One that is only known from an earlier mode of admission may not become a backend.
		known.Lends = m.card.Lends && (known.Lends || !knew || n.admits(*s, m))
		known.Alias = wire.Printable(m.card.Alias, maxAlias)
		known.Addrs = currentAddrs(m.card.Addrs, mergeAddrs(m.dialled, known.Addrs), m.from)
	}
	s.Peers[m.id.String()] = known
	return nil
}

func (n *Node) checkRoom(s state, m meeting) error {
	siblings, uninvited := 0, 0
	for _, other := range s.Peers {
		if other.Owner == m.owner {
			siblings++
		}
		if !n.chose(s, other.Owner) {
			uninvited++
		}
	}
	invited, most := n.chose(s, m.owner) || n.door.nodes[m.id], maxUninvitedPerOwner
	if invited {
		most = maxPeersPerOwner
	}
	if siblings >= most {
		return wire.Refuse(fmt.Sprintf("this owner may have at most %d nodes", most))
	}
	if uninvited >= maxUninvited && !invited {
		return wire.Refuse(fmt.Sprintf("the node has %d peers without a ticket, which is its limit; ask for a ticket", maxUninvited))
	}
	return nil
}

// currentAddrs returns the announced addresses that can work from here, and
// those old ones that the peer cannot know about: host names, the outside of its
// router, and the tunnel through which we are talking to it.
func currentAddrs(announced, old []string, far netip.AddrPort) []string {
	var fresh, kept []string
	from := far.Addr()
	translated := !from.IsLoopback()
	for _, text := range announced[:min(len(announced), maxAnnounced)] {
		if addr, ok := transport.ParseAddress(text); ok && addr.IP.IsValid() && (from.IsLoopback() || !addr.IP.IsLoopback()) {
			fresh = append(fresh, text)
			translated = translated && (addr.IP != from || addr.Relay != "")
		}
	}
	for _, text := range old {
		addr, ok := transport.ParseAddress(text)
		// A relay hides the peer's router, which may well be the same as before.
		outside := !far.IsValid() && transport.IsPublic(addr.IP) || addr.IP == from && (translated || addr.Port == far.Port())
		if ok && (!addr.IP.IsValid() || outside && addr.Relay == "") {
			kept = append(kept, text)
		}
	}
	return mergeAddrs(fresh, kept)
}
