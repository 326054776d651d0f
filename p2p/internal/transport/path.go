package transport

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	ma "github.com/multiformats/go-multiaddr"
)

// maxObserved bounds the outside addresses to punch from. A router that gives
// each peer another port cannot be punched anyway.
const maxObserved = 3

// A Path is the kind of connection that calls take.
type Path string

// The paths, best first.
const (
	PathLAN    Path = "lan"
	PathDirect Path = "direct"
	PathRelay  Path = "relay"
)

func pathOf(remote ma.Multiaddr) Path {
	switch far := endpointOf(remote); {
	case isRelayed(remote):
		return PathRelay
	case far.IsValid() && !IsPublic(far.Addr()):
		return PathLAN
	}
	return PathDirect
}

// Path returns the path to id, or "" if there is no connection.
func (h *Host) Path(id peer.ID) Path {
	if conn := h.bestConn(id); conn != nil {
		return pathOf(conn.RemoteMultiaddr())
	}
	return ""
}

// bestConn prefers one without a relay, and then the latest, since older ones
// may lead to a process that is gone.
func (h *Host) bestConn(id peer.ID) (best network.Conn) {
	for _, conn := range slices.Backward(h.host.Network().ConnsToPeer(id)) {
		switch {
		case conn.IsClosed() || h.state(conn).dead.Load():
		case !isRelayed(conn.RemoteMultiaddr()):
			return conn
		case best == nil:
			best = conn
		}
	}
	return best
}

// Observe records where a peer says that our connection to it comes from.
func (h *Host) Observe(by peer.ID, observed string) {
	addr, ok := ParseAddress(observed)
	conn := h.bestConn(by)
	if conn == nil || !ok || !addr.IP.IsValid() || addr.Relay != "" {
		return
	}
	// Only QUIC dials from the port at which it listens. When TCP has won the race
	// to a peer, the best guess is that the router keeps that port, as most do.
	if addr.tcp != "" {
		port := uint16(h.port.Load())
		if addr, ok = ParseAddress(Addresses(netip.AddrPortFrom(addr.IP, port))[0]); !ok {
			return
		}
	}
	h.state(conn).observed.Store(&addr)
}

// Outside returns this node's addresses as others see them, the latest first.
// It asks the relay through which id is connected, if that has not said yet.
func (h *Host) Outside(ctx context.Context, id peer.ID) []string {
	if relayed := h.bestConn(id); relayed != nil {
		via, _ := ParseAddress(relayed.RemoteMultiaddr().String())
		if conn := h.bestConn(via.Relay); conn != nil && h.state(conn).observed.Load() == nil {
			answer, _ := h.locate(ctx, via.Relay, Contact{ID: via.Relay}) // Others may have said.
			h.Observe(via.Relay, answer.Observed)
		}
	}
	conns := h.host.Network().Conns()
	slices.SortFunc(conns, func(a, b network.Conn) int { return b.Stat().Opened.Compare(a.Stat().Opened) })
	var seen []string
	for _, conn := range conns {
		addr := h.state(conn).observed.Load()
		if addr != nil && IsPublic(addr.IP) && len(seen) < maxObserved && !slices.Contains(seen, addr.Text) {
			seen = append(seen, addr.Text)
		}
	}
	return seen
}

// Punch dials a relayed peer directly, after a delay. If the peer does the same
// at the same time, each router takes the other side's packets for answers.
func (h *Host) Punch(ctx context.Context, to Contact, delay time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(delay):
		_ = h.dialNow(network.WithForceDirectDial(ctx, "punch"), to.ID, h.Plausible(to.Addrs)) // The outcome shows in Path.
	}
}
