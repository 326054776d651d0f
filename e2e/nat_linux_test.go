package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/testgateway"
)

func (c computer) ticket() string { return strings.TrimSpace(c.OK("invite")) }

func (c computer) peers(t *testing.T) []api.Peer {
	t.Helper()
	return testgateway.Decode[[]api.Peer](t, c.Exits(0, "peers", "--json"))
}

// awaitPeer waits until the peer with an alias is as wanted.
func (c computer) awaitPeer(t *testing.T, alias string, wanted func(api.Peer) bool) (found api.Peer) {
	t.Helper()
	testgateway.Eventually(t, "the peer "+alias, func() error {
		peers := c.peers(t)
		i := slices.IndexFunc(peers, func(p api.Peer) bool { return p.Alias == alias && wanted(p) })
		if i < 0 {
			return fmt.Errorf("the peers are %+v", peers)
		}
		found = peers[i]
		return nil
	})
	return found
}

func byPath(path string) func(api.Peer) bool {
	return func(p api.Peer) bool { return p.Path == path }
}

func (c computer) lent(t *testing.T) int64 {
	t.Helper()
	return testgateway.Folders{testgateway.Folder(filepath.Join(c.Dir, "lent"))}.Bytes(t)
}

func (c computer) wantFile(t *testing.T, ref string, want []byte) {
	t.Helper()
	if got := c.OK("get", ref, "-o", "-"); !bytes.Equal([]byte(got), want) {
		t.Fatalf("got %d bytes that are not the %d stored", len(got), len(want))
	}
}

func TestNodesBehindTwoRoutersConnectDirectly(t *testing.T) { wantDirectPath(t, "accept") }

// A slow QUIC handshake leaves a node with TCP to its relay, too.
func TestNodesPunchWithTCPToTheirRelay(t *testing.T) { wantDirectPath(t, "drop") }

func wantDirectPath(t *testing.T, seedUDP string) {
	onInternet(t, func(net *internet) {
		mine, theirs := net.house(keepsPorts), net.house(keepsPorts)
		seed, gateway := net.server(), mine.computer(noCache+"[[policy]]\nname = 'all'\nplace = [{on = 'peer', code = '2+0'}]\n")
		friend, sibling := theirs.computer(""), mine.computer("")
		net.run(seed.machine, "echo 'table ip seed { chain in { type filter hook input priority 0; meta l4proto udp %s; }; }' | nft -f -", seedUDP)
		relay := seed.Serve("--p2p", ":4001")
		gateway.Serve("--p2p", ":0", "--join", seed.ticket(), "--alias", "gateway")
		friend.Start("lend", "1GB", "--join", gateway.ticket(), "--alias", "friend")
		sibling.Start("lend", "1GB", "--join", gateway.ticket(), "--alias", "sibling")
		gateway.awaitPeer(t, "friend", byPath("direct"))
		friend.awaitPeer(t, "gateway", byPath("direct"))
		gateway.awaitPeer(t, "sibling", byPath("lan"))

		relay.Kill()
		content := testgateway.Content{Seed: 1, Size: 4 * mib}.Bytes()
		gateway.WithInput(content).OK("add", "-", "--name", "file")
		if lent := friend.lent(t); lent < 2*mib {
			t.Errorf("the friend holds %d bytes, and not half of the file", lent)
		}
		gateway.wantFile(t, "files/file", content)
	})
}

func TestNodesBehindStrictRoutersUseTheRelay(t *testing.T) {
	onInternet(t, func(net *internet) {
		const size = 100 * mib
		config := "code = '1+1'\n" + noCache + "[[policy]]\nname = 'all'\nplace = [{on = 'peer', code = '1+1'}]\n"
		seed, gateway, friend := net.server(), net.house(randomisesPorts).computer(config), net.house(randomisesPorts).computer("")
		seed.Start("lend", "1GB", "--alias", "seed")
		serving := gateway.Serve("--p2p", ":0", "--join", seed.ticket())
		friend.Start("lend", "1GB", "--join", gateway.ticket(), "--alias", "friend")
		gateway.awaitPeer(t, "friend", byPath("relay"))
		gateway.OK("repair") // It moves the log to the peers.

		content := testgateway.Content{Seed: 2, Size: size}.Bytes()
		gateway.WithInput(content).OK("add", "-", "--name", "file")
		if lent := friend.lent(t); lent < size {
			t.Errorf("the friend holds %d bytes, and not a whole copy", lent)
		}
		var sent int64
		_, err := fmt.Sscan(net.run(seed.machine, `sed -n 's/^ *wan://p' /proc/net/dev | { read -r _ _ _ _ _ _ _ _ sent _; echo $sent; }`), &sent)
		if must(t, err); sent < size {
			t.Errorf("the relay has passed on %d bytes, and not the whole copy", sent)
		}
		small := content[:mib]
		gateway.WithInput(small).OK("add", "-", "--name", "small")

		// The friend, whom the seed never invited, gets a relay of its own there.
		gateway.awaitPeer(t, "friend", func(p api.Peer) bool {
			return p.Path == "relay" && strings.Contains(strings.Join(p.Addrs, " "), "/p2p-circuit")
		})
		link, bootstrap := strings.TrimSpace(gateway.OK("share", "files/small")), gateway.awaitPeer(t, "seed", byPath("direct")).Addrs[0]
		serving.Kill()
		// From here on, only the friend has the data.
		shards, err := filepath.Glob(filepath.Join(seed.Dir, "lent", "*", "*", "data"))
		if must(t, err); len(shards) == 0 {
			t.Fatal("the seed holds no shards")
		}
		for _, folder := range shards {
			must(t, os.RemoveAll(folder))
		}
		elsewhere := net.house(randomisesPorts)
		elsewhere.computer("").wantFile(t, link, small)
		recovered := elsewhere.computer(config)
		recovered.OK("recover", "--recovery-key", gateway.Lose(), "--bootstrap", bootstrap)
		recovered.wantFile(t, "files/file", content)
	})
}

func TestNodesOnALANFindEachOther(t *testing.T) {
	onInternet(t, func(net *internet) {
		const lan = "[network]\nadmission = 'allowlist'\nallow = '192.168.1.0/24'\n"
		home := net.house(keepsPorts)
		quiet, gateway, lender := home.computer(lan), home.computer(lan), home.computer(lan)
		quiet.Start("lend", "1GB")
		gateway.Serve("--p2p", ":0", "--mdns")
		lender.Start("lend", "1GB", "--mdns", "--alias", "lender")
		if found := gateway.awaitPeer(t, "lender", byPath("lan")); found.Trusted {
			t.Error("an address range gives trust")
		}
		if peers := quiet.peers(t); len(peers) > 0 {
			t.Errorf("a node without --mdns has met %+v", peers)
		}
		mentions(t, gateway.Exits(0, "invite").Stderr, "only inside this network")
	})
}
