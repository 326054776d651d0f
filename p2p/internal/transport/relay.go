package transport

import (
	"context"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/client"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/proto"
	"github.com/libp2p/go-libp2p/p2p/protocol/circuitv2/relay"
	ma "github.com/multiformats/go-multiaddr"
)

const (
	reservationTime = time.Hour
	maxReservations = 256
	// maxCircuits is how many connections are relayed to or from one node.
	maxCircuits = 128
	relayBuffer = 32 << 10
)

// A Relay is a node that passes connections on to another.
type Relay struct {
	ID       peer.ID        `json:"id"`
	Endpoint netip.AddrPort `json:"endpoint"`
}

// Addresses returns the multiaddresses of a node behind the relay.
func (r Relay) Addresses() []string {
	addrs := Addresses(r.Endpoint)
	for i := range addrs {
		addrs[i] += "/p2p/" + r.ID.String() + "/p2p-circuit"
	}
	return addrs
}

// A Reservation is a relay's promise. It ends with the connection to the relay.
type Reservation struct {
	Relay
	conn network.Conn
	made time.Time
}

// Holds reports whether the reservation is good, and not due for renewal.
func (r Reservation) Holds() bool {
	return !r.conn.IsClosed() && time.Since(r.made) < reservationTime/2
}

// MayRelay reports whether addrs suggest a node that anyone can dial.
func MayRelay(addrs []string) bool {
	return slices.ContainsFunc(parseAll(addrs), func(a Address) bool { return a.Relay == "" && (IsPublic(a.IP) || !a.IP.IsValid()) })
}

// Reserve asks a node to relay for this one.
func (h *Host) Reserve(ctx context.Context, at Contact) (Reservation, error) {
	ctx, cancel := context.WithTimeout(ctx, connectTimeout)
	defer cancel()
	if err := h.Connect(ctx, at); err != nil {
		return Reservation{}, err
	}
	conn := h.bestConn(at.ID)
	if conn == nil {
		return Reservation{}, errBroken
	}
	endpoint, ok := relayEndpoint(conn, parseAll(at.Addrs))
	if !ok {
		return Reservation{}, errors.New("it has no public address")
	}
	// The library waits a minute for the answer, whatever the context says.
	done := make(chan error, 1)
	h.Go(func(context.Context) {
		_, err := client.Reserve(network.WithNoDial(ctx, "reserve"), h.host, peer.AddrInfo{ID: at.ID})
		done <- err
	})
	select {
	case <-ctx.Done():
		return Reservation{}, errNoAnswer
	case err := <-done:
		if err != nil {
			return Reservation{}, errors.New("it does not relay for this node")
		}
	}
	return Reservation{Relay: Relay{ID: at.ID, Endpoint: endpoint}, conn: conn, made: time.Now()}, nil
}

// relayEndpoint returns where others can dial the far end of conn. The far end
// itself counts only behind a host name, as it may be a hole punched for us alone.
func relayEndpoint(conn network.Conn, known []Address) (best netip.AddrPort, ok bool) {
	far := endpointOf(conn.RemoteMultiaddr())
	for _, addr := range known {
		switch {
		case addr.Relay != "":
		case addr.Endpoint() == far && IsPublic(far.Addr()):
			return far, true
		case best.IsValid():
		case IsPublic(addr.IP):
			best = addr.Endpoint()
		case !addr.IP.IsValid() && IsPublic(far.Addr()):
			best = netip.AddrPortFrom(far.Addr(), addr.Port)
		}
	}
	return best, best.IsValid() && far.IsValid()
}

// newRelay lifts libp2p's limits of 128 KiB and two minutes for a circuit.
func (h *Host) newRelay() (*relay.Relay, error) {
	return relay.New(h.host, relay.WithACL(relayRules{h}), relay.WithResources(relay.Resources{
		ReservationTTL: reservationTime, MaxCircuits: maxCircuits, BufferSize: relayBuffer,
		MaxReservations: maxReservations, MaxReservationsPerIP: maxReservations / 4, MaxReservationsPerASN: maxReservations,
	}))
}

// relayRules let anyone reach a member, who hangs up on callers that it does not want.
type relayRules struct{ *Host }

func (r relayRules) AllowReserve(id peer.ID, _ ma.Multiaddr) bool { return r.isMember(id) }

func (r relayRules) AllowConnect(_ peer.ID, _ ma.Multiaddr, to peer.ID) bool { return r.isMember(to) }

func carriesCircuit(conn network.Conn) bool {
	return slices.ContainsFunc(conn.GetStreams(), func(s network.Stream) bool { return s.Protocol() == proto.ProtoIDv2Hop })
}
