package transport

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"

	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type member struct {
	*Host
	Contact
}

// members returns hosts that are members of one network, and not connected.
func members(t *testing.T, count int) (all []member) {
	var ids sync.Map
	isMember := func(id peer.ID) bool {
		_, ok := ids.Load(id)
		return ok
	}
	for range count {
		h, addrs := listening(t)
		ids.Store(h.ID(), true)
		check(t, h.Route(Routing{IsMember: isMember, Addrs: func() []string { return addrs }, Listens: true, Relays: true}))
		all = append(all, member{h, Contact{h.ID(), addrs}})
	}
	return all
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting until %s", what)
		}
	}
}

func slow(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for real timeouts")
	}
	t.Parallel()
}

func TestLookupCrossesSeveralMembersButServesNoStranger(t *testing.T) {
	slow(t)
	chain := members(t, 4)
	for i, m := range chain[1:] {
		check(t, m.Connect(t.Context(), chain[i].Contact))
	}
	last := chain[3].Contact
	eventually(t, "the last is found from the first", func() bool {
		return slices.Contains(chain[0].Find(t.Context(), last.ID), last.Addrs[0])
	})

	stranger, _ := listening(t)
	check(t, stranger.Route(Routing{IsMember: func(peer.ID) bool { return true }, Addrs: func() []string { return nil }}))
	check(t, stranger.Connect(t.Context(), chain[2].Contact))
	eventually(t, "the stranger has someone to ask", func() bool { return stranger.Neighbours() > 0 })
	if heard := stranger.Find(t.Context(), last.ID); len(heard) > 0 {
		t.Errorf("a stranger has heard of %v", heard)
	}
	if _, err := client.Reserve(t.Context(), stranger.host, peer.AddrInfo{ID: chain[2].Contact.ID}); err == nil {
		t.Error("a stranger has a relay")
	}
}

func TestOnlyGivenAddressesAndMembersAreDialled(t *testing.T) {
	pair := members(t, 2)
	h, fellow := pair[0].Host, pair[1].Contact
	stranger, addrs := listening(t)
	h.host.Peerstore().AddAddrs(stranger.ID(), multiaddrs(addrs), peerstore.PermanentAddrTTL)
	if _, err := h.host.Network().DialPeer(t.Context(), stranger.ID()); err == nil {
		t.Error("dialled an address that it merely heard of")
	}
	const outside = "/ip4/192.0.2.1/tcp/1"
	if (gate{h}).InterceptAddrDial(fellow.ID, multiaddrs([]string{outside})[0]) {
		t.Error("a node on loopback would dial out on hearsay")
	}
	if got := h.Plausible(append([]string{outside, "/dns4/nas.example/tcp/1", "junk"}, fellow.Addrs...)); !slices.Equal(got, fellow.Addrs) {
		t.Errorf("plausible are %v", got)
	}
}

func TestStrangerIsCutOffUnlessItsCallIsAdmitted(t *testing.T) {
	slow(t)
	pair := members(t, 2)
	relay, hidden := pair[0], pair[1]
	check(t, hidden.Connect(t.Context(), relay.Contact))
	_, err := client.Reserve(t.Context(), hidden.host, peer.AddrInfo{ID: relay.Contact.ID})
	check(t, err)
	endpoint := parseAll(relay.Addrs)[0].Endpoint()
	through := Contact{hidden.Contact.ID, Relay{relay.Contact.ID, endpoint}.Addresses()}

	guest, _ := listening(t)
	idler, _ := listening(t)
	check(t, guest.Connect(t.Context(), through))
	check(t, idler.Connect(t.Context(), through))
	const protocol = "/test/1"
	hidden.HandleProtocol(protocol, func(ctx context.Context, _ wire.Request, x *Exchange) wire.Reply {
		x.Admit()
		for hidden.Connected(idler.ID()) && ctx.Err() == nil {
			time.Sleep(tick)
		}
		return wire.Reply{Status: wire.StatusOK}
	})
	conn := guest.bestConn(through.ID)
	answer, err := guest.Do(t.Context(), Call{Peer: through.ID, Addrs: func() []string { return nil }, Protocol: protocol})
	if check(t, err); conn.IsClosed() || guest.Path(through.ID) != PathRelay || answer.From != (netip.AddrPort{}) {
		t.Errorf("the call came from %v by the path %q", answer.From, guest.Path(through.ID))
	}
}
