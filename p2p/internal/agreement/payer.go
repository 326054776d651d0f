package agreement

import (
	"cmp"
	"context"
	"crypto"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	defaultAudit = 60 * 60
	// maxRaces is how often an entry is tried, if others keep taking its place.
	maxRaces = 4
	// farOff bounds the times that a lender may name.
	farOff = 100 * 365 * 24 * time.Hour
)

var (
	errFork = errors.New("the lender's ledger differs from this one; export both with `p2cstore agreement statement`, and move the data with `p2cstore backend drain`")
	errRace = errors.New("another gateway keeps changing the agreement; try again")
	// ErrNone means that no agreement is in force.
	ErrNone = errors.New("no agreement is in force; make one with `p2cstore agreement propose`")
)

// Proofs are the outcome of an audit that reached the lender.
type Proofs struct {
	Passed, Failed int64
	// Faults counts the bad shards that this and all earlier checks have found.
	Faults int64
}

// PayerOptions are what a Payer works with.
type PayerOptions struct {
	// Key is the borrower's. Owner is its public half in hex, and Lender the other owner's.
	Key           crypto.Signer
	Owner, Lender string
	Call          func(context.Context, Request) (Bill, error)
	Audit         func(context.Context) (Proofs, error)
	Now           func() time.Time
}

// A Payer is a borrower's side of its ledger with one lender. It need not save
// an entry before it is sent: the lender has all that counts.
type Payer struct {
	options PayerOptions
	// turn is held for a whole exchange, and guards work.
	turn *semaphore.Weighted
	work view

	mu sync.Mutex
	// shown is work as the last exchange left it.
	shown view
}

type view struct {
	ledger
	bill Bill
	// billedAt is zero unless bill goes with the ledger.
	billedAt, auditedAt time.Time
	problem             error
}

// NewPayer returns a Payer that has no entries yet.
func NewPayer(options PayerOptions) *Payer {
	return &Payer{options: options, turn: semaphore.NewWeighted(1)}
}

func (p *Payer) inTurn(ctx context.Context, work func() error) error {
	if err := p.turn.Acquire(ctx, 1); err != nil {
		return err
	}
	defer p.turn.Release(1)
	err := work()
	p.show()
	return err
}

func (p *Payer) show() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.shown = p.work
}

func (p *Payer) view() view {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.shown
}

// Load adds saved entries, for as long as entry finds the next one and it is
// sound. It does nothing during an exchange, which fetches them anyway.
func (p *Payer) Load(entry func(number int) (Entry, bool)) {
	if !p.turn.TryAcquire(1) {
		return
	}
	defer p.turn.Release(1)
	defer p.show()
	for {
		if e, found := entry(len(p.work.entries) + 1); !found || p.add(e) != nil {
			return
		}
	}
}

func (p *Payer) add(e Entry) error {
	next, err := p.work.with(e)
	if err == nil && (next.terms.Borrower != p.options.Owner || next.terms.Lender != cmp.Or(p.options.Lender, next.terms.Lender)) {
		err = errors.New("it is between other owners")
	}
	if err == nil {
		p.work.ledger, p.work.billedAt = next, time.Time{}
	}
	return err
}

// exchange sends a request, and goes on until both sides have the same ledger.
func (p *Payer) exchange(ctx context.Context, request Request) error {
	w := &p.work
	for restored := -1; ; {
		request.Have = len(w.entries)
		bill, err := p.options.Call(ctx, request)
		if err != nil {
			return err
		}
		for _, e := range bill.Entries {
			if p.add(e) != nil {
				return errFork
			}
		}
		switch request.Entries = nil; {
		case bill.Length > len(w.entries) && len(bill.Entries) > 0:
		case bill.Length < 0 || bill.Length > len(w.entries) || bill.Head != w.hashAt(bill.Length):
			return errFork
		case bill.Length == len(w.entries):
			bill.EndsIn, bill.EvictedIn = min(max(bill.EndsIn, -farOff), farOff), min(max(bill.EvictedIn, 0), farOff)
			bill.Kickback = min(max(bill.Kickback, 0), MaxCredits)
			w.bill, w.billedAt = bill, p.options.Now()
			return nil
		case bill.Length <= restored:
			return errors.New("the lender has lost entries, and does not take them back")
		default:
			restored, request.Entries = bill.Length, w.page(bill.Length)
		}
	}
}

// submit signs an entry, and returns errRace if another has taken its place.
func (p *Payer) submit(ctx context.Context, e Entry) (err error) {
	e.Time = p.options.Now().Unix()
	e = p.work.place(e)
	if _, err := p.work.after(e); err != nil {
		return Invalid{err}
	}
	hash := e.hash()
	if e.BorrowerSignature, err = sign(p.options.Key, borrowerContext+hash); err != nil {
		return err
	}
	if p.work.left == 0 {
		p.work.billedAt = time.Time{} // It may land unseen, so the lender must be asked again.
	}
	if err := p.exchange(ctx, Request{Entries: []Entry{e}}); err != nil {
		return err
	}
	if len(p.work.entries) < e.Number || p.work.hashAt(e.Number) != hash {
		return errRace
	}
	return nil
}

// settled settles what is due and then runs step, again if it lost a race.
func (p *Payer) settled(ctx context.Context, eager bool, step func() error) error {
	return p.inTurn(ctx, func() (err error) {
		for range maxRaces {
			if err = p.settle(ctx, eager); ctx.Err() == nil {
				p.work.problem = err
			}
			if err == nil {
				err = step()
			}
			if !errors.Is(err, errRace) {
				break
			}
		}
		return err
	})
}

