package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/internal/pause"
	"github.com/p2cstore/p2cstore/p2p"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	// ledgerKind is the kind of note that holds one entry of a ledger.
	ledgerKind     = "ledger"
	settleInterval = 30 * time.Second
)

// books keep the ledgers in the owner's log, from which recover brings them back.
type books struct{ store *safe.Store }

func (b books) Entries() map[string][]byte { return b.store.Notes(ledgerKind) }

func (b books) Keep(ctx context.Context, name string, entry []byte) error {
	return b.store.UpdateNote(ctx, ledgerKind, name, func([]byte) ([]byte, error) { return entry, nil })
}

func (b books) Audit(ctx context.Context, lender p2p.Peer) (p2p.Proofs, error) {
	result, totals, err := b.store.AuditBackend(ctx, lender.Name)
	if err == nil && result.Offline > 0 && result.Failed == 0 {
		err = errors.New("some proofs did not come")
	}
	return p2p.Proofs{Passed: result.Passed, Failed: result.Failed, Faults: totals.Failed}, err
}

// borrowing returns nil unless the node has a store and peers.
func (n *Node) borrowing() *p2p.Borrowing {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.borrower == nil && n.network != nil && n.store != nil {
		n.borrower = n.network.Borrow(books{n.store})
	}
	return n.borrower
}

// tendAgreements audits and pays lenders until ctx ends.
func (n *Node) tendAgreements(ctx context.Context) {
	// The first pass comes early, for a gateway that never runs for long.
	for wait, failing := 5*time.Second, false; ; wait = settleInterval {
		if !pause.For(ctx, wait) {
			return
		}
		b := n.borrowing()
		if b == nil {
			continue
		}
		if !n.store.OnDuty("agreements") {
			b.Refresh(ctx, func(p p2p.PeerStatus) bool { return p.Online })
			continue
		}
		err := b.Tend(ctx)
		if err != nil && !failing && ctx.Err() == nil {
			n.logger.Warn("an agreement is not settled; trying again", "error", err)
		}
		failing = err != nil
	}
}

func backendOf(status safe.Status, peer p2p.Peer) replica.BackendStatus {
	for _, backend := range status.Backends {
		if backend.Kind == replica.KindPeer && backend.Location == peer.FirstID {
			return backend
		}
	}
	return replica.BackendStatus{}
}

// refreshAgreements waits for no lender that the status has found to be offline.
func (n *Node) refreshAgreements(ctx context.Context, status safe.Status) {
	if b := n.borrowing(); b != nil {
		b.Refresh(ctx, func(p p2p.PeerStatus) bool { return p.Online || backendOf(status, p.Peer).Online })
	}
}

// reportAgreements warns of each eviction that is in sight, and makes a problem
// of one whose grace is running out.
func (n *Node) reportAgreements(status *api.Status) {
	b := n.borrowing()
	if b == nil {
		return
	}
	for _, a := range b.Agreements() {
		backend := backendOf(status.Status, a.Peers[0])
		if backend.Drained || backend.ID == "" {
			continue
		}
		if text := warningOf(a); a.Urgent {
			status.Problems = append(status.Problems, text)
		} else if text != "" {
			status.Warnings = append(status.Warnings, text)
		}
	}
}

func warningOf(a p2p.Agreement) string {
	name := a.Peers[0].Name
	stake := "the lender can delete all that you keep there " + within(a.EvictedIn)
	renew := fmt.Sprintf("renew it with `p2cstore agreement renew %s`, or move the data with `p2cstore backend drain %[1]s`", name)
	switch {
	case a.AtRisk && a.State == p2p.AgreementOver:
		return fmt.Sprintf("the agreement with %s is over, and %s; %s", name, stake, renew)
	case a.AtRisk && a.State == p2p.AgreementOverdue, a.Urgent:
		return fmt.Sprintf("the agreement with %s has an unpaid epoch, and %s; %s", name, stake, cmp.Or(a.Problem, "run `p2cstore agreement settle`, or leave `p2cstore serve` running"))
	case a.AtRisk && a.Ending:
		return fmt.Sprintf("the agreement with %s is in its last epoch, and %s; %s", name, stake, renew)
	case a.Problem != "" && a.State != p2p.AgreementOver:
		return fmt.Sprintf("the agreement with %s cannot be settled: %s", name, a.Problem)
	}
	return ""
}

