package p2p

import (
	"bufio"
	"context"
	"crypto/ed25519"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/local"
	"github.com/p2cstore/p2cstore/internal/backendtest"
)

const (
	anyPort = "127.0.0.1:0"
	// childVariable makes the test binary a lender in that folder.
	childVariable = "P2P_TEST_LENDER"
)

func TestMain(m *testing.M) {
	if dir := os.Getenv(childVariable); dir != "" {
		if err := lendUntilKilled(dir); err != nil {
			fmt.Fprintln(os.Stderr, err)
			os.Exit(1)
		}
		return
	}
	os.Exit(m.Run())
}

func lendUntilKilled(dir string) error {
	n, err := Start(context.Background(), Options{Dir: dir, Listen: anyPort, Owner: ownerKey(99), Lend: &Lending{local.New(dir + "/blobs"), 1 << 30}})
	if err != nil {
		return err
	}
	ticket, err := n.Invite(0)
	if err != nil {
		return err
	}
	fmt.Println(ticket)
	_, err = io.Copy(io.Discard, os.Stdin) // It ends with the parent, whatever happens.
	return err
}

// startChild runs a lender in a process of its own, and returns a ticket for it.
func startChild(t *testing.T, dir string) (ticket string, kill func()) {
	t.Helper()
	child := exec.CommandContext(t.Context(), os.Args[0])
	child.Env, child.Stderr = append(os.Environ(), childVariable+"="+dir), os.Stderr
	must(child.StdinPipe())
	out := must(child.StdoutPipe())
	check(t, child.Start())
	kill = func() {
		_ = child.Process.Kill()
		_ = child.Wait()
	}
	t.Cleanup(kill)
	return must(bufio.NewReader(out).ReadString('\n')), kill
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantMessage(t *testing.T, err error, want string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got error %v, want one with %q", err, want)
	}
}

func ownerKey(seed byte) ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(backendtest.Bytes(seed, ed25519.SeedSize))
}

func gatewayOptions(t testing.TB, owner byte) Options {
	return Options{Dir: t.TempDir(), Listen: anyPort, Owner: ownerKey(owner)}
}

func lenderOptions(t testing.TB, store backends.Backend) Options {
	options := gatewayOptions(t, 99)
	options.Lend = &Lending{Store: store, Quota: 1 << 30}
	return options
}

func start(t testing.TB, options Options) *Node {
	t.Helper()
	n, err := Start(t.Context(), options)
	check(t, err)
	t.Cleanup(func() { check(t, n.Close()) })
	return n
}

func join(t testing.TB, joiner, inviter *Node) Peer {
	t.Helper()
	p, err := joiner.Join(t.Context(), must(inviter.Invite(0)))
	check(t, err)
	return p
}

// borrow returns a new gateway's Backend on lender.
func borrow(t testing.TB, owner byte, lender *Node) backends.Backend {
	gateway := start(t, gatewayOptions(t, owner))
	return gateway.Backend(join(t, gateway, lender))
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("still waiting until %s", what)
		}
	}
}

// occupy keeps a stopped node from getting its port back.
func occupy(t *testing.T, n *Node) {
	listener := must(new(net.ListenConfig).Listen(t.Context(), "tcp", n.bound[0].String()))
	t.Cleanup(func() { _ = listener.Close() })
}

func slow(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for real timeouts")
	}
	t.Parallel()
}
