package p2p

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/p2p/internal/agreement"
)

// Proofs are the outcome of an audit that reached a lender.
type Proofs = agreement.Proofs

// Books are what a borrower needs of its store.
type Books interface {
	// Entries returns all that Keep was given, by any of the owner's gateways.
	Entries() map[string][]byte
	Keep(ctx context.Context, name string, entry []byte) error
	// Audit checks what a lender holds, now. It fails if there is no verdict.
	Audit(ctx context.Context, lender Peer) (Proofs, error)
}

// Borrowing is this owner's side of its agreements with lenders. It is safe for
// concurrent use, also by several gateways of one owner.
type Borrowing struct {
	node  *Node
	books Books

	mu sync.Mutex
	// payers is by the lender's first id and its owner, which a removed peer lacks.
	payers map[[2]string]*agreement.Payer
}

// Borrow starts nothing: the caller runs Tend.
func (n *Node) Borrow(books Books) *Borrowing {
	return &Borrowing{node: n, books: books, payers: map[[2]string]*agreement.Payer{}}
}

func entryName(lender Peer, number int) string { return fmt.Sprintf("%s/%d", lender.FirstID, number) }

// payer returns a lender's Payer, with all of its entries that are saved.
func (b *Borrowing) payer(lender Peer, saved map[string][]byte) *agreement.Payer {
	b.mu.Lock()
	defer b.mu.Unlock()
	key := [2]string{lender.FirstID, lender.Owner}
	p := b.payers[key]
	if p == nil {
		p = agreement.NewPayer(agreement.PayerOptions{
			Key: b.node.signer, Owner: b.node.owner, Lender: lender.Owner, Now: time.Now,
			Call: func(ctx context.Context, r agreement.Request) (agreement.Bill, error) {
				return b.node.callLender(ctx, lender, r)
			},
			Audit: func(ctx context.Context) (Proofs, error) { return b.books.Audit(ctx, lender) },
		})
		b.payers[key] = p
	}
	p.Load(func(number int) (e agreement.Entry, found bool) {
		found = json.Unmarshal(saved[entryName(lender, number)], &e) == nil
		return e, found
	})
	return p
}

// keep saves what the books lack. If that fails nothing is undone, since an
// owner whose log cannot be written must still be able to pay.
func (b *Borrowing) keep(ctx context.Context, lender Peer, p *agreement.Payer, saved map[string][]byte) error {
	for _, e := range p.Entries() {
		if name := entryName(lender, e.Number); saved[name] == nil {
			encoded, _ := json.Marshal(e) // This type always encodes.
			if err := b.books.Keep(ctx, name, encoded); err != nil {
				return fmt.Errorf("the ledger with %s is signed, but only the lender has all of it; `p2cstore agreement settle` fetches the rest: %w", lender.Name, err)
			}
		}
	}
	return nil
}

func (b *Borrowing) change(ctx context.Context, lender Peer, act func(*agreement.Payer) error) error {
	if lender.Owner == "" || lender.Owner == b.node.owner {
		return fmt.Errorf("%s is removed, or one of this owner's own nodes; an agreement needs another owner's", lender.Name)
	}
	saved := b.books.Entries()
	p := b.payer(lender, saved)
	return errors.Join(act(p), b.keep(ctx, lender, p, saved))
}

// Quote returns a lender's offer to this owner.
func (b *Borrowing) Quote(ctx context.Context, lender Peer) (Offer, error) {
	return b.payer(lender, b.books.Entries()).Refresh(ctx)
}

// Propose makes an agreement, or renews one on new terms.
func (b *Borrowing) Propose(ctx context.Context, lender Peer, want Proposal) error {
	return b.change(ctx, lender, func(p *agreement.Payer) error { return p.Propose(ctx, lender.ID, want) })
}

// End makes an agreement's running epoch its last.
func (b *Borrowing) End(ctx context.Context, lender Peer) error {
	return b.change(ctx, lender, func(p *agreement.Payer) error { return p.End(ctx) })
}

// Settle enters the epochs that have ended, and the kickback that is earned.
func (b *Borrowing) Settle(ctx context.Context, lender Peer) error {
	return b.change(ctx, lender, func(p *agreement.Payer) error { return p.Settle(ctx) })
}

// each calls act at once for the lenders that may have something to say. One
// with no ledger here is asked once, in case our copy was never saved.
func (b *Borrowing) each(reachable func(PeerStatus) bool, act func(Peer, *agreement.Payer, map[string][]byte)) {
	saved := b.books.Entries()
	parallel.Each(b.node.Peers(), func(_ int, lender PeerStatus) {
		if lender.Owner == "" || lender.Owner == b.node.owner || !lender.Lends && saved[entryName(lender.Peer, 1)] == nil {
			return
		}
		if p := b.payer(lender.Peer, saved); reachable(lender) {
			act(lender.Peer, p, saved)
		}
	})
}

// Refresh asks lenders how the agreements stand. It signs and saves nothing.
func (b *Borrowing) Refresh(ctx context.Context, reachable func(PeerStatus) bool) {
	b.each(reachable, func(_ Peer, p *agreement.Payer, _ map[string][]byte) {
		if !p.Idle() {
			_, _ = p.Refresh(ctx) // Its Summary has the problem.
		}
	})
}

// Tend audits and pays the lenders that are online. Call it about once a minute.
func (b *Borrowing) Tend(ctx context.Context) error {
	var mu sync.Mutex
	var failures []error
	b.each(func(p PeerStatus) bool { return p.Online }, func(lender Peer, p *agreement.Payer, saved map[string][]byte) {
		var err error
		if !p.Idle() {
			err = p.Tend(ctx)
		}
		if err = errors.Join(err, b.keep(ctx, lender, p, saved)); err != nil && len(p.Entries()) > 0 {
			mu.Lock()
			defer mu.Unlock()
			failures = append(failures, fmt.Errorf("%s: %w", lender.Name, err))
		}
	})
	return errors.Join(failures...)
}

// Agreements returns what is known, at once. It has those with removed peers too.
func (b *Borrowing) Agreements() (all []Agreement) {
	saved, lenders := b.books.Entries(), map[string]Peer{}
	for name := range saved {
		if first, is := strings.CutSuffix(name, "/1"); is {
			id, _ := peer.Decode(first) // It is only for the name.
			lenders[first] = Peer{ID: first, FirstID: first, Name: nameOf(id)}
		}
	}
	for _, p := range b.node.Peers() {
		lenders[p.FirstID] = p.Peer
	}
	for _, lender := range slices.SortedFunc(maps.Values(lenders), func(x, y Peer) int { return cmp.Compare(x.Name, y.Name) }) {
		p := b.payer(lender, saved)
		if summary, found := p.Summary(); found {
			all = append(all, Agreement{Summary: summary, Peers: []Peer{lender}, Statement: p.Statement})
		}
	}
	return all
}
