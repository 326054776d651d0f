package p2p

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/p2p/internal/nodekey"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

// moveKey makes the node's key one that another machine has written.
func moveKey(t *testing.T, options Options) {
	file, secrets, err := readKeyFile(options)
	check(t, err)
	key := must(file.Open(secrets))
	secrets.Machine = "another machine"
	check(t, writeKeyFile(options.Dir, must(file.Seal(key, secrets))))
}

func TestLenderWithANewKeyIsTheSameBackend(t *testing.T) {
	for name, listen := range map[string]string{"it calls the gateway": anyPort, "the gateway only dials": ""} {
		t.Run(name, func(t *testing.T) {
			if listen == "" {
				slow(t)
			}
			lending := lenderOptions(t, backendtest.NewMemory())
			gateway, lender := start(t, Options{Dir: t.TempDir(), Owner: ownerKey(1), Listen: listen}), start(t, lending)
			first := join(t, gateway, lender)
			b := gateway.Backend(first)
			backendtest.Put(t, b, "blob", []byte("kept"))
			stolen := lenderOptions(t, backendtest.NewMemory())
			check(t, os.WriteFile(filepath.Join(stolen.Dir, keyFile), must(os.ReadFile(filepath.Join(lending.Dir, keyFile))), 0o600))

			for _, change := range []func(){func() { must(ReplaceKey(lending)) }, func() { moveKey(t, lending) }} {
				old := lender.Self().ID
				check(t, lender.Close())
				change()
				lender = start(t, lending)
				eventually(t, "the new key is known", func() bool { return gateway.Peers()[0].ID == lender.Self().ID })
				if peers := gateway.Peers(); len(peers) != 1 || peers[0].ID == old || peers[0].FirstID != first.ID || peers[0].Name != lender.Self().Name {
					t.Fatalf("the peers are %+v, and were %+v", peers, first)
				}
				backendtest.WantBlob(t, b, "blob", []byte("kept"))
			}

			recovered := start(t, Options{Dir: t.TempDir(), Owner: ownerKey(1)})
			check(t, recovered.AddPeer(first))
			eventually(t, "an old record leads to it", func() bool { return recovered.Peers()[0].Online })
			backendtest.WantBlob(t, recovered.Backend(first), "blob", []byte("kept"))
			if listen != "" {
				_, err := start(t, stolen).Bootstrap(t.Context(), gateway.Self().Addrs[0])
				wantMessage(t, err, "was replaced")
			}
		})
	}
}

func TestAnOwnerSucceedsOnlyItsOwnNodes(t *testing.T) {
	gateway, lender, rival := start(t, gatewayOptions(t, 1)), start(t, lenderOptions(t, backendtest.NewMemory())), start(t, gatewayOptions(t, 2))
	record := join(t, gateway, lender)
	join(t, rival, gateway)
	card := wire.Card{Lends: true, Succession: must(wire.Succeed(ownerKey(2), rival.host.ID(), []peer.ID{lender.host.ID()}))}
	m := must(newMeeting(rival.host.ID(), rival.certificate, card, gateway.bound[0]))
	check(t, gateway.update(func(s *state) error { return gateway.remember(s, m) }))
	check(t, lender.greet(t.Context(), gateway.host.ID()))
	backendtest.Put(t, gateway.Backend(record), "blob", nil)
	for _, p := range gateway.Peers() {
		if p.FirstID != p.ID {
			t.Errorf("%+v has taken another's place", p)
		}
	}
}

func TestPassphrase(t *testing.T) {
	slow(t)
	options := gatewayOptions(t, 1)
	id := func() string {
		n := start(t, options)
		check(t, n.Close())
		return n.Self().ID
	}
	first := id()
	if options.Passphrase = "correct horse"; id() != first {
		t.Error("setting a passphrase changed the id")
	}
	locked := must(os.ReadFile(filepath.Join(options.Dir, keyFile)))
	for _, options.Passphrase = range []string{"", "wrong"} {
		_, err := Start(t.Context(), options)
		backendtest.WantError(t, "Start", err, ErrPassphrase)
	}
	if string(must(os.ReadFile(filepath.Join(options.Dir, keyFile)))) != string(locked) || !must(nodekey.Parse(locked)).HasPassphrase() {
		t.Error("the locked key was changed")
	}
	if options.Passphrase = ""; must(ReplaceKey(options)) != id() {
		t.Error("a lost passphrase cannot be left behind")
	}
}
