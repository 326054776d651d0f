package agreement

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/semaphore"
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
