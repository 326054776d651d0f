package p2p

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/errgroup"

	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	// publishInterval is how often a node shows itself to its neighbours in the DHT.
	publishInterval = 10 * time.Minute
	// fewNeighbours is too few to count on one being left.
	fewNeighbours = 3
	// maxExplored is how many peers an open node seeks by itself.
	maxExplored = 64
	// maxApproaches is how many recalled peers are dialled at once.
	maxApproaches = 64
	lanBacklog    = 64
)

// Bootstrap makes a peer known from a multiaddress that ends in /p2p/ID, and
// admits its owner to barter. The peer must answer now and must admit this node's
// owner, which in an open network first takes a proof of work. The peers that it
// remembers from this owner's other nodes become known too, if they answer.
//
// A peer that is known from before only gains the address, and may be down.
func (n *Node) Bootstrap(ctx context.Context, address string) (Peer, error) {
	to, ok := parseContact(address)
	if !ok {
		return Peer{}, fmt.Errorf("%.160q is not a peer's address; `p2cstore peers` shows them, as in /ip4/192.0.2.1/tcp/4001/p2p/ID", address)
	}
	id, front := to.ID, to.Addrs[0]
	if id == n.host.ID() {
		return Peer{}, errors.New("the bootstrap address is this node's own; give a peer's")
	}
	s := n.snapshot()
	id = s.current(id)
	if _, known := s.Peers[id.String()]; known {
		if err := n.AddPeer(Peer{ID: id.String(), Addrs: []string{front}}); err != nil {
			return Peer{}, err
		}
		_ = n.greet(ctx, id, front) // Its keeper goes on trying.
		return n.record(n.snapshot(), id), ctx.Err()
	}
	met, err := n.approach(ctx, transport.Contact{ID: id, Addrs: []string{front}}, true, func(s *state, m meeting) error { return n.admitToBarter(s, m, byUser) })
	if err != nil {
		return Peer{}, fmt.Errorf("bootstrap from %s: %w", nameOf(id), err)
	}
	n.approachRecalled(ctx, transport.Contact{ID: met})
	return n.record(n.snapshot(), met), nil
}

func (n *Node) approachRecalled(ctx context.Context, seed transport.Contact) {
	var approaches errgroup.Group
	approaches.SetLimit(maxApproaches)
	for id, addrs := range n.recall(ctx, seed.ID) {
		if _, known := n.snapshot().Peers[id.String()]; known || id == n.host.ID() {
			continue
		}
		approaches.Go(func() error {
			moved := n.host.Locate(ctx, id, []transport.Contact{seed})
			// Those that are down now are in the owner's log.
			_, _ = n.approach(ctx, transport.Contact{ID: id, Addrs: mergeAddrs(moved, addrs)}, false, n.remember)
			return nil
		})
	}
	_ = approaches.Wait()
}

// approach says hello to a node that may be new, proving work if it asks and
// mayWork is set, and has record decide on it. It returns the node's id, which is
// another if that has replaced its key.
func (n *Node) approach(ctx context.Context, to transport.Contact, mayWork bool, record func(*state, meeting) error) (peer.ID, error) {
	met, err := n.approachOnce(ctx, to, mayWork, record)
	if other, ok := errors.AsType[*transport.OtherNodeError](err); ok {
		if heir, failed := n.approachHeir(ctx, to, other.ID, record); failed == nil {
			return heir, nil
		}
	}
	return met, err
}

// approachHeir accepts the node that answers at an old one's address only if it
// has taken that one's place.
func (n *Node) approachHeir(ctx context.Context, old transport.Contact, heir peer.ID, record func(*state, meeting) error) (peer.ID, error) {
	return n.approachOnce(ctx, transport.Contact{ID: heir, Addrs: old.Addrs}, false, func(s *state, m meeting) error {
		// Anyone can claim a former id, so the claim counts only from an owner that we know.
		if !slices.Contains(m.former, old.ID) || s.Peers[old.ID.String()].Owner != m.owner && !n.chose(*s, m.owner) {
			return errors.New("it is another node")
		}
		return record(s, m)
	})
}

func (n *Node) approachOnce(ctx context.Context, to transport.Contact, mayWork bool, record func(*state, meeting) error) (peer.ID, error) {
	if n.snapshot().isRemoved(to.ID.String()) {
		return "", wire.Refuse("it was removed; a new ticket from `p2cstore invite` undoes that")
	}
	done, err := n.beginJoin(ctx, to.ID)
	if err != nil {
		return "", err
	}
	defer done()
	m, err := n.meet(ctx, to.ID, wire.Request{Op: wire.OpHello}, to.Addrs)
	if demand, ok := errors.AsType[*wire.Failure](err); ok && demand.Work > 0 && mayWork {
		var nonce uint64
		if nonce, err = n.prove(ctx, int(demand.Work)); err == nil {
			m, err = n.meet(ctx, to.ID, wire.Request{Op: wire.OpHello, Nonce: nonce}, to.Addrs)
		}
	}
	if err == nil {
		err = n.update(func(s *state) error { return record(s, m) })
	}
	n.setOnline(to.ID, err)
	return to.ID, err
}

