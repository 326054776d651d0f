package agreement

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/p2cstore/p2cstore/p2p/internal/lending"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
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

type client struct {
	ledger
	meter
	// unsaved stops the meter while an entry could not be written, which is our fault.
	unsaved bool
}

// A meter is the lender's own count for one agreement.
type meter struct {
	// Entries is the length of the ledger that it goes with.
	Entries int `json:"entries"`
	// Ran is the time that has counted since the agreement began.
	Ran   time.Duration `json:"ran_ns"`
	Floor int64         `json:"floor_bytes"`
	// Earned is the most kickback ever known, which outlasts a reader's damaged ledger.
	Earned int64 `json:"earned"`
	Closed bool  `json:"closed,omitempty"`
	// Barred refuses new terms until the next offer, or withholding would be free.
	Barred bool `json:"barred,omitempty"`
}

// behind reports that the lender has lost entries. The account then only barters.
func (c *client) behind() bool { return len(c.entries) < c.Entries }

// realign starts a meter that knows nothing of the last entries, in the borrower's favour.
func (c *client) realign(partial time.Duration) {
	c.Entries, c.Ran, c.Closed = len(c.entries), c.through-partial, c.left == 0
}

// deadline is the reading of Ran at which the grace is over.
func (c *client) deadline() time.Duration {
	end := c.through + c.terms.grace()
	if c.left > 0 {
		end += c.length + seconds(c.funded(max(c.Earned-c.kickbacks, 0))*c.terms.EpochSeconds)
	}
	return end
}

func (c *client) inForce() bool { return c.left > 0 && !c.Closed }

