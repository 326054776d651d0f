package agreement

import (
	"time"

	"github.com/p2cstore/p2cstore/p2p/internal/lending"
)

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
