package agreement

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/p2cstore/p2cstore/p2p/internal/lending"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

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
