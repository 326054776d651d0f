package p2p

import (
	"encoding/json"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/p2p/internal/ticket"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
)

func TestRecoveredGatewayReachesItsBlobs(t *testing.T) {
	lender, old := start(t, lenderOptions(t, backendtest.NewMemory())), start(t, gatewayOptions(t, 1))
	record := join(t, old, lender)
	backendtest.Put(t, old.Backend(record), "blob", []byte("kept"))
	check(t, old.Close())
	use := func(t *testing.T, b backends.Backend) {
		backendtest.WantBlob(t, b, "blob", []byte("kept"))
		backendtest.Put(t, b, "more", []byte("new"))
	}
	t.Run("record", func(t *testing.T) {
		var stored Peer
		check(t, json.Unmarshal(must(json.Marshal(record)), &stored))
		fresh := start(t, Options{Dir: t.TempDir(), Owner: ownerKey(1)})
		check(t, fresh.AddPeer(stored))
		use(t, fresh.Backend(stored))
		if got := fresh.CheckPeers(t.Context()); !reflect.DeepEqual(got, []PeerStatus{{record, true, "lan"}}) {
			t.Errorf("peers are %+v, want %+v", got, record)
		}
	})
	for _, address := range record.Addrs {
		t.Run("bootstrap", func(t *testing.T) {
			fresh := start(t, gatewayOptions(t, 1))
			p := must(fresh.Bootstrap(t.Context(), address))
			if !p.Lends || p.Trusted || p.Name != record.Name {
				t.Errorf("got %+v, want a lender that is not trusted", p)
			}
			use(t, fresh.Backend(p))
		})
	}
}

func TestLenderIsFoundOnAnotherPort(t *testing.T) {
	announced := make(chan Peer, 8)
	options, lending := gatewayOptions(t, 1), lenderOptions(t, backendtest.NewMemory())
	options.OnLender = func(p Peer, _ backends.Backend) { announced <- p }
	gateway, lender := start(t, options), start(t, lending)
	b := gateway.Backend(join(t, gateway, lender))
	<-announced
	backendtest.Put(t, b, "blob", []byte("kept"))
	check(t, lender.Close())
	eventually(t, "the lender is offline", func() bool { return !gateway.Peers()[0].Online })
	occupy(t, lender)
	lender = start(t, lending)
	if p := <-announced; !slices.Equal(p.Addrs, lender.Self().Addrs) {
		t.Errorf("announced %v, want %v", p.Addrs, lender.Self().Addrs)
	}
	backendtest.WantBlob(t, b, "blob", []byte("kept"))

	check(t, gateway.Close())
	occupy(t, gateway)
	gateway = start(t, options)
	eventually(t, "both are online", func() bool { return gateway.Peers()[0].Online && lender.Peers()[0].Online })
	backendtest.WantBlob(t, gateway.Backend(lender.Self()), "blob", []byte("kept"))
}

// The gateway only dials, so nothing but its own redialling can find the lender.
func TestKilledLenderFailsCallsAndComesBack(t *testing.T) {
	slow(t)
	dir := t.TempDir()
	ticket, kill := startChild(t, dir)
	gateway := start(t, Options{Dir: t.TempDir(), Owner: ownerKey(1)})
	b := gateway.Backend(must(gateway.Join(t.Context(), ticket)))
	data := backendtest.Bytes(1, 1<<20)
	backendtest.Put(t, b, "blob", data)

	kill()
	_, kill = startChild(t, dir)
	backendtest.WantBlob(t, b, "blob", data) // The old connection is stale, and nobody said so.

	kill()
	for call, err := range backendtest.Calls(t.Context(), b, "blob") {
		backendtest.WantNoVerdict(t, call, err)
		wantMessage(t, err, "offline")
	}
	if gateway.Peers()[0].Online {
		t.Error("a dead peer is online")
	}
	startChild(t, dir)
	backendtest.WantBlob(t, b, "blob", data)
}

func TestPortInUse(t *testing.T) {
	socket := must(new(net.ListenConfig).ListenPacket(t.Context(), "udp", anyPort))
	defer socket.Close()
	for _, address := range []string{start(t, gatewayOptions(t, 1)).bound[0].String(), socket.LocalAddr().String(), "127.0.0.1", "127.0.0.1:70000"} {
		_, err := Start(t.Context(), Options{Dir: t.TempDir(), Owner: ownerKey(2), Listen: address})
		wantMessage(t, err, address)
	}
}

