package p2p

import (
	"errors"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

// These are about what a peer says of itself, and must not be taken at its word for.

func TestKnownNodeCannotChangeItsOwner(t *testing.T) {
	n, s := start(t, gatewayOptions(t, 1)), state{}.clone()
	check(t, n.admitByTicket(&s, meeting{id: "node", owner: "friend"}, true))
	wantMessage(t, n.rememberKnown(&s, meeting{id: "node", owner: "throwaway"}), "another owner")
}

func TestNodeThatIsOnlyKnownDoesNotBecomeABackend(t *testing.T) {
	n, s := start(t, gatewayOptions(t, 1)), state{}.clone()
	m := meeting{id: "node", owner: "stranger"}
	check(t, n.remember(&s, m))
	m.card = wire.Card{Lends: true}
	check(t, n.rememberKnown(&s, m))
	if n.record(s, m.id).Lends {
		t.Error("it is offered as a backend")
	}
}

func TestRemovingAPeerRevokesNoNodeThatItClaimed(t *testing.T) {
	gateway, sibling, lender := start(t, gatewayOptions(t, 1)), start(t, gatewayOptions(t, 1)), start(t, lenderOptions(t, backendtest.NewMemory()))
	record := join(t, gateway, lender)
	ours := []peer.ID{gateway.host.ID(), sibling.host.ID()}
	check(t, gateway.update(func(s *state) error {
		return gateway.remember(s, meeting{id: lender.host.ID(), owner: record.Owner, former: ours})
	}))
	check(t, gateway.Remove(record, true))
	if gateway.snapshot().isRemoved(ours[0].String(), ours[1].String()) {
		t.Error("one of our own nodes is revoked")
	}
}

func TestRevokedLenderGetsNothing(t *testing.T) {
	gateway, store := start(t, gatewayOptions(t, 1)), backendtest.NewMemory()
	lender := start(t, lenderOptions(t, store))
	record := join(t, gateway, lender)
	check(t, gateway.update(func(s *state) error {
		s.Removed[revocation(record.Owner, lender.host.ID())] = record.Owner
		return nil
	}))
	if err := gateway.Backend(record).Put(t.Context(), "blob", backends.Blob{[]byte("x")}); err == nil || errors.Is(err, backends.ErrNotFound) {
		t.Errorf("got %v", err)
	}
	backendtest.WantListing(t, store, "", map[string]int64{})
}

func TestOlderPeerListBringsNoRemovedPeerBack(t *testing.T) {
	seed := start(t, lenderOptions(t, backendtest.NewMemory()))
	options := lenderOptions(t, backendtest.NewMemory())
	options.Owner = ownerKey(98)
	unwanted := start(t, options)
	recovered := func() *Node {
		n := start(t, gatewayOptions(t, 1))
		must(n.Bootstrap(t.Context(), seed.Self().Addrs[0]))
		return n
	}
	recalls := func(n *Node) bool {
		n.CheckPeers(t.Context())
		_, recalled := n.recall(t.Context(), seed.host.ID())[unwanted.host.ID()]
		return recalled
	}
	first := start(t, gatewayOptions(t, 1))
	join(t, first, seed)
	record := join(t, first, unwanted)
	eventually(t, "the seed has the first peer list", func() bool { return recalls(first) })

	second := recovered()
	check(t, second.Remove(record, false))
	eventually(t, "the seed has the second peer list", func() bool { return !recalls(second) })
	if _, known := recovered().snapshot().Peers[record.ID]; known {
		t.Error("the removed peer is back")
	}
}

func TestStrangerAtABootstrapAddressIsNoHeir(t *testing.T) {
	lending := lenderOptions(t, backendtest.NewMemory())
	lender := start(t, lending)
	join(t, start(t, gatewayOptions(t, 1)), lender)
	address := lender.Self().Addrs[0]
	check(t, lender.Close())
	must(ReplaceKey(lending)) // It now claims the old id, as anyone could.
	start(t, lending)
	recovered := start(t, Options{Dir: t.TempDir(), Owner: ownerKey(1)})
	if _, err := recovered.Bootstrap(t.Context(), address); err == nil || len(recovered.Peers()) > 0 {
		t.Errorf("got %v, and the peers %+v", err, recovered.Peers())
	}
}
