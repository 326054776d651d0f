package p2p

import (
	"slices"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/p2p/internal/lending"
)

func TestLeaseBelongsToTheOwnerAndOutlivesTheLender(t *testing.T) {
	const almost = lending.Lease + lending.Grace - time.Hour
	ctx, options := t.Context(), lenderOptions(t, backendtest.NewMemory())
	lender := start(t, options)
	friend := borrow(t, 1, lender)
	backendtest.Put(t, friend, "blob", []byte("for good"))
	trader := start(t, gatewayOptions(t, 2))
	owner := trader.Self().Owner
	backendtest.Put(t, trader.Backend(must(trader.Join(ctx, must(lender.InviteToBarter(0))))), "blob", []byte("leased"))
	account := func() Account {
		accounts := must(lender.Loans()).Accounts
		return accounts[slices.IndexFunc(accounts, func(a Account) bool { return a.Owner == owner })]
	}
	pass := func(period time.Duration) {
		eventually(t, "only the friend is online", func() bool {
			return !slices.ContainsFunc(lender.Peers(), func(p PeerStatus) bool { return p.Online != p.Trusted })
		})
		check(t, lender.tendLoans(ctx, 0)) // It ends the period of the last call.
		check(t, lender.tendLoans(ctx, period))
	}

	check(t, trader.Close())
	pass(almost)
	check(t, lender.Close())
	lender = start(t, options)
	if a := account(); a.Terms != TermsBarter || a.EvictedIn != time.Hour || a.LeaseLeft >= 0 {
		t.Fatalf("after a restart: %+v", a)
	}

	recovered := start(t, gatewayOptions(t, 2))
	backendtest.WantBlob(t, recovered.Backend(must(recovered.Bootstrap(ctx, lender.Self().Addrs[0]))), "blob", []byte("leased"))
	check(t, recovered.Close())
	pass(almost)
	if a := account(); a.Used == 0 {
		t.Fatalf("after a renewal: %+v", a)
	}
	pass(time.Hour)
	_, err := lender.lender.View(owner).Stat(ctx, "blob")
	backendtest.WantError(t, "Stat after the grace period", err, backends.ErrNotFound)
	backendtest.WantBlob(t, friend, "blob", []byte("for good"))
}
