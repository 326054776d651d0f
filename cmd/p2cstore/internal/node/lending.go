package node

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/pause"
	"github.com/p2cstore/p2cstore/p2p"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

const creditInterval = 15 * time.Second

var errNotLending = &api.Error{
	Status:  http.StatusConflict,
	Message: "no node is lending space on this home; start one with `p2cstore lend SIZE` or `p2cstore serve --lend SIZE`",
}

// limitLending gives a network that has just started the limits of the settings.
func (n *Node) limitLending() error {
	s := &n.settings
	if s.Lend == 0 {
		return nil
	}
	err := n.network.ChangeLimits(func(limits *p2p.Limits) {
		limits.Upload, limits.Download, limits.Allowance = s.Lending.Upload, s.Lending.Download, s.Lending.Allowance
	})
	if err != nil {
		return badSetting("%w", err)
	}
	return nil
}

func (n *Node) loans() (p2p.Loans, bool) {
	network := n.currentNetwork()
	if network == nil {
		return p2p.Loans{}, false
	}
	loans, err := network.Loans()
	return loans, err == nil
}

// lending returns nil unless the node lends.
func (n *Node) lending() *api.Lending {
	loans, ok := n.loans()
	if !ok {
		return nil
	}
	lending := &api.Lending{
		LimitBytes: loans.Limits.Quota, Folder: n.settings.Home.LentDir(), UsedBytes: loans.Used, AllowanceBytes: loans.Allowance,
		UploadLimit: loans.Limits.Upload, DownloadLimit: loans.Limits.Download,
	}
	for _, a := range loans.Accounts {
		lending.Accounts = append(lending.Accounts, api.Account{
			ID: a.ID, Owner: a.Owner, Peers: a.Peers, Terms: string(a.Terms),
			UsedBytes: a.Used, GivenBytes: a.Given, CreditBytes: a.Credit, FailsAudits: a.FailsAudits,
			LeaseSeconds: int64(a.LeaseLeft.Seconds()), EvictedInSeconds: int64(a.EvictedIn.Seconds()), InDebtSeconds: int64(a.InDebt.Seconds()),
		})
	}
	return lending
}

// ChangeLending implements api.Lender.
func (n *Node) ChangeLending(change api.LendingChange) (api.Lending, error) {
	network := n.currentNetwork()
	if network == nil {
		return api.Lending{}, errNotLending
	}
	err := network.ChangeLimits(func(limits *p2p.Limits) {
		for limit, value := range map[*int64]*int64{
			&limits.Quota: change.Size, &limits.Upload: change.Upload, &limits.Download: change.Download, &limits.Allowance: change.Allowance,
		} {
			if value != nil {
				*limit = *value
			}
		}
	})
	if errors.Is(err, p2p.ErrNotLending) {
		return api.Lending{}, errNotLending
	} else if err != nil {
		return api.Lending{}, api.Refuse(http.StatusBadRequest, "%v", err)
	}
	return *n.lending(), nil
}

// Evict implements api.Lender.
func (n *Node) Evict(ctx context.Context, account string) (api.Lending, error) {
	if _, ok := n.loans(); !ok {
		return api.Lending{}, errNotLending
	}
	err := n.currentNetwork().Evict(ctx, account)
	return *n.lending(), err
}

// tendCredit keeps bartering owners' credit in step with what they keep for us.
func (n *Node) tendCredit(ctx context.Context) {
	for {
		if err := n.countHoldings(ctx); err != nil && ctx.Err() == nil {
			n.logger.Warn("what bartering peers give is not counted; their credit stays as it was", "error", err)
		}
		if !pause.For(ctx, creditInterval) {
			return
		}
	}
}

func (n *Node) countHoldings(ctx context.Context) error {
	loans, _ := n.loans()
	if !slices.ContainsFunc(loans.Accounts, func(a p2p.Account) bool { return a.Terms != p2p.TermsTrusted && a.Owner != "" }) {
		return nil
	}
	if n.store == nil {
		// A store that is merely not open may well have shards on these peers.
		if !n.settings.Home.HasIndex() {
			n.currentNetwork().CountHoldings(nil)
		}
		return nil
	}
	status, err := n.store.Status(ctx)
	if err == nil {
		n.creditHoldings(status)
	}
	return err
}

// creditHoldings takes no figures from an index that may be behind.
func (n *Node) creditHoldings(status safe.Status) {
	network := n.currentNetwork()
	if network == nil || !status.Found || status.ReadOnly != "" {
		return
	}
	var holdings []p2p.Holding
	for _, peer := range network.Peers() {
		for _, backend := range status.Backends {
			if backend.Kind == replica.KindPeer && backend.Location == peer.FirstID {
				holding := p2p.Holding{Peer: peer.Peer, Reputation: backend.Reputation}
				if backend.Online && backend.StandIn == "" { // One that refuses every call would never fail an audit.
					holding.Bytes = backend.UsedBytes
				}
				holdings = append(holdings, holding)
			}
		}
	}
	network.CountHoldings(holdings)
}
