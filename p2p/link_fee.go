package p2p

import (
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/p2p/internal/agreement"
	"github.com/p2cstore/p2cstore/p2p/internal/grant"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const feeDemand = "this link has a read fee"

// linkID names a link in a purchase, without giving its token away.
func linkID(token [32]byte) string {
	sum := sha256.Sum256(token[:])
	return hex.EncodeToString(sum[:])
}

// checkPaid refuses a shard to a reader who has not paid the author's fee.
func (l *Links) checkPaid(r grant.Request, receipt []byte) error {
	if fee := l.node.desk.Unpaid(r.Owner, linkID(r.Token), receipt); fee > 0 {
		return wire.Refuse(fmt.Sprintf("%s of %d credits", feeDemand, fee))
	}
	return nil
}

// Wanted returns what Borrowing.Buy needs to know of the guest's link.
func (g *LinkReader) Wanted() (author, link string) {
	return hex.EncodeToString(g.pass[:ed25519.PublicKeySize]), linkID([32]byte(g.pass[ed25519.PublicKeySize:]))
}

// Show has the guest show the receipts of a Purchase from now on.
func (g *LinkReader) Show(receipts map[string][]byte) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.bought = receipts
}

// WasCharged reports whether a peer has refused a shard for want of its fee.
func (g *LinkReader) WasCharged() bool { return g.charged.Load() }

func (g *LinkReader) receiptFor(id string) []byte {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.bought[id]
}

func (g *LinkReader) noteRefusal(failure *wire.Failure) {
	if failure != nil && failure.Status == wire.StatusRefused && strings.HasPrefix(failure.Message, feeDemand) {
		g.charged.Store(true)
	}
}

// A Purchase is the right to read one link from some of its peers.
type Purchase struct {
	// Receipts are for Guest.Show, by the holders' ids.
	Receipts map[string][]byte
	// Spent is what was paid now. A link costs nothing a second time.
	Spent int64
}

// Buy pays the read fee of each of a link's holders with which this owner has
// an agreement, unless they come to more than most. link is the hash of its
// token and author its owner, both in hex.
func (b *Borrowing) Buy(ctx context.Context, author, link string, holders []string, most int64) (Purchase, error) {
	type quote struct {
		holder string
		lender Peer
		fee    int64
	}
	var quotes []quote
	for _, a := range b.Agreements() {
		lender := a.Peers[0]
		if i := slices.IndexFunc(holders, func(id string) bool { return id == lender.ID || id == lender.FirstID }); i >= 0 {
			quotes = append(quotes, quote{holder: holders[i], lender: lender})
		}
	}
	var mu sync.Mutex
	purchase := Purchase{Receipts: map[string][]byte{}}
	var failures []error
	buy := func(i int, q quote) {
		var receipt []byte
		var fee int64
		err := b.change(ctx, q.lender, func(p *agreement.Payer) (err error) {
			receipt, fee, err = p.Buy(ctx, author, link, q.fee)
			return err
		})
		mu.Lock()
		defer mu.Unlock()
		switch {
		case errors.Is(err, agreement.ErrTooDear) && q.fee == 0:
			quotes[i].fee = fee
		case err != nil:
			failures = append(failures, fmt.Errorf("%s: %w", q.lender.Name, err))
		default:
			purchase.Receipts[q.holder], purchase.Spent = receipt, purchase.Spent+fee
		}
	}
	// A first round, in which nothing may be spent, finds the fees.
	parallel.Each(slices.Clone(quotes), buy)
	quotes = slices.DeleteFunc(quotes, func(q quote) bool { return q.fee == 0 })
	var total int64
	for _, q := range quotes {
		total += q.fee
	}
	if total > most {
		return Purchase{}, fmt.Errorf("the link's peers ask %d credits in all, and nothing was paid; to accept that, give --pay %[1]d", total)
	}
	parallel.Each(slices.Clone(quotes), buy)
	if len(purchase.Receipts) > 0 { // Parity may make up for the others.
		return purchase, nil
	}
	return purchase, errors.Join(failures...)
}
