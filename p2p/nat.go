package p2p

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/p2p/internal/ticket"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	maxPunchDelay = time.Second
	// lastReserveRetry is short, since a node with no relay may be out of reach.
	lastReserveRetry = 30 * time.Second
)

// relays are the members through which a node can be reached. Even one with a
// public address has some, since a firewall may stand in front of it.
type relays struct {
	wake chan struct{}

	mu      sync.Mutex // held for a whole round
	held    []transport.Reservation
	refused map[peer.ID]*retry
	// barren is a circle in which no member had an address to relay from.
	barren   *circle
	barrenAt time.Time
}

func (n *Node) tendRelays(ctx context.Context) {
	for wait := time.Duration(0); pause(ctx, wait, n.relays.wake); wait = firstRetry {
		n.reserve(ctx)
	}
}

// reserve makes one attempt at each reservation that is missing or due.
func (n *Node) reserve(ctx context.Context) {
	r := &n.relays
	r.mu.Lock()
	defer r.mu.Unlock()
	r.held = slices.DeleteFunc(r.held, func(held transport.Reservation) bool { return !held.Holds() || !n.isMember(held.ID) })
	candidates := n.relayCandidates(ticket.MaxRelays - len(r.held))
	granted := make([]transport.Reservation, len(candidates))
	var asks sync.WaitGroup
	for i, candidate := range candidates {
		asks.Go(func() {
			var err error
			if granted[i], err = n.host.Reserve(ctx, candidate); err != nil {
				n.log.Debug("a member is no relay for this node", "node", n.nameOf(candidate.ID), "error", err)
			}
		})
	}
	asks.Wait()
	for i, candidate := range candidates {
		if granted[i].ID == "" {
			postpone(r.refused, candidate.ID, lastReserveRetry)
		} else {
			r.held = append(r.held, granted[i])
			delete(r.refused, candidate.ID)
		}
	}
	var current []transport.Relay
	for _, held := range r.held {
		current = append(current, held.Relay)
	}
	slices.SortFunc(current, func(a, b transport.Relay) int { return cmp.Compare(a.ID, b.ID) })
	if ctx.Err() != nil || slices.Equal(current, n.snapshot().Relays) {
		return
	}
	err := n.update(func(s *state) error {
		s.Relays = current
		return nil
	})
	if err != nil {
		n.log.Warn("peers do not learn of this node's relays", "error", err)
	}
}

// relayCandidates prefers the last relays, which peers and tickets name, and
// then members that are connected. It is called with n.relays.mu held.
func (n *Node) relayCandidates(count int) []transport.Contact {
	now := n.circle.Load()
	if count == 0 || now == n.relays.barren && time.Since(n.relays.barrenAt) < time.Minute {
		return nil
	}
	var last, connected, others []transport.Contact
	unfit := 0
	for id := range now.members {
		wait := n.relays.refused[id]
		if wait != nil && !wait.due() || slices.ContainsFunc(n.relays.held, func(held transport.Reservation) bool { return held.ID == id }) {
			continue
		}
		switch contact := n.contact(id); {
		case !transport.MayRelay(contact.Addrs):
			unfit++
		case slices.ContainsFunc(n.snapshot().Relays, func(r transport.Relay) bool { return r.ID == id }):
			last = append(last, contact)
		case n.host.Path(id) == transport.PathDirect:
			connected = append(connected, contact)
		default:
			others = append(others, contact)
		}
	}
	if unfit == len(now.members) {
		n.relays.barren, n.relays.barrenAt = now, time.Now()
	}
	all := slices.Concat(last, connected, others)
	return all[:min(len(all), count)]
}

// punchCard has the addresses at which a relayed peer should try this node.
func (n *Node) punchCard(ctx context.Context, id peer.ID) wire.Card {
	addrs := n.host.Outside(ctx, id)
	if n.listens() {
		addrs = append(addrs, transport.Addresses(n.snapshot().endpoints()...)...)
	}
	return wire.Card{Addrs: addrs}
}

// punch tries to replace a relayed connection with a direct one. The peer dials
// half a round trip after its reply, which is when we get that and dial too.
func (n *Node) punch(ctx context.Context, id peer.ID) {
	began := time.Now()
	if _, err := n.call(ctx, id, transport.Call{Request: wire.Request{Op: wire.OpLocate}}); err != nil {
		return
	}
	delay := min(time.Since(began)/2, maxPunchDelay)
	request := wire.Request{Op: wire.OpPunch, Card: n.punchCard(ctx, id), Delay: uint16(delay.Milliseconds())}
	answer, err := n.call(ctx, id, transport.Call{Request: request})
	if err != nil {
		return
	}
	n.host.Punch(ctx, transport.Contact{ID: id, Addrs: mergeAddrs(answer.Card.Addrs, n.addrsOf(id))}, 0)
	n.log.Debug("tried to leave the relay", "peer", n.nameOf(id), "path", n.host.Path(id))
}

func (n *Node) answerPunch(ctx context.Context, request wire.Request, x *transport.Exchange) (wire.Reply, error) {
	if err := n.door.pace(x.Source()); err != nil {
		return wire.Reply{}, err
	}
	reply := wire.Reply{Card: n.punchCard(ctx, x.Peer())}
	to, delay := transport.Contact{ID: x.Peer(), Addrs: request.Card.Addrs}, min(time.Duration(request.Delay)*time.Millisecond, maxPunchDelay)
	n.host.Go(func(ctx context.Context) { n.host.Punch(ctx, to, delay) })
	return reply, nil
}
