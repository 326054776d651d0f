package node

import (
	"fmt"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/internal/faulty"
	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/p2p"
	"github.com/p2cstore/p2cstore/safe"
)

func TestLenderIsPaidUntilItDropsTheShards(t *testing.T) {
	s := newSwarm(t, withCode(1, 1))
	ctx, g := t.Context(), s.gateway
	l := &swarmLender{disk: &faulty.Backend{Inner: backendtest.NewMemory()}}
	var err error
	l.Node, err = p2p.Start(ctx, p2p.Options{
		Dir: t.TempDir(), Listen: testgateway.AnyPort, Owner: safe.NewRecoveryKey().Identity(), Lend: &p2p.Lending{Store: l.disk, Quota: 1 << 20},
	})
	s.must(err)
	t.Cleanup(func() { s.kill(l) })
	s.must(l.SetOffer(p2p.Offer{Price: 7, EpochSeconds: 1}))
	ticket, err := l.InviteToBarter(0)
	s.must(err)
	lender, err := g.network.Join(ctx, ticket)
	s.must(err)
	_, err = g.Propose(ctx, lender.Name, api.Proposal{Size: 1 << 20, MaxPrice: 7, Epochs: 1000})
	s.must(err)
	s.put(100_000) // More than the allowance.

	settleUntil := func(what string, holds func(api.Agreement) bool) (a api.Agreement) {
		testgateway.Eventually(t, what, func() error {
			all, err := g.Settle(ctx, lender.Name)
			if s.must(err); !holds(all[0]) {
				return fmt.Errorf("%+v", all[0])
			}
			a = all[0]
			return nil
		})
		return a
	}
	paid := settleUntil("a paid epoch", func(a api.Agreement) bool { return a.EpochsPaid > 0 })
	if paid.Balance != 7*paid.EpochsPaid || paid.EpochsWithheld > 0 {
		t.Fatalf("%+v", paid)
	}
	for _, name := range l.blobs(t, "/data/") {
		s.must(l.disk.Inner.Put(ctx, name, [][]byte{make([]byte, 200_000)}))
	}
	over := settleUntil("the end", func(a api.Agreement) bool { return a.State == p2p.AgreementOver })
	if over.Balance != paid.Balance || over.EpochsWithheld != 3 || len(g.store.Notes(ledgerKind)) != over.Entries {
		t.Errorf("after %+v came %+v", paid, over)
	}
	status, err := g.Status(ctx)
	s.must(err)
	if !strings.Contains(fmt.Sprint(status.Warnings), "is over, and the lender can delete all that you keep there in 2") {
		t.Errorf("the warnings are %q", status.Warnings)
	}
}
