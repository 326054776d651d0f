// Package p2p runs a libp2p node that makes a peer a backends.Backend, and
// that can lend space to peers in turn: on trust, by barter or under a paid
// agreement. It also serves and reads links.
//
// Trust is between owners. One admits the other, by a ticket or a rule, and so
// any node that the other's key has certified. A node contacts only the addresses
// that its user gave it, that admitted peers told it, or that it was told to look
// for on its LAN.
//
// A node's peers, and theirs, are the members of its network. They help each
// other to be found and to get through routers, but store only for their own peers.
package p2p

import (
	"cmp"
	"context"
	"crypto"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/sync/semaphore"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/p2p/internal/agreement"
	"github.com/p2cstore/p2cstore/p2p/internal/lending"
	"github.com/p2cstore/p2cstore/p2p/internal/ticket"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

// Options say how to run a Node. Dir and Owner are required.
type Options struct {
	// Dir holds the node's key, tickets, trusted owners and known peers. It is
	// made if missing. The caller sees to it that one Node uses it at a time.
	Dir string
	// Listen is HOST:PORT for both QUIC and TCP. Port 0 picks one, the same as
	// last time if that is free. With no address the node only dials.
	Listen string
	// Owner is the owner's Ed25519 key. It certifies the node, and signs its list of peers.
	Owner crypto.Signer
	// Passphrase, if set, encrypts the node's key. Otherwise the key is bound to
	// the machine, and on another machine the node gives itself a new one.
	Passphrase string
	// Announce are addresses that a router forwards to Listen.
	Announce []netip.AddrPort
	// Alias is a name that peers show beside the node's own: up to 32 characters.
	Alias     string
	Admission Admission
	// NoRelay keeps the node from carrying other members' connections.
	NoRelay bool
	// MDNS makes a listening node announce itself on the LAN, and look for peers there.
	MDNS bool
	// Lend, if set, offers space to admitted owners.
	Lend *Lending
	// Logger may be nil.
	Logger *slog.Logger
	// OnLender, if set, gets a lending peer and its Backend whenever the peer is
	// new or its record has changed. Peers known before Start are not repeated:
	// Node.Peers has them. Calls come one at a time from the node's own goroutine,
	// perhaps before Start returns. They may use the Node, except for Close.
	OnLender func(Peer, backends.Backend)
	// Forwarding, if set, returns the notes of up to 64 KiB that an owner gets from AskForwarding.
	Forwarding func(owner ed25519.PublicKey) [][]byte
}

// Lending is the space that a node offers.
type Lending struct {
	// Store keeps the blobs, and must be for this node alone. Give the bare
	// driver: the node sets its own limits.
	Store backends.Backend
	// Quota is the most bytes that all owners together may keep there. A blob
	// counts for at least 4 KiB, and a replacement needs room beside the original.
	Quota int64
}

// A Node is a running libp2p node. It is safe for concurrent use.
type Node struct {
	dir         string
	log         *slog.Logger
	host        *transport.Host
	certificate wire.Certificate
	owner       string
	signer      crypto.Signer
	alias       string
	// former are the node's earlier ids, for which succession vouches.
	former     []peer.ID
	succession wire.Succession
	door       *door
	announced  []netip.AddrPort
	bound      []netip.AddrPort
	lender     *lending.Lender // nil unless lending
	desk       *agreement.Desk
	// comparing lets one member's put at a time hold the blob that it would replace.
	comparing sync.Mutex
	// news wakes the goroutine that calls OnLender.
	news chan struct{}
	// changes wakes the goroutine that tends the network.
	changes chan struct{}
	// circle follows from state.
	circle     atomic.Pointer[circle]
	relays     relays
	visits     visits
	forwarding func(ed25519.PublicKey) [][]byte
	// working is held while a proof of work is made.
	working *semaphore.Weighted

	// saving orders changes to the state, so that readers never wait for a disk.
	saving  sync.Mutex
	mu      sync.Mutex
	state   state // replaced whole, never changed
	keepers map[peer.ID]*keeper
	// joining has the inviters whose replies are awaited.
	joining map[peer.ID]chan struct{}
}

// Start runs a node until Close; ctx bounds only the start. It returns without
// waiting for peers, which it keeps dialling in the background. A lending node
// first lists its store, to learn how much is used.
func Start(ctx context.Context, options Options) (*Node, error) {
	if options.Dir == "" || options.Owner == nil {
		return nil, errors.New("a p2p node needs a folder and an owner")
	}
	n := &Node{
		dir: options.Dir, log: cmp.Or(options.Logger, slog.New(slog.DiscardHandler)), news: make(chan struct{}, 1),
		changes: make(chan struct{}, 1), keepers: map[peer.ID]*keeper{}, joining: map[peer.ID]chan struct{}{},
		relays: relays{wake: make(chan struct{}, 1), refused: map[peer.ID]*retry{}},
		signer: options.Owner, alias: wire.Printable(options.Alias, maxAlias), working: semaphore.NewWeighted(1),
		forwarding: options.Forwarding,
	}
	var err error
	if n.door, err = newDoor(options.Admission); err != nil {
		return nil, err
	}
	if n.state, err = loadState(n.dir); err != nil {
		return nil, err
	}
	key, former, err := loadKey(options, n.log)
	if err != nil {
		return nil, err
	}
	n.former = former
	if n.host, err = transport.New(key); err != nil {
		return nil, fmt.Errorf("start the p2p node: %w", err)
	}
	if err := n.start(ctx, options); err != nil {
		return nil, errors.Join(err, n.host.Close())
	}
	return n, nil
}

func (n *Node) start(ctx context.Context, options Options) (err error) {
	if n.certificate, err = wire.Certify(options.Owner, n.host.ID()); err != nil {
		return fmt.Errorf("certify the p2p node: %w", err)
	}
	n.owner = hex.EncodeToString(n.certificate.Owner)
	if n.succession, err = wire.Succeed(options.Owner, n.host.ID(), n.former); err != nil {
		return fmt.Errorf("certify the p2p node: %w", err)
	}
	circle, err := n.circleOf(n.state)
	if err != nil {
		return err
	}
	n.circle.Store(circle)
	if lend := options.Lend; lend != nil {
		if err := n.startLending(ctx, *lend); err != nil {
			return err
		}
	}
	if err := n.openDesk(); err != nil {
		return err
	}
	if n.lender != nil {
		n.host.Go(n.tendLending)
	}
	// Peers call as soon as the port is open, and must find the node whole.
	ready := make(chan struct{})
	n.host.Handle(func(ctx context.Context, request wire.Request, x *transport.Exchange) wire.Reply {
		select {
		case <-ready:
			return n.handle(ctx, request, x)
		case <-ctx.Done():
			return wire.ReplyTo(ctx.Err())
		}
	})
	if options.Listen != "" {
		n.announced = slices.Clone(options.Announce)
		if err := n.listen(ctx, options.Listen); err != nil {
			return err
		}
	}
	err = n.host.Route(transport.Routing{IsMember: n.isMember, Addrs: n.addrs, Listens: n.listens(), Relays: !options.NoRelay})
	if err != nil {
		return fmt.Errorf("start the DHT and the relay: %w", err)
	}
	n.host.Go(n.tendChanges)
	if n.listens() {
		n.host.Go(n.tendRelays)
		n.host.Go(n.tendNeighbours)
		if options.MDNS {
			n.host.Go(n.watchLAN)
		}
	}
	if n.door.Mode == AdmitOpen {
		n.host.Go(n.explore)
	}
	if options.OnLender != nil {
		known := n.records()
		n.host.Go(func(ctx context.Context) { n.announce(ctx, known, options.OnLender) })
	}
	n.startKeepers()
	close(ready)
	return nil
}

func (n *Node) listen(ctx context.Context, address string) (err error) {
	var lastPort uint16
	if last := n.snapshot().Bound; len(last) > 0 {
		lastPort = last[0].Port()
	}
	bound, err := n.host.Listen(ctx, address, lastPort)
	if err != nil {
		return fmt.Errorf("listen for peers on %q (TCP and UDP); choose another address if it is taken: %w", address, err)
	}
	n.bound = bound
	return n.update(func(s *state) error {
		s.Bound, s.Announced = bound, n.announced
		return nil
	})
}

// Close stops the node, and fails the calls that are under way.
func (n *Node) Close() error { return n.host.Close() }

// Self returns this node as its peers see it. With an unspecified listen
// address, Addrs has those of the machine's interfaces.
func (n *Node) Self() Peer {
	self := peerState{Owner: n.owner, Addrs: n.addrs(), Lends: n.lender != nil, Alias: n.alias}
	if len(n.former) > 0 {
		self.First = n.former[0]
	}
	return newPeer(n.host.ID(), self, true)
}

func (n *Node) listens() bool { return len(n.bound) > 0 }

func (n *Node) card() wire.Card {
	return wire.Card{Addrs: n.addrs(), Lends: n.lender != nil, Alias: n.alias, Succession: n.succession}
}

// addrs returns where peers can dial this node.
func (n *Node) addrs() []string {
	if !n.listens() {
		return nil
	}
	s := n.snapshot()
	return allAddrs(s.endpoints(), s.Relays)
}

func allAddrs(endpoints []netip.AddrPort, relays []transport.Relay) []string {
	addrs := transport.Addresses(endpoints...)
	for _, relay := range relays {
		addrs = append(addrs, relay.Addresses()...)
	}
	return addrs
}

func (s state) endpoints() []netip.AddrPort {
	endpoints := slices.Concat(s.Announced, transport.Reachable(s.Bound))
	return endpoints[:min(len(endpoints), ticket.MaxEndpoints)]
}