// settle enters the kickback only when an epoch is due, unless eager, so that
// a popular link does not fill the ledger.
func (p *Payer) settle(ctx context.Context, eager bool) error {
	w := &p.work
	var proofs *Proofs
	err := p.exchange(ctx, Request{})
	for kickedBack := false; err == nil && len(w.entries) > 0; {
		due := w.left > 0 && w.bill.EndsIn <= 0
		switch {
		case w.bill.Kickback > 0 && !kickedBack && (eager || due || w.left == 0):
			kickedBack, err = true, p.submit(ctx, Entry{Kind: Kickback, Amount: -w.bill.Kickback})
		case w.bill.Closed && w.left > 0:
			err = p.submit(ctx, Entry{Kind: Lapsed})
		case !due:
			return nil
		case w.early(p.options.Now()):
			return errors.New("the lender bills an epoch that has not ended by this machine's clock; check the clock")
		default:
			if proofs == nil {
				if proofs, err = p.prove(ctx); err != nil {
					return err
				}
			}
			e := Entry{Kind: Paid, Amount: w.price, Passed: proofs.Passed, Faults: proofs.Faults}
			if proofs.Failed > 0 || proofs.Faults > w.faults {
				// One fault costs one epoch: any that are due after it get an audit of their own.
				e.Kind, e.Amount, proofs = Withheld, 0, nil
			}
			err = p.submit(ctx, e)
		}
	}
	return err
}

// prove audits at an epoch's end. A lender that has the blobs now has had them
// all along, so that serves for the epochs in which the gateway was away too.
func (p *Payer) prove(ctx context.Context) (*Proofs, error) {
	w := &p.work
	if w.price == 0 {
		return &Proofs{Faults: w.faults}, nil
	}
	proofs, err := p.options.Audit(ctx)
	// Silence, or a fault that has cost an epoch already, is no verdict at first.
	// But an epoch left open would end in an eviction.
	canWait := -w.bill.EndsIn < w.terms.grace()/2
	if err == nil {
		if w.auditedAt = p.options.Now(); canWait && w.streak > 0 && proofs.Failed > 0 && proofs.Faults <= w.faults {
			return nil, errors.New("the epoch is left open until the lender's bad shards are repaired")
		}
		return &proofs, nil
	}
	if ctx.Err() != nil || canWait {
		return nil, fmt.Errorf("the epoch's last audit could not be made: %w", err)
	}
	return &Proofs{Failed: 1, Faults: w.faults}, nil
}

// Refresh asks the lender how things stand, and signs nothing.
func (p *Payer) Refresh(ctx context.Context) (Offer, error) {
	err := p.inTurn(ctx, func() error {
		err := p.exchange(ctx, Request{})
		if err != nil || p.work.left == 0 || p.work.bill.EndsIn > 0 {
			p.work.problem = err
		}
		return err
	})
	return p.view().bill.Offer, err
}

// Settle enters all that is due, either way.
func (p *Payer) Settle(ctx context.Context) error {
	return p.settled(ctx, true, func() error { return nil })
}

// Tend settles the epochs that have ended, and audits at the agreed interval.
func (p *Payer) Tend(ctx context.Context) error {
	return p.settled(ctx, false, func() error {
		w, now := &p.work, p.options.Now()
		if w.left > 0 && w.price > 0 && now.Sub(w.auditedAt).Abs() >= seconds(w.terms.AuditSeconds) {
			w.auditedAt = now
			_, _ = p.options.Audit(ctx) // What it finds is among the faults at the epoch's end.
		}
		return nil
	})
}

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

// Idle reports that the lender has said that there is nothing to look after.
func (p *Payer) Idle() bool {
	v := p.view()
	return !v.billedAt.IsZero() && v.left == 0 && v.bill.Kickback == 0 && (len(v.entries) == 0 || v.bill.Closed)
}

// Entries returns the ledger, which the caller must not change.
func (p *Payer) Entries() []Entry { return slices.Clip(p.view().entries) }

// Statement exports the ledger.
func (p *Payer) Statement() []byte { return p.view().statement() }

// Summary returns false if there is no ledger. Without word from the lender, it
// assumes the worst.
func (p *Payer) Summary() (Summary, bool) {
	v, now := p.view(), p.options.Now()
	if len(v.entries) == 0 {
		return Summary{}, false
	}
	if v.billedAt.IsZero() {
		v.billedAt, v.bill = time.Unix(v.settled, 0), Bill{EndsIn: v.length, EvictedIn: v.terms.grace(), Exposed: v.terms.Size > 0}
		if v.left > 0 {
			// The last epoch may have been settled late, but the next cannot have ended early.
			ends := time.Unix(v.began, 0).Add(v.through + v.length).Sub(v.billedAt)
			v.bill.EndsIn, v.bill.EvictedIn = max(ends, v.length/2), max(ends, 0)+v.terms.grace()
		}
		v.bill.Closed = v.left == 0 && now.Sub(v.billedAt) > v.terms.grace()
	}
	s := v.billed(v.bill, max(now.Sub(v.billedAt), 0))
	if v.problem != nil {
		s.Problem = v.problem.Error()
	}
	return s, true
}