// within rounds down, so that nobody is told of more time than there is.
func within(d time.Duration) string {
	const day = 24 * time.Hour
	switch {
	case d >= 2*day:
		return fmt.Sprintf("in %d days", d/day)
	case d >= 2*time.Hour:
		return fmt.Sprintf("in %d hours", d/time.Hour)
	}
	return "at any moment"
}

// DescribeSummary returns an agreement as someone sees it who is no party to it.
func DescribeSummary(s p2p.Summary) api.Agreement {
	a := api.Agreement{
		ID: s.ID, Peers: []string{}, Borrower: s.Borrower, Lender: s.Lender, State: s.State,
		SizeBytes: s.Size, Price: s.Price, EpochSeconds: s.EpochSeconds, AuditSeconds: s.AuditSeconds, ReadFee: s.ReadFee, Kickback: s.Kickback, Renew: s.Renew,
		EpochsLeft: s.EpochsLeft, EpochsPaid: s.EpochsPaid, EpochsWithheld: s.EpochsWithheld,
		Rent: s.Rent, Fees: s.Fees, Kickbacks: s.Kickbacks, Balance: s.Balance, Entries: s.Entries, Head: s.Head, Signed: s.Signed,
	}
	if s.AtRisk {
		a.EvictedInSeconds = new(int64(s.EvictedIn.Seconds()))
	}
	return a
}

func (n *Node) describeAgreement(a p2p.Agreement) api.Agreement {
	described := DescribeSummary(a.Summary)
	if described.Role = api.RoleLender; a.Borrower == n.Owner() {
		described.Role, described.Warning = api.RoleBorrower, warningOf(a)
	}
	for _, peer := range a.Peers {
		described.Peers = append(described.Peers, peer.Name)
	}
	return described
}

func (n *Node) borrowed() []p2p.Agreement {
	if b := n.borrowing(); b != nil {
		return b.Agreements()
	}
	return nil
}

func (n *Node) lent() []p2p.Agreement {
	if network := n.currentNetwork(); network != nil {
		return network.Agreements()
	}
	return nil
}

func (n *Node) askLenders(ctx context.Context) {
	if b := n.borrowing(); b != nil {
		b.Refresh(ctx, func(p2p.PeerStatus) bool { return true })
	}
}

func isNamed(peer p2p.Peer, name string) bool {
	return peer.ID == name || strings.EqualFold(peer.Name, name)
}

func findAgreement(among []p2p.Agreement, name, what string) (p2p.Agreement, error) {
	name = strings.TrimSpace(name)
	among = slices.DeleteFunc(among, func(a p2p.Agreement) bool {
		return !strings.EqualFold(a.ID, name) && !slices.ContainsFunc(a.Peers, func(p p2p.Peer) bool { return isNamed(p, name) })
	})
	switch len(among) {
	case 0:
		return p2p.Agreement{}, api.Refuse(http.StatusNotFound, "there is no agreement %.80q%s; `p2cstore agreement ls` shows them", name, what)
	case 1:
		return among[0], nil
	}
	return p2p.Agreement{}, api.Refuse(http.StatusConflict, "there are several agreements with that peer; give an id from `p2cstore agreement ls`")
}

func (n *Node) findBorrowed(name string) (p2p.Agreement, error) {
	return findAgreement(n.borrowed(), name, " in which you are the borrower")
}

func (n *Node) findLender(ctx context.Context, name string) (*p2p.Borrowing, p2p.Peer, error) {
	if n.store == nil {
		return nil, p2p.Peer{}, api.Refuse(http.StatusNotImplemented, "this home only lends space; run `p2cstore serve` on it to borrow too")
	}
	if b := n.borrowing(); b != nil {
		for _, peer := range n.currentNetwork().Peers() {
			if isNamed(peer.Peer, strings.TrimSpace(name)) {
				return b, peer.Peer, n.catchUp(ctx, false)
			}
		}
	}
	return nil, p2p.Peer{}, api.Refuse(http.StatusNotFound, "there is no peer %.80q; `p2cstore peers` shows the names", name)
}

// noDeal tells the user's mistakes from deals that did not come off.
func noDeal(err error) error {
	if _, invalid := errors.AsType[p2p.InvalidError](err); invalid {
		return api.Refuse(http.StatusBadRequest, "%v", err)
	} else if err != nil {
		return api.Refuse(http.StatusConflict, "%v", err)
	}
	return nil
}

