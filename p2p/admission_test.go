package p2p

import (
	"errors"
	"net/netip"
	"strconv"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
	"github.com/p2cstore/p2cstore/p2p/internal/work"
)

func admitting(t *testing.T, admission Admission) Options {
	options := lenderOptions(t, backendtest.NewMemory())
	options.Admission = admission
	return options
}

func wantRefused(t *testing.T, b backends.Backend, message string) {
	t.Helper()
	_, err := b.Stat(t.Context(), "blob")
	// A removal hangs up, and a call can go out before word of that has arrived.
	if err != nil && strings.Contains(err.Error(), "the connection broke") {
		_, err = b.Stat(t.Context(), "blob")
	}
	backendtest.WantError(t, "Stat", err, backends.ErrRefused)
	wantMessage(t, err, message)
}

func TestModesOfAdmission(t *testing.T) {
	ranges := func(text string) []netip.Prefix { return []netip.Prefix{netip.MustParsePrefix(text)} }
	for name, test := range map[string]struct {
		admission         func(caller Peer) Admission
		admitted, trusted bool
	}{
		"tickets": {func(Peer) Admission { return Admission{} }, false, false},
		"owner": {func(p Peer) Admission {
			return Admission{Mode: AdmitAllowlist, IDs: []string{strings.ToUpper(p.Owner)}}
		}, true, true},
		"node":        {func(p Peer) Admission { return Admission{Mode: AdmitAllowlist, IDs: []string{p.ID}} }, true, true},
		"range":       {func(Peer) Admission { return Admission{Mode: AdmitAllowlist, Ranges: ranges("127.0.0.0/8")} }, true, false},
		"other range": {func(Peer) Admission { return Admission{Mode: AdmitAllowlist, Ranges: ranges("192.0.2.0/24")} }, false, false},
		"work":        {func(Peer) Admission { return Admission{Mode: AdmitOpen, WorkBits: 1} }, true, false},
	} {
		t.Run(name, func(t *testing.T) {
			caller := start(t, gatewayOptions(t, 1))
			options := admitting(t, test.admission(caller.Self()))
			lender := start(t, options)
			p, err := caller.Bootstrap(t.Context(), lender.Self().Addrs[0])
			if !test.admitted {
				backendtest.WantError(t, "Bootstrap", err, backends.ErrRefused)
				if len(lender.Peers())+len(caller.Peers()) > 0 {
					t.Error("a refusal left a peer behind")
				}
				return
			}
			check(t, err)
			backendtest.Put(t, caller.Backend(p), "blob", []byte("kept"))
			if got := lender.Peers()[0]; got.Trusted != test.trusted || got.Listed != test.trusted || got.Barter {
				t.Errorf("admitted as %+v", got)
			}
			// What a rule gave ends with the rule.
			check(t, lender.Close())
			options.Admission = Admission{}
			start(t, options)
			wantRefused(t, caller.Backend(p), "does not know this owner")
		})
	}
}

func TestBadAdmissions(t *testing.T) {
	for want, admission := range map[string]Admission{
		"no mode": {Mode: "all"}, "needs the admission mode": {IDs: []string{"x"}},
		"neither an owner's": {Mode: AdmitAllowlist, IDs: []string{"x"}}, "1 to 14": {Mode: AdmitOpen, WorkBits: 15},
	} {
		_, err := Start(t.Context(), admitting(t, admission))
		wantMessage(t, err, want)
	}
}

func TestBarterTicketGivesNoTrustEitherWay(t *testing.T) {
	lender, gateway := start(t, admitting(t, Admission{})), start(t, gatewayOptions(t, 1))
	p := must(gateway.Join(t.Context(), must(lender.InviteToBarter(0))))
	backendtest.Put(t, gateway.Backend(p), "blob", nil)
	if other := lender.Peers()[0]; p.Trusted || other.Trusted || !p.Barter || !other.Barter {
		t.Errorf("they are %+v and %+v", p, other)
	}
	if p = join(t, gateway, lender); !p.Trusted || !lender.Peers()[0].Trusted {
		t.Error("a later ticket gives no trust")
	}
}

func TestCheckingWorkIsBounded(t *testing.T) {
	d, owner := must(newDoor(Admission{Mode: AdmitOpen, WorkBits: work.MaxBits})), []byte("owner")
	from := netip.MustParseAddr("2001:db8::1")
	// The limits do not refill, so that the test's speed does not matter.
	d.source(from).checks.SetLimit(0)
	d.checks.SetLimit(0)
	checked := func(from netip.Addr) bool {
		err := d.checkWork(owner, 1, from)
		if failure, _ := errors.AsType[*wire.Failure](err); failure == nil || failure.Work != work.MaxBits && failure != errBusy {
			t.Fatalf("a bad proof gives %v", err)
		}
		return !errors.Is(err, errBusy)
	}
	for i := range checkBurst + 2 {
		if from = from.Next(); checked(from) != (i < checkBurst) {
			t.Errorf("proof %d from one household", i)
		}
	}
	d.checking.Lock()
	if checked(netip.MustParseAddr("192.0.2.200")) {
		t.Error("two proofs are checked at once")
	}
	d.checking.Unlock()
	d.checks.SetBurst(1)
	if !checked(netip.MustParseAddr("192.0.2.1")) || checked(netip.MustParseAddr("192.0.2.2")) {
		t.Error("many addresses together pass the limit")
	}
}