func TestStateFiles(t *testing.T) {
	for _, name := range []string{keyFile, stateFile} {
		options := gatewayOptions(t, 1)
		check(t, start(t, options).Close())
		path := filepath.Join(options.Dir, name)
		if mode := must(os.Stat(path)).Mode(); mode != 0o600 && runtime.GOOS != "windows" {
			t.Errorf("%s has mode %v", name, mode)
		}
		check(t, os.Truncate(path, 20))
		_, err := Start(t.Context(), options)
		wantMessage(t, err, path+" is damaged")
		if must(os.Stat(path)).Size() != 20 {
			t.Errorf("the damaged %s was overwritten", name)
		}
	}
}

func TestBadRecordsAndAddresses(t *testing.T) {
	n, other := start(t, gatewayOptions(t, 1)), start(t, gatewayOptions(t, 2)).Self()
	wantMessage(t, n.AddPeer(Peer{ID: "x"}), "not a peer id")
	wantMessage(t, n.AddPeer(Peer{ID: other.ID, Trusted: true}), "no valid owner")
	wantMessage(t, n.AddPeer(Peer{ID: other.ID, Addrs: []string{"/unix/tmp/socket"}}), "bad address")
	check(t, n.AddPeer(n.Self()))
	for address, want := range map[string]string{
		"127.0.0.1:4001":  "not a peer's address",
		n.Self().Addrs[0]: "own",
		other.Addrs[0]:    "does not know this owner",
	} {
		_, err := n.Bootstrap(t.Context(), address)
		wantMessage(t, err, want)
	}
	if peers := n.Peers(); len(peers) > 0 {
		t.Errorf("added %+v", peers)
	}
	check(t, n.Close())
	if _, err := n.Backend(other).Stat(t.Context(), "blob"); !errors.Is(err, transport.ErrClosed) {
		t.Errorf("Stat after Close = %v", err)
	}
}

func TestNameIsStable(t *testing.T) {
	if got := nameOf(peer.ID("abc")); got != "peer-xj4bnp4p" {
		t.Errorf("got %s", got)
	}
}

func TestCurrentAddrs(t *testing.T) {
	const lan, moved, outside = "/ip4/10.0.0.2/tcp/1", "/ip4/10.0.0.2/tcp/2", "/ip4/192.0.2.7/tcp/9"
	const loopback, tunnel, named = "/ip4/127.0.0.1/tcp/1", "/ip4/127.0.0.1/tcp/5", "/dns4/nas.example/tcp/1"
	for _, test := range []struct {
		name, from           string
		announced, old, want []string
	}{
		{"another machine's loopback is dropped", "10.0.0.2:1", []string{lan, loopback}, nil, []string{lan}},
		{"a new port replaces the old", "10.0.0.2:2", []string{moved}, []string{lan}, []string{moved}},
		{"router and host name stay", "192.0.2.7:40000", []string{lan}, []string{outside, named}, []string{lan, outside, named}},
		{"a tunnel stays", "127.0.0.1:5", []string{loopback}, []string{tunnel}, []string{loopback, tunnel}},
		{"junk is dropped", "10.0.0.2:1", []string{"/ip4/0.0.0.0/tcp/1", "/dns/\x1b[2J/tcp/1", "/unix/x", named, lan + "/ws"}, nil, nil},
	} {
		if got := currentAddrs(test.announced, test.old, netip.MustParseAddrPort(test.from)); !slices.Equal(got, test.want) {
			t.Errorf("%s: got %v, want %v", test.name, got, test.want)
		}
	}
}

// slowWriter passes on so many bytes a second.
type slowWriter struct {
	io.Writer
	rate int64
}

func (w slowWriter) Write(p []byte) (int, error) {
	time.Sleep(time.Duration(len(p)) * time.Second / time.Duration(w.rate))
	return w.Writer.Write(p)
}

// borrowThroughTunnel is like borrow, over a TCP relay of so many bytes a second.
func borrowThroughTunnel(t *testing.T, lender *Node, rate int64) backends.Backend {
	gateway, tunnelled := start(t, Options{Dir: t.TempDir(), Owner: ownerKey(1)}), must(ticket.Decode(must(lender.Invite(0))))
	tunnelled.Endpoints[0] = forward(t, lender.bound[0].String(), rate)
	return gateway.Backend(must(gateway.Join(t.Context(), tunnelled.Encode())))
}

func forward(t *testing.T, target string, rate int64) netip.AddrPort {
	listener := must(new(net.ListenConfig).Listen(t.Context(), "tcp", anyPort))
	t.Cleanup(func() { _ = listener.Close() })
	pipe := func(to, from net.Conn) {
		_, _ = io.Copy(slowWriter{to, rate}, from)
		_ = to.Close()
	}
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			if far, err := new(net.Dialer).DialContext(t.Context(), "tcp", target); err == nil {
				go pipe(near, far)
				go pipe(far, near)
			}
		}
	}()
	return netip.MustParseAddrPort(listener.Addr().String())
}
