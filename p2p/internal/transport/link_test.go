package transport

import (
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/crypto"

	"github.com/p2cstore/p2cstore/backends"
)

func TestUnspecifiedAddressBecomesInterfaces(t *testing.T) {
	interfaces := func() (ips []netip.Addr) {
		for ip := range strings.FieldsSeq("127.0.0.1 ::1 10.0.0.2 fe80::1 169.254.0.9 2001:db8::1 192.0.2.1") {
			ips = append(ips, netip.MustParseAddr(ip))
		}
		return ips
	}
	for bound, want := range map[string]string{
		"0.0.0.0:7":  "[192.0.2.1:7 10.0.0.2:7 127.0.0.1:7]",
		"[::]:7":     "[[2001:db8::1]:7 [::1]:7]",
		"10.0.0.2:7": "[10.0.0.2:7]",
	} {
		if got := fmt.Sprint(expand([]netip.AddrPort{netip.MustParseAddrPort(bound)}, interfaces)); got != want {
			t.Errorf("%s: got %s, want %s", bound, got, want)
		}
	}
	if got := fmt.Sprint(Reachable([]netip.AddrPort{netip.MustParseAddrPort("0.0.0.0:7")})); !strings.Contains(got, "127.0.0.1:7") {
		t.Errorf("this machine's interfaces are %s", got)
	}
}

func TestPortOfUnspecifiedListener(t *testing.T) {
	if addr, ok := ParseAddress("/ip4/0.0.0.0/tcp/7"); ok || addr.Port != 7 {
		t.Errorf("got %+v, %v; want port 7, and nothing to dial", addr, ok)
	}
}

func listening(t *testing.T) (*Host, []string) {
	t.Helper()
	key, _, _ := crypto.GenerateEd25519Key(rand.Reader)
	h, err := New(key)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = h.Close() })
	bound, err := h.Listen(t.Context(), "127.0.0.1:0", 0)
	if err != nil {
		t.Fatal(err)
	}
	return h, Addresses(bound...)
}

func TestOtherVersionIsNamed(t *testing.T) {
	other, addrs := listening(t) // It has no handler for this version.
	for _, addr := range addrs {
		h, _ := listening(t)
		_, err := h.Do(t.Context(), Call{Peer: other.ID(), Addrs: func() []string { return []string{addr} }})
		if !errors.Is(err, backends.ErrRefused) || !strings.Contains(err.Error(), "upgrade") {
			t.Errorf("%s: got %v", addr, err)
		}
	}
}

func TestAnotherNodeAtTheAddress(t *testing.T) {
	h, _ := listening(t)
	wanted, _ := listening(t)
	_, addrs := listening(t)
	_, err := h.Do(t.Context(), Call{Peer: wanted.ID(), Addrs: func() []string { return addrs }})
	if err == nil || !strings.Contains(err.Error(), "another node") {
		t.Errorf("got %v", err)
	}
}

func FuzzParseAddress(f *testing.F) {
	f.Add("/ip6/2001:db8::1/udp/4001/quic-v1")
	f.Add("/dns4/nas.example/tcp/1")
	f.Add("/ip4/192.0.2.1/tcp/1/p2p/12D3KooWBtg3aaRMjxwedh83aGiUkwSxDwUZkzuJcfaqUmo7R3pq/p2p-circuit")
	f.Fuzz(func(t *testing.T, text string) {
		if addr, ok := ParseAddress(text); ok && (addr.Port == 0 || fmt.Sprintf("%+q", text) != `"`+text+`"`) {
			t.Errorf("accepted %q", text)
		}
	})
}
