package transport

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	kbucket "github.com/libp2p/go-libp2p-kbucket"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	queries "github.com/libp2p/go-libp2p/core/routing"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"

	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	dhtPrefix   = "/p2cstore"
	dhtProtocol = dhtPrefix + "/kad/1.0.0"
	// bucketSize is also how many neighbours know where a node is.
	bucketSize    = 8
	lookupTimeout = 5 * time.Second
	// maxAsked is how many nodes Locate asks.
	maxAsked = 16
)

// Routing is a Host's part in a network. Its functions must be quick.
type Routing struct {
	// IsMember says who may use the DHT and the relay, and be dialled by them.
	IsMember func(peer.ID) bool
	// Addrs returns this node's addresses.
	Addrs func() []string
	// Listens makes the node answer look-ups, and Relays makes it a relay too.
	Listens, Relays bool
}

type routing struct {
	Routing
	table *dht.IpfsDHT
	relay io.Closer // nil unless Relays
}

// Route joins the DHT, which holds no records: it only finds members.
func (h *Host) Route(options Routing) (err error) {
	r, mode := &routing{Routing: options}, dht.ModeClient
	if options.Listens {
		mode = dht.ModeServer
	}
	r.table, err = dht.New(membersOnly{h.host, options.IsMember},
		dht.ProtocolPrefix(dhtPrefix), dht.Mode(mode), dht.BucketSize(bucketSize),
		dht.DisableValues(), dht.DisableProviders(), dht.DisableAutoRefresh(),
		dht.RoutingTableFilter(func(_ any, id peer.ID) bool { return options.IsMember(id) }),
		dht.QueryFilter(func(_ any, info peer.AddrInfo) bool { return options.IsMember(info.ID) }),
		dht.AddressFilter(func(addrs []ma.Multiaddr) []ma.Multiaddr { return multiaddrs(h.Plausible(texts(addrs))) }),
	)
	if err != nil {
		return err
	}
	if options.Listens && options.Relays {
		if r.relay, err = h.newRelay(); err != nil {
			return errors.Join(err, r.table.Close())
		}
	}
	h.routing.Store(r)
	return nil
}

func (r *routing) close() error {
	if r == nil {
		return nil
	}
	if r.relay != nil {
		_ = r.relay.Close() // It never fails.
	}
	return r.table.Close()
}

func (h *Host) isMember(id peer.ID) bool {
	r := h.routing.Load()
	return r != nil && r.IsMember(id)
}

// advertised is what identify tells, and so what the DHT passes on.
func (h *Host) advertised([]ma.Multiaddr) []ma.Multiaddr {
	if r := h.routing.Load(); r != nil {
		return multiaddrs(r.Addrs())
	}
	return nil
}

// membersOnly is a host whose services turn strangers away.
type membersOnly struct {
	host.Host
	isMember func(peer.ID) bool
}

func (m membersOnly) SetStreamHandler(id protocol.ID, handler network.StreamHandler) {
	m.Host.SetStreamHandler(id, func(stream network.Stream) {
		if m.isMember(stream.Conn().RemotePeer()) {
			handler(stream)
		} else {
			_ = stream.Reset()
		}
	})
}

// seedTable enters the connected members, most of whom were strangers when they
// connected, and returns how many there are.
func (h *Host) seedTable(r *routing) (count int) {
	for _, id := range h.host.Network().Peers() {
		if speaks, _ := h.host.Peerstore().FirstSupportedProtocol(id, dhtProtocol); speaks != "" && r.IsMember(id) {
			_, _ = r.table.RoutingTable().TryAddPeer(id, true, true) // A full bucket is no fault.
			count++
		}
	}
	return count
}

// Neighbours returns how many connected members answer look-ups.
func (h *Host) Neighbours() int { return h.seedTable(h.routing.Load()) }

// Publish connects to the members closest to this node's id, where look-ups for
// it end. It starts from the remembered addresses of members.
func (h *Host) Publish(ctx context.Context, members map[peer.ID][]string) {
	var ids []peer.ID
	for id, addrs := range members {
		if len(addrs) > 0 {
			ids = append(ids, id)
		}
	}
	r, reached := h.routing.Load(), 0
	for batch := range slices.Chunk(kbucket.SortClosestPeers(ids, kbucket.ConvertPeerID(h.ID())), bucketSize) {
		var dials sync.WaitGroup
		for _, id := range batch {
			dials.Go(func() { _ = h.Connect(ctx, Contact{id, h.Plausible(members[id])}) })
		}
		dials.Wait()
		reached += len(slices.DeleteFunc(batch, func(id peer.ID) bool { return !h.Connected(id) }))
		if reached >= bucketSize/2 || ctx.Err() != nil {
			break
		}
	}
	h.seedTable(r)
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	_, _ = r.table.GetClosestPeers(ctx, string(h.ID())) // Being seen is all that it is for.
}

// Find looks a member up in the DHT, and returns the addresses that it heard of.
func (h *Host) Find(ctx context.Context, id peer.ID) []string {
	r := h.routing.Load()
	if h.Connected(id) {
		return h.Plausible(texts(h.host.Peerstore().Addrs(id)))
	}
	h.seedTable(r)
	// In the table, it would be tried at its old address, and then not again.
	r.table.RoutingTable().RemovePeer(id)
	h.host.Network().(*swarm.Swarm).Backoff().Clear(id)
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	// FindPeer returns nothing if its time runs out, so the answers are read as they come.
	ctx, events := queries.RegisterForQueryEvents(ctx)
	var lookup sync.WaitGroup
	defer lookup.Wait()
	lookup.Go(func() {
		defer cancel()
		_, _ = r.table.FindPeer(ctx, id)
	})
	var heard []string
	for event := range events {
		for _, info := range event.Responses {
			if info.ID == id {
				heard = h.Plausible(append(heard, texts(info.Addrs)...))
			}
		}
	}
	return heard
}

// Locate asks other nodes where a member of their network is. It needs no Route,
// and is open to strangers.
func (h *Host) Locate(ctx context.Context, id peer.ID, via []Contact) []string {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout+lookupTimeout)
	defer cancel()
	via = slices.DeleteFunc(slices.Clone(via), func(c Contact) bool { return c.ID == id })
	answers := make([][]string, min(len(via), maxAsked))
	var asks sync.WaitGroup
	for i := range answers {
		asks.Go(func() {
			if answer, err := h.locate(ctx, id, via[i]); err == nil {
				answers[i] = h.Plausible(answer.Card.Addrs)
			}
		})
	}
	asks.Wait()
	return h.Plausible(slices.Concat(answers...))
}

func (h *Host) locate(ctx context.Context, id peer.ID, via Contact) (Answer, error) {
	return h.Do(ctx, Call{
		Peer: via.ID, Addrs: func() []string { return via.Addrs }, Greeting: true,
		Request: wire.Request{Op: wire.OpLocate, Node: []byte(id)},
	})
}
