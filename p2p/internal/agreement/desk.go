package agreement

import (
	"crypto"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/p2cstore/p2cstore/p2p/internal/lending"
)

// spareClaims makes up for sales that were in a ledger which is damaged.
const spareClaims = 64

// DeskOptions are what a Desk works with.
type DeskOptions struct {
	// Key is the lender's, and Owner its public half in hex.
	Key   crypto.Signer
	Owner string
	// Nodes has the node's id and its former ones.
	Nodes []string
	// Space is nil while the node does not lend. The Desk then answers no borrower.
	Space *lending.Lender
	// Saved has what Write was last given, by name. Write is atomic and durable.
	Saved map[string][]byte
	Write func(name string, content []byte) error
	// Period is the time between calls of Space's Tend. Now only divides one up,
	// so it can neither evict nor bill for more than that.
	Period time.Duration
	Now    func() time.Time
	Log    *slog.Logger
}

// A Desk is a lender's side of all its agreements.
type Desk struct {
	options DeskOptions

	mu      sync.Mutex
	offer   Offer
	clients map[string]*client // by owner
	// earned and sales, by author, and receipts follow from the fees in all ledgers. So one
	// write both takes a fee and owes its kickback.
	earned   map[string]int64
	sales    map[string]int
	receipts map[[2]string]bool
	tended   time.Time
	saved    []byte
	// unused spares a node without agreements the files.
	unused bool
}

// OpenDesk continues from what was saved.
func OpenDesk(options DeskOptions) (*Desk, error) {
	d := &Desk{options: options, clients: map[string]*client{}, earned: map[string]int64{}, sales: map[string]int{}, receipts: map[[2]string]bool{}, tended: options.Now(), unused: len(options.Saved) == 0}
	if err := d.load(); err != nil {
		return nil, err
	}
	if options.Space != nil {
		d.coverAll()
		options.Space.OnPeriod(d.pass)
	}
	return d, nil
}

func (d *Desk) coverAll() {
	for owner, c := range d.clients {
		_ = d.options.Space.SetCover(owner, c.cover()) // An eviction that has begun goes on.
	}
}

// partial is how much of the present period has gone by.
func (d *Desk) partial() time.Duration {
	return min(max(d.options.Now().Sub(d.tended), 0), d.options.Period)
}

// pass lets the time go by that the lender has counted. It counts only once it is
// saved, since a lender that cannot write cannot be paid.
func (d *Desk) pass(counted time.Duration) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.tended = d.options.Now()
	before := map[*client]meter{}
	for owner, c := range d.clients {
		if c.Closed || c.behind() || c.unsaved {
			continue
		}
		before[c] = c.meter
		c.Ran += counted
		// Closed once nothing is left to evict, so that a later debt in barter gets its own time.
		c.Closed = c.Ran >= c.deadline() && (c.terms.Size == 0 || !d.options.Space.Exposed(owner))
	}
	err := d.save()
	if err != nil {
		for c, old := range before {
			c.meter = old
		}
	}
	d.coverAll()
	return err
}

// Offer returns the present offer.
func (d *Desk) Offer() Offer {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.offer
}

// SetOffer binds no agreement that is signed already.
func (d *Desk) SetOffer(offer Offer) error {
	if err := offer.check(); err != nil && offer != (Offer{}) {
		return Invalid{err}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	old := d.offer
	for _, c := range d.clients {
		c.Barred = false
	}
	d.offer = offer
	err := d.save()
	if err != nil {
		d.offer = old
	}
	return err
}

// An Invalid is a mistake in an offer or a proposal.
type Invalid struct{ error }

// Unpaid returns what a reader with a receipt, or none, has yet to pay for an
// author's link. link is the hash of its token, in hex.
func (d *Desk) Unpaid(author, link string, receipt []byte) int64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	c := d.clients[author]
	if c == nil || !c.inForce() || d.receipts[[2]string{author, receiptOf(receipt, link)}] {
		return 0
	}
	return c.terms.ReadFee
}

// Summaries describes each agreement.
func (d *Desk) Summaries() (all []Summary) {
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, owner := range slices.Sorted(maps.Keys(d.clients)) {
		if c := d.clients[owner]; len(c.entries) > 0 {
			all = append(all, c.billed(d.bill(owner, c), 0))
		}
	}
	return all
}

// Statement exports a borrower's ledger. Summaries must have it.
func (d *Desk) Statement(borrower string) []byte {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.clients[borrower].statement()
}
