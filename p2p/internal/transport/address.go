package transport

import (
	"cmp"
	"context"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	ma "github.com/multiformats/go-multiaddr"
)

const portAttempts = 10

var (
	loopback4  = netip.MustParsePrefix("127.0.0.0/8")
	loopback6  = netip.MustParsePrefix("::1/128")
	carrierNAT = netip.MustParsePrefix("100.64.0.0/10")

	addressPattern = regexp.MustCompile(`^/(ip4|ip6|dns|dns4|dns6)/([A-Za-z0-9_.:-]{1,253})/(?:tcp/([1-9]\d*)|udp/([1-9]\d*)/quic-v1)(?:/p2p/(\w{1,128})/p2p-circuit)?$`)
)

// An Address is a QUIC or TCP multiaddress that can be dialled: a node's own, or
// that of its relay.
type Address struct {
	Text string
	// IP is not valid if the address has a host name.
	IP   netip.Addr
	Port uint16
	// Relay is the node at IP and Port, if that is a relay.
	Relay peer.ID
	tcp   string // HOST:PORT, or empty for QUIC
}

// ParseAddress refuses other transports, and anything that is unsafe to print.
func ParseAddress(text string) (Address, bool) {
	parts := addressPattern.FindStringSubmatch(text)
	if parts == nil {
		return Address{}, false
	}
	port, _ := strconv.ParseUint(parts[3]+parts[4], 10, 16) // NewMultiaddr checks its range.
	a := Address{Text: text, Port: uint16(port)}
	a.IP, _ = netip.ParseAddr(parts[2])
	if parts[3] != "" {
		a.tcp = net.JoinHostPort(parts[2], parts[3])
	}
	a.Relay, _ = peer.Decode(parts[5])
	_, err := ma.NewMultiaddr(text)
	ip := a.IP.Unmap()
	return a, err == nil && (a.Relay == "") == (parts[5] == "") && !ip.IsUnspecified() && !ip.IsMulticast() && !ip.IsLinkLocalUnicast()
}

// Endpoint returns the IP address and port.
func (a Address) Endpoint() netip.AddrPort { return netip.AddrPortFrom(a.IP.Unmap(), a.Port) }

// IsPublic reports whether ip lies outside this machine and any private network.
func IsPublic(ip netip.Addr) bool {
	return ip.IsGlobalUnicast() && !ip.IsPrivate() && !carrierNAT.Contains(ip)
}

func parseAll(texts []string) []Address {
	var addrs []Address
	for _, text := range texts {
		if addr, ok := ParseAddress(text); ok {
			addrs = append(addrs, addr)
		}
	}
	return addrs
}

func multiaddrs(texts []string) []ma.Multiaddr {
	var addrs []ma.Multiaddr
	for _, addr := range parseAll(texts) {
		addrs = append(addrs, ma.StringCast(addr.Text))
	}
	return addrs
}

func texts(addrs []ma.Multiaddr) []string {
	var all []string
	for _, addr := range addrs {
		all = append(all, addr.String())
	}
	return all
}

// Addresses returns the QUIC and the TCP multiaddress of each endpoint.
func Addresses(endpoints ...netip.AddrPort) []string {
	var addrs []string
	for _, e := range endpoints {
		host := "/ip4/" + e.Addr().String()
		if e.Addr().Is6() {
			host = "/ip6/" + e.Addr().String()
		}
		addrs = append(addrs, fmt.Sprintf("%s/udp/%d/quic-v1", host, e.Port()), fmt.Sprintf("%s/tcp/%d", host, e.Port()))
	}
	return addrs
}

// endpointOf is not valid for a relayed address, which tells nothing of the peer's.
func endpointOf(addr ma.Multiaddr) netip.AddrPort {
	if isRelayed(addr) {
		return netip.AddrPort{}
	}
	parsed, _ := ParseAddress(addr.String())
	return parsed.Endpoint()
}

func isRelayed(addr ma.Multiaddr) bool {
	_, err := addr.ValueForProtocol(ma.P_CIRCUIT)
	return err == nil
}

