package agreement

import (
	"context"
	"errors"
	"fmt"
)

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
		awaitsRepair := w.streak > 0 && proofs.Passed > 0 && proofs.Failed > 0 && proofs.Faults <= w.faults
		if w.auditedAt = p.options.Now(); canWait && awaitsRepair {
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