func (c *client) cover() lending.Cover {
	switch {
	case c.Closed, c.behind(), c.terms.Size == 0:
		return lending.Cover{}
	case c.Ran >= c.deadline():
		return lending.Cover{Lapsed: true, Floor: c.Floor}
	}
	// The size stays through the grace: the lender may be a mirror, and an owner
	// that cannot write its log can neither drain it nor record new terms.
	return lending.Cover{Keeps: true, Floor: c.Floor, Size: c.terms.Size}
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

// A Caller is an admitted owner.
type Caller struct {
	Owner string
	// Invited means that the user chose it, and not a rule.
	Trusted, Invited bool
}

// Answer takes a borrower's entries, and says how its agreement stands.
func (d *Desk) Answer(caller Caller, request Request) (Bill, error) {
	if request.Have < 0 || len(request.Entries) > pageSize ||
		len(request.Entries) > 1 && slices.ContainsFunc(request.Entries, func(e Entry) bool { return e.LenderSignature == "" }) {
		return Bill{}, wire.Refuse("the request is malformed")
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	c := cmp.Or(d.clients[caller.Owner], &client{})
	if c.behind() && request.Have <= len(c.entries) {
		c.realign(d.partial()) // Neither side has the rest.
		_ = d.options.Space.SetCover(caller.Owner, c.cover())
	}
	next, promises := *c, false
	for _, e := range request.Entries {
		if e.Number != len(next.entries)+1 {
			continue // A replay, or a race that was lost. The bill shows which.
		}
		if err := d.take(&next, caller, e); err != nil {
			return Bill{}, wire.Refuse(err.Error())
		}
		promises = promises || e.Kind == Agreed && e.LenderSignature == ""
	}
	if len(next.entries) > len(c.entries) {
		if err := d.commit(caller.Owner, c, next, promises); err != nil {
			return Bill{}, err
		}
	}
	bill := d.bill(caller.Owner, c)
	bill.Entries, bill.Offer = c.page(request.Have), d.offerTo(caller)
	if author := d.clients[request.Author]; author != nil && author.inForce() {
		bill.Fee, bill.Share = author.terms.ReadFee, author.terms.share()
	}
	return bill, nil
}

func (d *Desk) offerTo(caller Caller) Offer {
	if caller.Invited || d.offer.Anyone {
		return d.offer
	}
	return Offer{}
}

func (d *Desk) bill(owner string, c *client) Bill {
	ran := c.Ran + d.partial()
	return Bill{
		Length: len(c.entries), Head: c.head(), EndsIn: c.through + c.length - ran, EvictedIn: max(c.deadline()-ran, 0),
		Exposed: c.cover() != (lending.Cover{}) && d.options.Space != nil && d.options.Space.Exposed(owner),
		Closed:  c.Closed, Kickback: d.claimable(owner, c),
	}
}

// claimable is the kickback that an author has not entered yet. An honest one needs
// an entry for each sale at most; claimed credit by credit, it would fill the disk.
func (d *Desk) claimable(author string, c *client) int64 {
	if c.claims >= d.sales[author]+spareClaims {
		return 0
	}
	return max(d.earned[author]-c.kickbacks, 0)
}

// take adds an entry to a copy of a client. One that bears our signature was
// judged when it got that.
func (d *Desk) take(c *client, caller Caller, e Entry) (err error) {
	restored, partial, before := e.LenderSignature != "", d.partial(), c.state
	if t := e.Terms; t != nil && len(c.entries) == 0 && (t.Borrower != caller.Owner || t.Lender != d.options.Owner || !slices.Contains(d.options.Nodes, t.Node)) {
		return errors.New("the agreement is for another owner or node")
	}
	if !restored {
		if _, err := c.after(e); err != nil {
			return err
		}
		if err := d.judge(c, caller, e); err != nil {
			return err
		}
		if e.LenderSignature, err = sign(d.options.Key, lenderContext+e.hash()); err != nil {
			return errors.New("the lender could not sign")
		}
	}
	if c.ledger, err = c.with(e); err != nil {
		return err
	}
	switch {
	case restored && e.Number <= c.Entries:
		return nil
	case restored:
		c.realign(partial)
	case before.left == 0 && c.left > 0:
		c.Ran, c.Closed = -partial, false
	case before.left > 0 && c.left == 0:
		// However late the last epoch is settled, a whole grace follows.
		c.Ran, c.Barred = c.through-partial, c.streak == maxStreak
	}
	c.Entries, c.Floor = len(c.entries), d.options.Space.Earned(caller.Owner)
	return nil
}

// judge says whether the lender consents to an entry that the ledger's rules allow.
func (d *Desk) judge(c *client, caller Caller, e Entry) error {
	bill := d.bill(caller.Owner, c)
	due := c.left > 0 && bill.EndsIn <= 0
	switch {
	case c.behind():
		return errors.New("the lender's ledger lacks entries; send those first")
	case e.Kind == Kickback:
		if -e.Amount > bill.Kickback {
			return errors.New("that much kickback is not earned")
		}
	case (e.Kind == Lapsed) != (c.Closed && c.left > 0):
		return errors.New("the two sides differ on whether the agreement has lapsed; try again")
	case e.Kind == Paid || e.Kind == Withheld:
		if !due {
			return errors.New("the epoch has not ended")
		}
	case e.Kind == Fee:
		author := d.clients[e.Author]
		if author == nil || !author.inForce() || e.Amount != author.terms.ReadFee || e.Share != author.terms.share() {
			return errors.New("that is not the link's fee; try again")
		}
	case e.Kind != Lapsed && due:
		return errors.New("an epoch has ended, and must be settled first; try again")
	case e.Kind == Agreed:
		return d.judgeTerms(c, caller, *e.Terms)
	}
	return nil
}

func (d *Desk) judgeTerms(c *client, caller Caller, t Terms) error {
	switch offer := d.offerTo(caller); {
	case offer == Offer{}:
		return errors.New("the lender makes this owner no offer")
	case caller.Trusted && t.Size > 0:
		return errors.New("the lender trusts this owner, so storage is free and needs no agreement")
	case c.Barred:
		return fmt.Errorf("%d epochs on end were withheld; ask the lender to make its offer again", maxStreak)
	case t.Price < offer.priceOf(t.Size) || t.EpochSeconds != offer.EpochSeconds || t.Kickback > offer.Kickback:
		return errors.New("those are not the lender's terms; try again")
	}
	return nil
}

// commit covers the blobs before it saves, so that no payment is taken from an
// owner whose eviction has begun. Our signature leaves only once it is saved.
func (d *Desk) commit(owner string, c *client, next client, promises bool) error {
	added, space := next.entries[len(c.entries):], d.options.Space
	cover := space.SetCover
	if promises {
		cover = space.Promise
	}
	err := cover(owner, next.cover())
	if err == nil {
		err = d.options.Write(owner+suffix, next.statement())
		c.unsaved, next.unsaved = err != nil, false
	}
	if err != nil {
		_ = space.SetCover(owner, c.cover())
		return err
	}
	*c, d.clients[owner] = next, c
	d.index(added)
	d.coverAll() // A fee may have paid for its author.
	if err := d.save(); err != nil {
		d.options.Log.Warn("an agreement's time is counted in memory only", "error", err)
	}
	return nil
}

func (d *Desk) index(entries []Entry) {
	for _, e := range entries {
		if e.Kind == Fee {
			d.earned[e.Author] += e.Share
			d.sales[e.Author]++
			d.receipts[[2]string{e.Author, e.Receipt}] = true
		}
	}
	for owner, c := range d.clients {
		c.Earned = max(c.Earned, d.earned[owner])
	}
}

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