// Agreements implements api.Trader.
func (n *Node) Agreements(ctx context.Context) (all []api.Agreement, _ error) {
	n.askLenders(ctx)
	for _, a := range slices.Concat(n.borrowed(), n.lent()) {
		all = append(all, n.describeAgreement(a))
	}
	return all, ctx.Err()
}

// Offer implements api.Trader.
func (n *Node) Offer(ctx context.Context, peer string) (api.Offer, error) {
	if peer == "" {
		if network := n.currentNetwork(); network != nil {
			return api.Offer(network.Offer()), nil
		}
		return api.Offer{}, nil
	}
	b, lender, err := n.findLender(ctx, peer)
	if err != nil {
		return api.Offer{}, err
	}
	offer, err := b.Quote(ctx, lender)
	return api.Offer(offer), noDeal(err)
}

// SetOffer implements api.Trader.
func (n *Node) SetOffer(offer api.Offer) error {
	network := n.currentNetwork()
	if network == nil {
		return errNotLending
	}
	return noDeal(network.SetOffer(p2p.Offer(offer)))
}

// Propose implements api.Trader.
func (n *Node) Propose(ctx context.Context, peer string, proposal api.Proposal) (api.Agreement, error) {
	b, lender, err := n.findLender(ctx, peer)
	if err != nil {
		return api.Agreement{}, err
	}
	n.tryNotes(ctx) // The ledger is of no use to recover without the peer.
	if err = b.Propose(ctx, lender, p2p.Proposal(proposal)); err == nil {
		_, _ = n.store.Status(ctx) // Its probe finds the new room, which a later one would too.
	}
	return n.outcome(lender, err)
}

func (n *Node) outcome(lender p2p.Peer, err error) (api.Agreement, error) {
	if err != nil {
		return api.Agreement{}, noDeal(err)
	}
	a, err := n.findBorrowed(lender.Name)
	return n.describeAgreement(a), err
}

// EndAgreement implements api.Trader.
func (n *Node) EndAgreement(ctx context.Context, name string) (api.Agreement, error) {
	a, err := n.findBorrowed(name)
	if err != nil {
		return api.Agreement{}, err
	}
	return n.outcome(a.Peers[0], n.borrowing().End(ctx, a.Peers[0]))
}

// Settle implements api.Trader. Of all agreements, one that fails has a Warning.
func (n *Node) Settle(ctx context.Context, name string) ([]api.Agreement, error) {
	n.askLenders(ctx) // It finds a ledger that was never saved here.
	if name != "" {
		a, err := n.findBorrowed(name)
		if err != nil {
			return nil, err
		}
		settled, err := n.outcome(a.Peers[0], n.borrowing().Settle(ctx, a.Peers[0]))
		return []api.Agreement{settled}, err
	}
	due := slices.DeleteFunc(n.borrowed(), func(a p2p.Agreement) bool { return a.Peers[0].Owner == "" })
	all := make([]api.Agreement, len(due))
	parallel.Each(due, func(i int, a p2p.Agreement) {
		var err error
		if all[i], err = n.outcome(a.Peers[0], n.borrowing().Settle(ctx, a.Peers[0])); err != nil {
			if all[i] = n.describeAgreement(a); a.State != p2p.AgreementOver || a.AtRisk {
				all[i].Warning = fmt.Sprintf("the agreement with %s was not settled: %v", a.Peers[0].Name, err)
			}
		}
	})
	return all, ctx.Err()
}

// Statement implements api.Trader.
func (n *Node) Statement(ctx context.Context, name string) (string, error) {
	n.askLenders(ctx)
	a, err := findAgreement(slices.Concat(n.borrowed(), n.lent()), name, "")
	if err != nil {
		return "", err
	}
	return string(a.Statement()), nil
}

// Buy implements api.Trader.
func (n *Node) Buy(ctx context.Context, order api.Order) (api.Purchase, error) {
	b := n.borrowing()
	if b == nil {
		return api.Purchase{Receipts: map[string][]byte{}}, nil
	}
	purchase, err := b.Buy(ctx, order.Author, order.Link, order.Holders, order.Most)
	return api.Purchase(purchase), noDeal(err)
}