// search looks for a peer whose greeting has failed: under a new key at its old
// address, and then at a new address.
func (n *Node) search(ctx context.Context, id peer.ID, failure error) error {
	if other, ok := errors.AsType[*transport.OtherNodeError](failure); ok {
		if _, err := n.approachHeir(ctx, n.contact(id), other.ID, n.rememberKnown); err == nil {
			return nil
		}
	}
	if n.host.Connected(id) {
		return failure
	}
	heard := mergeAddrs(n.host.Find(ctx, id), n.contact(id).Addrs)
	if !n.host.Connected(id) && !slices.ContainsFunc(heard, func(addr string) bool { return !slices.Contains(n.addrsOf(id), addr) }) {
		return failure
	}
	return n.greet(ctx, id, heard...)
}

// locate tells anyone where a member is. The caller must know its id, so a
// stranger cannot list the network.
func (n *Node) locate(ctx context.Context, request wire.Request, x *transport.Exchange) (wire.Reply, error) {
	if err := n.door.pace(x.Source()); err != nil {
		return wire.Reply{}, err
	}
	reply := wire.Reply{Observed: x.Observed()}
	switch id := peer.ID(request.Node); {
	case id == n.host.ID():
		reply.Card.Addrs = n.addrs()
	case n.isOnline(id):
		reply.Card.Addrs = n.addrsOf(id)
	case n.isMember(id):
		select {
		case n.door.lookups <- struct{}{}:
			reply.Card.Addrs = n.host.Find(ctx, id)
			<-n.door.lookups
		default:
		}
		reply.Card.Addrs = mergeAddrs(reply.Card.Addrs, n.contact(id).Addrs)
	}
	return reply, nil
}

// tendNeighbours keeps this node findable in the DHT, also while the peers that
// introduced it are away.
func (n *Node) tendNeighbours(ctx context.Context) {
	var published time.Time
	var addrs []string
	var lonely retry
	for size, wait := 0, firstRetry; pause(ctx, wait, nil); wait = greetInterval {
		members, now := n.circle.Load().members, n.addrs()
		if len(members) > size {
			lonely = retry{}
		}
		size = len(members)
		if time.Since(published) > publishInterval || !slices.Equal(now, addrs) || n.host.Neighbours() < min(size, fewNeighbours) && lonely.due() {
			contacts := map[peer.ID][]string{}
			for id := range members {
				contacts[id] = n.contact(id).Addrs
			}
			n.host.Publish(ctx, contacts)
			published, addrs = time.Now(), now
			lonely.postpone(lastRetry)
		}
	}
}

// approachStranger meets a node that the user did not name. An open node admits it
// to barter; any other only if its rules do.
func (n *Node) approachStranger(ctx context.Context, to transport.Contact) {
	open := n.door.Mode == AdmitOpen
	_, err := n.approach(ctx, to, open, func(s *state, m meeting) error {
		if open {
			return n.admitToBarter(s, m, byWork)
		}
		return n.rememberKnown(s, m)
	})
	if err != nil {
		n.log.Debug("a node did not become a peer", "node", nameOf(to.ID), "error", err)
	}
}

// explore makes peers of an open network's members.
func (n *Node) explore(ctx context.Context) {
	tried := map[peer.ID]*retry{}
	for pause(ctx, firstRetry, nil) {
		for id := range n.circle.Load().members {
			peers := n.snapshot().Peers
			if _, known := peers[id.String()]; known || len(peers) >= maxExplored || tried[id] != nil && !tried[id].due() {
				continue
			}
			n.approachStranger(ctx, n.contact(id))
			postpone(tried, id, lastRetry)
		}
	}
}

func postpone(retries map[peer.ID]*retry, id peer.ID, most time.Duration) {
	if retries[id] == nil {
		retries[id] = &retry{}
	}
	retries[id].postpone(most)
}

// watchLAN greets the nodes that mDNS finds, and announces this one anew when
// its addresses change.
func (n *Node) watchLAN(ctx context.Context) {
	found := make(chan transport.Contact, lanBacklog)
	var service io.Closer = io.NopCloser(nil)
	defer func() { _ = service.Close() }()
	var announced []string
	for ctx.Err() == nil {
		if now := transport.Addresses(transport.Reachable(n.bound)...); !slices.Equal(now, announced) {
			_ = service.Close()
			var err error
			if service, err = n.host.WatchLAN(found); err != nil {
				n.log.Warn("mDNS is off until the machine's addresses change", "error", err)
				service = io.NopCloser(nil)
			}
			announced = now
		}
		select {
		case <-ctx.Done():
		case <-time.After(greetInterval):
		case contact := <-found:
			if !n.isOnline(contact.ID) {
				n.approachStranger(ctx, contact)
			}
		}
	}
}
