package p2p

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"net/netip"
	"sync"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/internal/blobs"
	"github.com/p2cstore/p2cstore/internal/faulty"
	"github.com/p2cstore/p2cstore/internal/pass"
	"github.com/p2cstore/p2cstore/p2p/internal/lending"
	"github.com/p2cstore/p2cstore/pos"
)

func publicKey(seed byte) ed25519.PublicKey { return ownerKey(seed).Public().(ed25519.PublicKey) }

func leavePass(t *testing.T, on backends.Backend, signer byte, rights pass.Pass) (name string) {
	name = pass.Name("safe", hex.EncodeToString(publicKey(2)))
	check(t, on.Put(t.Context(), name, backends.Blob{rights.Sign(ownerKey(signer), name)}))
	return name
}

func TestAPassOpensWhatItNamesAndNoMore(t *testing.T) {
	t.Parallel()
	ctx, lender := t.Context(), start(t, lenderOptions(t, backendtest.NewMemory()))
	own, member := borrow(t, 1, lender), start(t, gatewayOptions(t, 2))
	visit := member.Visit(lender.Self(), publicKey(1), "safe")
	piece := backendtest.Bytes(7, 40_000)
	_, trailer := pos.Build(piece)
	shard, rotten, junk := backends.Blob{piece, trailer}, backends.Blob{backendtest.Bytes(8, 40_000), trailer}, backends.Blob{[]byte("junk")}
	for name, blob := range map[string]backends.Blob{"safe/data/good": shard, "safe/data/rotten": rotten, "safe/log/entry": {[]byte("entry")}, "other/secret": shard} {
		check(t, own.Put(ctx, name, blob))
	}
	stat := func(name string) error {
		_, err := visit.Stat(ctx, name)
		return err
	}
	prove := func(name string) error {
		_, err := visit.(backends.Prover).Prove(ctx, append([]byte{1, 0, 0, 0x9c, 0x40, 0, 0, byte(len(name))}, name...))
		return err
	}
	list := func(prefix string) error { return visit.List(ctx, prefix, func(backends.Info) error { return nil }) }
	rights := pass.Pass{Read: pass.Patterns{"safe/"}, Mend: pass.Patterns{"safe/data/"}, Add: pass.Patterns{"safe/log/"}, Write: pass.Patterns{"mine/"}}

	wantMessage(t, stat("safe/data/good"), "no pass")
	leavePass(t, own, 2, rights)
	wantMessage(t, stat("safe/data/good"), "no pass") // It signed that one itself.
	name := leavePass(t, own, 1, rights)
	for i, err := range []error{
		stat("safe/data/good"), list("safe/"), prove("safe/data/good"),
		visit.Put(ctx, "safe/data/new", shard), visit.Put(ctx, "safe/data/good", shard), visit.Put(ctx, "safe/data/rotten", shard),
		visit.Put(ctx, "mine/x", shard), visit.Put(ctx, "mine/x", junk), visit.Delete(ctx, "mine/x"),
	} {
		if err != nil {
			t.Errorf("allowed call %d: %v", i, err)
		}
	}
	for i, err := range []error{
		stat("other/secret"), visit.Get(ctx, "other/secret", 0, make([]byte, 1)), list(""), list("safe"), prove("other/secret"),
		visit.Put(ctx, "safe/data/good", junk), visit.Put(ctx, "safe/log/entry", junk), visit.Put(ctx, "other/new", junk), visit.Put(ctx, name, junk),
		visit.Delete(ctx, "safe/data/good"), visit.Delete(ctx, "safe/log/entry"),
	} {
		if !errors.Is(err, backends.ErrRefused) {
			t.Errorf("forbidden call %d: got %v", i, err)
		}
	}
	for _, name := range []string{"safe/data/good", "safe/data/rotten", "safe/data/new"} {
		if got := must(blobs.Read(ctx, own, name, 1<<20)); !bytes.Equal(got, bytes.Join(shard, nil)) {
			t.Errorf("the owner does not find %s whole", name)
		}
	}
	if len(member.Peers()) > 0 {
		t.Error("a visit made the lender a peer")
	}
	check(t, own.Delete(ctx, name))
	wantMessage(t, stat("safe/data/good"), "no pass")
}