// Listen binds QUIC and TCP to one port, and returns what it bound. For port 0
// it tries lastPort first, where peers will look. An empty host or "::" means
// IPv4, and IPv6 if the machine has it.
func (h *Host) Listen(ctx context.Context, address string, lastPort uint16) ([]netip.AddrPort, error) {
	ips, port, err := resolveListen(ctx, address)
	if err != nil {
		return nil, err
	}
	bound, err := h.bind(netip.AddrPortFrom(ips[0], cmp.Or(port, lastPort)))
	for attempt := 0; err != nil && port == 0 && attempt < portAttempts; attempt++ {
		bound, err = h.bind(netip.AddrPortFrom(ips[0], 0))
	}
	if err != nil {
		return nil, err
	}
	h.confined.Store(bound.Addr().IsLoopback())
	h.port.Store(uint32(bound.Port()))
	all := []netip.AddrPort{bound}
	for _, ip := range ips[1:] {
		if more, err := h.bind(netip.AddrPortFrom(ip, bound.Port())); err == nil {
			all = append(all, more)
		}
	}
	return all, nil
}

func resolveListen(ctx context.Context, address string) ([]netip.Addr, uint16, error) {
	name, portText, err := net.SplitHostPort(address)
	if err != nil {
		return nil, 0, fmt.Errorf("write HOST:PORT: %w", err)
	}
	port, err := strconv.ParseUint(portText, 10, 16)
	if err != nil {
		return nil, 0, fmt.Errorf("the port must be 0 to 65535: %w", err)
	}
	if name == "" || name == "::" {
		return []netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()}, uint16(port), nil
	}
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", name)
	if err != nil {
		return nil, 0, err
	}
	first4 := max(0, slices.IndexFunc(ips, func(ip netip.Addr) bool { return ip.Unmap().Is4() }))
	return []netip.Addr{ips[first4].Unmap()}, uint16(port), nil
}

// bind listens on each transport by itself, since libp2p is content with one of two.
func (h *Host) bind(endpoint netip.AddrPort) (netip.AddrPort, error) {
	network := h.host.Network().(*swarm.Swarm)
	listen := func(text string) error {
		addr, err := ma.NewMultiaddr(text)
		if err != nil {
			return err
		}
		return network.Listen(addr)
	}
	before := network.ListenAddresses()
	if err := listen(Addresses(endpoint)[1]); err != nil {
		return endpoint, err
	}
	added := slices.DeleteFunc(network.ListenAddresses(), func(a ma.Multiaddr) bool { return ma.Contains(before, a) })
	endpoint = netip.AddrPortFrom(endpoint.Addr(), endpointOf(added[0]).Port())
	err := listen(Addresses(endpoint)[0])
	if err != nil {
		network.ListenClose(added...)
	}
	return endpoint, err
}

// Reachable replaces each unspecified endpoint with those of the interfaces
// that are up, the most widely useful first.
func Reachable(bound []netip.AddrPort) []netip.AddrPort {
	return expand(bound, interfaceIPs)
}

func expand(bound []netip.AddrPort, interfaces func() []netip.Addr) []netip.AddrPort {
	var endpoints []netip.AddrPort
	for _, b := range bound {
		if !b.Addr().IsUnspecified() {
			endpoints = append(endpoints, b)
			continue
		}
		for _, ip := range interfaces() {
			if ip.Is4() == b.Addr().Is4() && (ip.IsGlobalUnicast() || ip.IsLoopback()) {
				endpoints = append(endpoints, netip.AddrPortFrom(ip, b.Port()))
			}
		}
	}
	rank := func(e netip.AddrPort) int {
		if e.Addr().IsLoopback() {
			return 256 + e.Addr().BitLen()
		}
		if e.Addr().IsPrivate() {
			return e.Addr().BitLen() + 1
		}
		return e.Addr().BitLen()
	}
	slices.SortStableFunc(endpoints, func(a, b netip.AddrPort) int { return cmp.Compare(rank(a), rank(b)) })
	return endpoints
}

func interfaceIPs() []netip.Addr {
	var ips []netip.Addr
	interfaces, _ := net.Interfaces() // With none, Invite says that there is no address.
	for _, device := range interfaces {
		if device.Flags&net.FlagRunning == 0 {
			continue
		}
		addrs, _ := device.Addrs()
		for _, addr := range addrs {
			if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
				ips = append(ips, prefix.Addr().Unmap())
			}
		}
	}
	return ips
}
