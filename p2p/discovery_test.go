package p2p

import (
	"slices"
	"testing"

	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

// lenders returns lenders of different owners, who have only the gateway as a peer.
func lenders(t *testing.T, gateway *Node, count byte) (nodes []*Node, options []Options) {
	for i := range count {
		options = append(options, lenderOptions(t, backendtest.NewMemory()))
		options[i].Owner = ownerKey(50 + i)
		nodes = append(nodes, start(t, options[i]))
		join(t, nodes[i], gateway)
	}
	eventually(t, "all know of each other", func() bool {
		return !slices.ContainsFunc(nodes, func(n *Node) bool { return len(n.circle.Load().members) < int(count) })
	})
	return nodes, options
}

func TestPeersThatBothMovedAreFoundAgain(t *testing.T) {
	slow(t)
	serving := gatewayOptions(t, 1)
	gateway := start(t, serving)
	nodes, options := lenders(t, gateway, 2)
	steady, mover := nodes[0], nodes[1]
	backendtest.Put(t, gateway.Backend(mover.Self()), "blob", []byte("kept"))
	for _, n := range []*Node{gateway, mover} {
		check(t, n.Close())
		occupy(t, n)
	}
	mover = start(t, options[1])

	guest, via := must(transport.NewGuest()), []transport.Contact{{ID: steady.host.ID(), Addrs: steady.addrs()}}
	defer guest.Close()
	eventually(t, "a stranger finds it, with the gateway away", func() bool {
		return steady.host.Connected(mover.host.ID()) && slices.Contains(guest.Locate(t.Context(), mover.host.ID(), via), mover.addrs()[0])
	})
	if got := guest.Locate(t.Context(), guest.ID(), via); len(got) > 0 {
		t.Errorf("a stranger is located at %v", got)
	}
	// It only dials, so nothing but its own look-up can find the lender.
	serving.Listen = ""
	gateway = start(t, serving)
	eventually(t, "the gateway finds it", func() bool { return gateway.isOnline(mover.host.ID()) })
	backendtest.WantBlob(t, gateway.Backend(mover.Self()), "blob", []byte("kept"))
	wantRefused(t, mover.Backend(steady.Self()), "does not know this owner")
}

func TestOneAddressLeadsAnOwnerToAllItsPeers(t *testing.T) {
	gateway := start(t, gatewayOptions(t, 1))
	nodes, _ := lenders(t, gateway, 3)
	check(t, gateway.Close())
	recovered := start(t, Options{Dir: t.TempDir(), Owner: ownerKey(1)})
	must(recovered.Bootstrap(t.Context(), nodes[0].Self().Addrs[0]))
	if peers := recovered.Peers(); len(peers) != 3 || slices.ContainsFunc(peers, func(p PeerStatus) bool { return !p.Online || !p.Lends }) {
		t.Errorf("found %+v", peers)
	}

	// A lender cannot slip in a node that the owner never listed.
	forged := must(wire.NewPeerList(ownerKey(50), []wire.Member{{Node: []byte(nodes[1].host.ID()), Addrs: nodes[1].addrs()}}))
	check(t, recovered.Close())
	check(t, nodes[0].update(func(s *state) error {
		for id, known := range s.Peers {
			known.PeerList = forged
			s.Peers[id] = known
		}
		return nil
	}))
	misled := start(t, Options{Dir: t.TempDir(), Owner: ownerKey(1)})
	must(misled.Bootstrap(t.Context(), nodes[0].Self().Addrs[0]))
	if peers := misled.Peers(); len(peers) != 1 {
		t.Errorf("found %+v", peers)
	}
}