func TestABearersCallRenewsTheOwnersLease(t *testing.T) {
	t.Parallel()
	ctx, lender, gateway := t.Context(), start(t, lenderOptions(t, backendtest.NewMemory())), start(t, gatewayOptions(t, 1))
	name := leavePass(t, gateway.Backend(must(gateway.Join(ctx, must(lender.InviteToBarter(0))))), 1, pass.Pass{Read: pass.Patterns{"safe/"}})
	check(t, gateway.Close())
	leaseLeft := func() time.Duration { return must(lender.Loans()).Accounts[0].LeaseLeft }
	for range 3 {
		check(t, lender.lender.Tend(ctx, 24*time.Hour, lender.owner, []lending.Contact{{Owner: "a friend", Trusted: true, Online: true}}))
	}
	if leaseLeft() >= lending.Lease {
		t.Fatal("the lease does not run while the owner is away")
	}
	must(start(t, gatewayOptions(t, 2)).Visit(lender.Self(), publicKey(1), "safe").Stat(ctx, name))
	if left := leaseLeft(); left != lending.Lease {
		t.Errorf("%v of the lease are left", left)
	}
}

func TestAVisitorIsToldTheWayByAnotherPeer(t *testing.T) {
	t.Parallel()
	ctx, gateway, member := t.Context(), start(t, gatewayOptions(t, 1)), start(t, gatewayOptions(t, 2))
	known, later := start(t, lenderOptions(t, backendtest.NewMemory())), start(t, lenderOptions(t, backendtest.NewMemory()))
	join(t, gateway, known)
	name := leavePass(t, gateway.Backend(join(t, gateway, later)), 1, pass.Pass{Read: pass.Patterns{"safe/"}})
	eventually(t, "one peer has heard of the other", func() bool { return known.isMember(later.host.ID()) })
	check(t, gateway.Close())
	member.Visit(known.Self(), publicKey(1), "safe")
	must(member.Visit(Peer{FirstID: later.Self().ID}, publicKey(1), "safe").Stat(ctx, name))
}

func TestAMemberReachesWhatItsOwnNodeLends(t *testing.T) {
	t.Parallel()
	lender := start(t, lenderOptions(t, backendtest.NewMemory()))
	check(t, borrow(t, 1, lender).Put(t.Context(), "safe/blob", backends.Blob{[]byte("x")}))
	if got := must(blobs.Read(t.Context(), lender.Visit(lender.Self(), publicKey(1), "safe"), "safe/blob", 1)); string(got) != "x" {
		t.Errorf("got %q", got)
	}
}

func TestABearerCannotReplaceABlobThatIsBeingWritten(t *testing.T) {
	t.Parallel()
	disk := &faulty.Backend{Inner: backendtest.NewMemory()}
	ctx, lender := t.Context(), start(t, lenderOptions(t, disk))
	own, visit := borrow(t, 1, lender), start(t, gatewayOptions(t, 2)).Visit(lender.Self(), publicKey(1), "safe")
	leavePass(t, own, 1, pass.Pass{Add: pass.Patterns{"safe/log/"}})
	used := must(lender.Loans()).Used
	var racing sync.Once
	raced := make(chan error, 1)
	disk.Plan(func(c faulty.Call) (none faulty.Fault) {
		if c.Is(faulty.Put, "safe/log/entry") {
			racing.Do(func() {
				one := must(lender.Loans()).Used - used
				go func() { raced <- visit.Put(ctx, "safe/log/entry", backends.Blob{[]byte("junk!")}) }()
				eventually(t, "the member's put has its room", func() bool { return must(lender.Loans()).Used == used+2*one })
			})
		}
		return none
	})
	check(t, own.Put(ctx, "safe/log/entry", backends.Blob{[]byte("entry")}))
	backendtest.WantError(t, "Put", <-raced, backends.ErrRefused)
	backendtest.WantBlob(t, own, "safe/log/entry", []byte("entry"))
}

func TestAPassWorksForAnOwnerThatAnAddressRangeLetIn(t *testing.T) {
	t.Parallel()
	lender := start(t, admitting(t, Admission{Mode: AdmitAllowlist, Ranges: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}}))
	gateway := start(t, gatewayOptions(t, 1))
	must(gateway.Bootstrap(t.Context(), lender.Self().Addrs[0]))
	name := leavePass(t, gateway.Backend(lender.Self()), 1, pass.Pass{Read: pass.Patterns{"safe/"}})
	must(start(t, gatewayOptions(t, 2)).Visit(lender.Self(), publicKey(1), "safe").Stat(t.Context(), name))
}
