package p2p

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/p2cstore/p2cstore/internal/durable"
	"github.com/p2cstore/p2cstore/p2p/internal/lending"
)

const (
	ledgerFile   = "ledger.json"
	tendInterval = 10 * time.Minute
	// leastReputation is where a peer counts as failing its audits.
	leastReputation = 0.5
)

// ErrNotLending is the answer of a node that was started without Options.Lend.
var ErrNotLending = errors.New("this node is not lending space")

// Limits are what a lending node offers.
type Limits struct {
	// Quota is the most bytes that all owners together may keep.
	Quota int64
	// Upload and Download are the bytes a second that the node sends and receives
	// for them. Zero is no limit.
	Upload, Download int64
	// Allowance is what a bartering owner may use beyond what it gives. Zero is a
	// sixteenth of the quota, up to 1 GiB.
	Allowance int64
}

// Terms say why an owner's blobs are kept.
type Terms string

// The terms of an Account.
const (
	TermsTrusted  Terms = "trusted"  // free, and for good
	TermsBarter   Terms = "barter"   // on credit and a lease
	TermsPaid     Terms = "paid"     // under an agreement, or in its grace
	TermsKept     Terms = "kept"     // no longer known to be trusted, and kept until Evict
	TermsEvicting Terms = "evicting" // being deleted
)

// An Account is what one owner keeps on this node.
type Account struct {
	// ID is the name of its folder. Stray files have none.
	ID string
	// Owner is empty if it is not known. Peers has the names of its nodes.
	Owner string
	Peers []string
	Terms Terms
	Used  int64
	// Given is what the owner keeps for us, and Credit what it may use if it barters.
	Given, Credit int64
	FailsAudits   bool
	// LeaseLeft is negative in the grace period, at whose end EvictedIn is zero.
	// Both are set only for TermsBarter, as is how long it has been InDebt.
	LeaseLeft, EvictedIn, InDebt time.Duration
}

// Loans are how a lending node stands.
type Loans struct {
	// Limits are as they were set, and Allowance is the one in force.
	Limits          Limits
	Allowance, Used int64
	// Accounts has the largest first.
	Accounts []Account
}

// A Holding is what a peer keeps for this node's owner, by our own count.
type Holding struct {
	Peer  Peer
	Bytes int64
	// Reputation is from 0 to 1. Under one half, the peer's owner loses its credit.
	Reputation float64
}

func (n *Node) startLending(ctx context.Context, lend Lending) error {
	if lend.Store == nil || lend.Quota <= 0 {
		return errors.New("lending needs a store, and a size of more than 0 bytes")
	}
	store, err := lending.Open(ctx, lend.Store, lend.Quota)
	if err != nil {
		return fmt.Errorf("count the space that is lent: %w", err)
	}
	n.lender = lending.NewLender(store)
	path := filepath.Join(n.dir, ledgerFile)
	saved, err := os.ReadFile(path)
	if err == nil || errors.Is(err, fs.ErrNotExist) {
		err = n.lender.Resume(saved, func(content []byte) error { return durable.WriteFile(filepath.Join(n.dir, ledgerFile), content) }, n.log)
	}
	if err != nil {
		return fmt.Errorf("read %s: %w", path, err)
	}
	return nil
}

// tendLending must not start before the agreements are read.
func (n *Node) tendLending(ctx context.Context) {
	for pause(ctx, tendInterval, nil) {
		if err := n.tendLoans(ctx, tendInterval); err != nil && ctx.Err() == nil {
			n.log.Warn("lent space is not tended; trying again later", "error", err)
		}
	}
}

func (n *Node) tendLoans(ctx context.Context, period time.Duration) error {
	var contacts []lending.Contact
	for _, p := range n.Peers() {
		contacts = append(contacts, lending.Contact{Owner: p.Owner, Trusted: p.Trusted, Online: p.Online})
	}
	return n.lender.Tend(ctx, period, n.owner, contacts)
}

// MaxQuota bounds a quota and an allowance, in bytes.
const MaxQuota = lending.MaxQuota

// ChangeLimits changes what a running node offers. A quota below what is used
// refuses new blobs, and deletes none. change must not use the Node.
func (n *Node) ChangeLimits(change func(*Limits)) error {
	if n.lender == nil {
		return ErrNotLending
	}
	return n.lender.ChangeLimits(func(limits *lending.Limits) { change((*Limits)(limits)) })
}

// CountHoldings tells a lending node all that its peers keep for its owner,
// which is what bartering owners earn credit with. Call it about once a minute,
// and not while the figures are in doubt: no debt grows older meanwhile.
func (n *Node) CountHoldings(holdings []Holding) {
	if n.lender == nil {
		return
	}
	var gifts []lending.Gift
	for _, h := range holdings {
		gifts = append(gifts, lending.Gift{Owner: h.Peer.Owner, Bytes: h.Bytes, FailsAudits: h.Reputation < leastReputation})
	}
	n.lender.CountGifts(gifts)
}

// Loans returns what the node keeps for whom, and on what terms.
func (n *Node) Loans() (Loans, error) {
	if n.lender == nil {
		return Loans{}, ErrNotLending
	}
	report, peers := n.lender.Report(), n.Peers()
	loans := Loans{Limits: Limits(report.Limits), Allowance: report.Allowance, Used: report.Used}
	for _, s := range report.Accounts {
		a := Account{ID: s.ID, Owner: s.Owner, Terms: TermsKept, Used: s.Used, Given: s.Given, Credit: s.Credit, FailsAudits: s.FailsAudits}
		trusted := s.Owner != "" && n.trusts(n.snapshot(), s.Owner)
		for _, p := range peers {
			if s.Owner != "" && p.Owner == s.Owner {
				a.Peers, trusted = append(a.Peers, p.Name), trusted || p.Trusted
			}
		}
		switch {
		case s.Evicting:
			a.Terms = TermsEvicting
		case trusted:
			a.Terms = TermsTrusted
		case s.Covered:
			a.Terms = TermsPaid
		case s.Leased:
			a.Terms, a.InDebt = TermsBarter, s.InDebt
			a.LeaseLeft, a.EvictedIn = lending.Lease-s.Absent, max(lending.Lease+lending.Grace-s.Absent, 0)
		}
		loans.Accounts = append(loans.Accounts, a)
	}
	return loans, nil
}

// Evict deletes all that an Account holds. It refuses a trusted or paying owner's.
func (n *Node) Evict(ctx context.Context, id string) error {
	loans, err := n.Loans()
	if err != nil {
		return err
	}
	i := slices.IndexFunc(loans.Accounts, func(a Account) bool { return a.ID == id })
	switch {
	case i < 0 || id == "":
		return fmt.Errorf("there is no account %.80q; `p2cstore status` lists them", id)
	case loans.Accounts[i].Terms == TermsTrusted:
		return errors.New("that owner is trusted, so its blobs are kept for good; remove its peers first")
	}
	return n.lender.Evict(ctx, id)
}
