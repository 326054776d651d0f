package transport

import (
	"slices"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/control"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
	manet "github.com/multiformats/go-multiaddr/net"
)

const (
	maxPermits = 8192
	// maxLearnt is how many addresses of one node are taken from another.
	maxLearnt = 24
	// lanHeadStart lets a path inside the house win over one through its router.
	lanHeadStart = 30 * time.Millisecond
	relayDelay   = 300 * time.Millisecond
)

// A permit allows a dial. One with no address says that the node has some.
type permit struct {
	id   peer.ID
	addr string
}

func (h *Host) permit(id peer.ID, addr Address) {
	h.permits.Add(permit{id: id}, struct{}{})
	h.permits.Add(permit{id, addr.Text}, struct{}{})
	if addr.Relay != "" {
		direct, _, _ := strings.Cut(addr.Text, "/p2p/")
		h.permits.Add(permit{id: addr.Relay}, struct{}{})
		h.permits.Add(permit{addr.Relay, direct}, struct{}{})
	}
	if !addr.IP.IsValid() { // The gate sees only what a name resolves to.
		h.permits.Add(permit{id, anyAddress}, struct{}{})
		h.permits.Add(permit{addr.Relay, anyAddress}, struct{}{})
	}
}

const anyAddress = "*"

// Plausible returns those of the addresses that a third party gave which are
// worth a dial from here. It leaves out host names, whose look-up would contact
// a server of that party's choice.
func (h *Host) Plausible(addrs []string) []string {
	var kept []string
	for _, addr := range parseAll(addrs[:min(len(addrs), 4*maxLearnt)]) {
		if len(kept) < maxLearnt && h.plausible(addr) && !slices.Contains(kept, addr.Text) {
			kept = append(kept, addr.Text)
		}
	}
	return kept
}

func (h *Host) plausible(addr Address) bool {
	if !addr.IP.IsLoopback() {
		return addr.IP.IsValid() && !h.confined.Load()
	}
	return h.confined.Load() || slices.ContainsFunc(h.host.Network().Conns(), func(conn network.Conn) bool {
		return manet.IsIPLoopback(conn.RemoteMultiaddr())
	})
}

// A gate keeps libp2p and the DHT from dialling whatever they hear of: only
// given addresses pass, and the plausible ones of members. It lets everyone in,
// since a stranger may hold a ticket.
type gate struct{ *Host }

func (g gate) InterceptPeerDial(id peer.ID) bool {
	return g.permits.Contains(permit{id: id}) || g.isMember(id)
}

func (g gate) InterceptAddrDial(id peer.ID, to ma.Multiaddr) bool {
	addr, ok := ParseAddress(to.String())
	switch {
	case !ok:
		return false
	case g.permits.Contains(permit{id, addr.Text}), g.permits.Contains(permit{id, anyAddress}):
		return true
	case !g.isMember(id) || !g.plausible(addr):
		return false
	}
	g.permit(id, addr) // For its relay, which need not be a member.
	return true
}

func (gate) InterceptAccept(network.ConnMultiaddrs) bool { return true }

func (gate) InterceptSecured(network.Direction, peer.ID, network.ConnMultiaddrs) bool { return true }

func (gate) InterceptUpgraded(network.Conn) (bool, control.DisconnectReason) { return true, 0 }

// rankDials tries the LAN first and relays last. libp2p would race all three.
func rankDials(addrs []ma.Multiaddr) []network.AddrDelay {
	hasLAN := slices.ContainsFunc(addrs, func(addr ma.Multiaddr) bool { return pathOf(addr) == PathLAN })
	ranked := swarm.DefaultDialRanker(addrs)
	for i, dial := range ranked {
		switch path := pathOf(dial.Addr); {
		case hasLAN && path == PathDirect:
			ranked[i].Delay += lanHeadStart
		case hasLAN && path == PathRelay:
			ranked[i].Delay = max(dial.Delay, relayDelay)
		}
	}
	return ranked
}