func TestOpenNodesMeetThroughASeed(t *testing.T) {
	slow(t)
	var nodes []*Node
	for owner := range byte(3) {
		options := admitting(t, Admission{Mode: AdmitOpen, WorkBits: 1})
		options.Owner = ownerKey(owner)
		if nodes = append(nodes, start(t, options)); owner > 0 {
			must(nodes[owner].Bootstrap(t.Context(), nodes[0].Self().Addrs[0]))
		}
	}
	eventually(t, "the newcomers are peers", func() bool { return len(nodes[1].Peers()) == 2 && len(nodes[2].Peers()) == 2 })
	backendtest.Put(t, nodes[1].Backend(nodes[2].Self()), "blob", nil)
	backendtest.Put(t, nodes[2].Backend(nodes[1].Self()), "blob", nil)
}

func TestRemovedOwnerStaysOutUntilANewTicket(t *testing.T) {
	lender := start(t, admitting(t, Admission{Mode: AdmitAllowlist, Ranges: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}}))
	gateway, text := start(t, gatewayOptions(t, 1)), must(lender.Invite(0))
	b := gateway.Backend(must(gateway.Join(t.Context(), text)))
	backendtest.Put(t, b, "blob", []byte("kept"))
	record := lender.Peers()[0].Peer
	check(t, lender.Remove(record, false))
	check(t, lender.AddPeer(record))
	wantRefused(t, b, "removed")

	sibling := start(t, gatewayOptions(t, 1))
	_, err := sibling.Bootstrap(t.Context(), lender.Self().Addrs[0])
	wantMessage(t, err, "removed")
	_, err = sibling.Join(t.Context(), text)
	wantMessage(t, err, "does not know this ticket")
	if peers := lender.Peers(); len(peers) > 0 {
		t.Errorf("still knows %+v", peers)
	}

	join(t, sibling, lender)
	backendtest.WantBlob(t, b, "blob", []byte("kept"))
	gateway.CheckPeers(t.Context())
	check(t, lender.Remove(record, true))
	wantRefused(t, b, "removed")
	backendtest.WantBlob(t, sibling.Backend(lender.Self()), "blob", []byte("kept"))
}

func TestAliasIsMadeFitToPrint(t *testing.T) {
	n, s := start(t, gatewayOptions(t, 1)), state{}.clone()
	m := meeting{id: "node", owner: "owner", card: wire.Card{Lends: true, Alias: "\x1b[2J\u202e" + strings.Repeat("é", 100)}}
	check(t, n.remember(&s, m))
	if got := n.record(s, m.id).Alias; got != "[2J"+strings.Repeat("é", maxAlias-3) {
		t.Errorf("the alias is %q", got)
	}
}

func TestPeersWithoutATicketAreCapped(t *testing.T) {
	n, s := start(t, gatewayOptions(t, 1)), state{}.clone()
	stranger := func(i int) meeting { return meeting{id: peer.ID(strconv.Itoa(i)), owner: strconv.Itoa(i)} }
	for i := range maxUninvitedPerOwner {
		check(t, n.admitToBarter(&s, meeting{id: stranger(i).id, owner: "one"}, byWork))
	}
	wantMessage(t, n.admitToBarter(&s, meeting{id: "more", owner: "one"}, byWork), "at most 8")
	for i := maxUninvitedPerOwner; i < maxUninvited; i++ {
		check(t, n.admitToBarter(&s, stranger(i), byWork))
	}
	wantMessage(t, n.admitToBarter(&s, stranger(maxUninvited), byWork), "limit")
	check(t, n.admitByTicket(&s, stranger(maxUninvited), true))
}

func TestLendersRefuseANodeThatItsOwnerRemoved(t *testing.T) {
	lender, lost, other := start(t, admitting(t, Admission{})), start(t, gatewayOptions(t, 1)), start(t, gatewayOptions(t, 2))
	record := join(t, lost, lender)
	join(t, other, lender)
	recovered := start(t, gatewayOptions(t, 1))
	must(recovered.Bootstrap(t.Context(), record.Addrs[0]))
	check(t, recovered.Remove(Peer{ID: lost.Self().ID}, true))
	check(t, recovered.Remove(Peer{ID: other.Self().ID}, true))
	recovered.CheckPeers(t.Context())
	wantRefused(t, lost.Backend(record), "revoked")
	backendtest.Put(t, recovered.Backend(record), "blob", nil)
	backendtest.Put(t, other.Backend(record), "blob", nil) // Its owner is another.
}
