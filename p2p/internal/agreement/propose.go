package agreement

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

// A Proposal is what a borrower wants. The rest comes from the lender's Offer.
type Proposal struct {
	Size int64 `json:"size"`
	// MaxPrice is the most credits that an epoch may cost.
	MaxPrice int64 `json:"max_price"`
	Epochs   int64 `json:"epochs"`
	// AuditSeconds is 0 for an hour, or an epoch if that is shorter.
	AuditSeconds int64 `json:"audit_seconds"`
	ReadFee      int64 `json:"read_fee"`
	Renew        bool  `json:"renew"`
}

// Propose makes an agreement about the lender's node, or replaces the terms of one.
func (p *Payer) Propose(ctx context.Context, node string, want Proposal) error {
	return p.settled(ctx, true, func() error {
		w, offer := &p.work, p.work.bill.Offer
		if offer.check() != nil {
			return errors.New("the lender makes this owner no offer; it makes one with `p2cstore agreement offer`")
		}
		t := Terms{
			Borrower: p.options.Owner, Lender: p.options.Lender, Node: cmp.Or(w.terms.Node, node),
			Size: want.Size, Price: offer.priceOf(min(want.Size, maxSize)), EpochSeconds: offer.EpochSeconds, Epochs: want.Epochs,
			AuditSeconds: cmp.Or(want.AuditSeconds, min(defaultAudit, offer.EpochSeconds)), ReadFee: want.ReadFee, Kickback: offer.Kickback, Renew: want.Renew,
		}
		if err := t.check(); err != nil {
			return Invalid{err}
		}
		if t.Price > want.MaxPrice {
			return fmt.Errorf("the lender asks %d credits an epoch, which `p2cstore agreement quote` explains; to accept that, give --max-price %[1]d", t.Price)
		}
		e := Entry{Kind: Agreed, Terms: &t, Faults: w.faults}
		if w.left == 0 && t.Size > 0 {
			// Faults from before the agreement cost the lender nothing.
			if proofs, err := p.options.Audit(ctx); err == nil {
				e.Faults, w.auditedAt = proofs.Faults, p.options.Now()
			}
		}
		return p.submit(ctx, e)
	})
}

// End makes the running epoch the last.
func (p *Payer) End(ctx context.Context) error {
	return p.settled(ctx, true, func() error {
		if w := &p.work; w.left == 0 || w.left == 1 && !w.terms.Renew {
			return nil
		}
		return p.submit(ctx, Entry{Kind: Ended})
	})
}

// ErrTooDear means that a link's fee is more than the reader allows.
var ErrTooDear = errors.New("the fee is more than allowed")

// Buy returns the receipt for an author's link, and what it has cost now: nothing
// if it is free or was bought before. With ErrTooDear, it returns the fee.
func (p *Payer) Buy(ctx context.Context, author, link string, most int64) (receipt []byte, fee int64, _ error) {
	err := p.settled(ctx, false, func() error {
		w := &p.work
		if fee = 0; len(w.entries) == 0 {
			return ErrNone
		}
		// Ed25519 signs one message the same way each time, so no receipt needs saving.
		secret, err := sign(p.options.Key, "p2cstore read receipt v1\x00"+w.hashAt(1)+author+link)
		if err != nil {
			return err
		}
		receipt, _ = hex.DecodeString(digest(secret))
		e := Entry{Kind: Fee, Author: author, Receipt: receiptOf(receipt, link)}
		if slices.ContainsFunc(w.entries, func(old Entry) bool { return old.Receipt == e.Receipt }) {
			return nil
		}
		if err := p.exchange(ctx, Request{Author: author}); err != nil {
			return err
		}
		switch fee, e.Amount, e.Share = w.bill.Fee, w.bill.Fee, w.bill.Share; {
		case slices.ContainsFunc(w.entries, func(old Entry) bool { return old.Receipt == e.Receipt }):
			return errRace
		case fee == 0:
			return nil
		case fee < 0 || fee > MaxCredits:
			return wire.ErrMalformed
		case w.left == 0:
			return ErrNone
		case fee > most:
			return ErrTooDear
		}
		return p.submit(ctx, e)
	})
	return receipt, fee, err
}
