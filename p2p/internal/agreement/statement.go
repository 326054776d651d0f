package agreement

import (
	"bytes"
	"encoding/json"
	"errors"
	"time"
)

const format = 1

var errNewer = errors.New("it was written by a newer p2cstore; upgrade this one")

// A statement is a ledger as it is exported, and as a lender saves it.
type statement struct {
	Format  int     `json:"p2cstore_statement"`
	Entries []Entry `json:"entries"`
}

func (l ledger) statement() []byte {
	content, _ := json.MarshalIndent(statement{format, l.entries}, "", "  ") // This type always encodes.
	return append(content, '\n')
}

func parseStatement(content []byte) (l ledger, err error) {
	var s statement
	if _ = json.Unmarshal(content, &s); s.Format > format {
		return l, errNewer
	}
	// A field that is not known is not signed, and could say anything.
	decoder := json.NewDecoder(bytes.NewReader(content))
	decoder.DisallowUnknownFields()
	if !json.Valid(content) || decoder.Decode(&s) != nil || s.Format != format || len(s.Entries) == 0 {
		return l, errors.New("it is not a whole statement as `p2cstore agreement statement` prints it")
	}
	for _, e := range s.Entries {
		if l, err = l.with(e); err != nil {
			return ledger{}, err
		}
	}
	return l, nil
}

// Verify checks every signature, link and sum of a statement.
func Verify(content []byte) (Summary, error) {
	l, err := parseStatement(content)
	if err != nil {
		return Summary{}, err
	}
	return l.summary(), nil
}

// The states of a Summary.
const (
	Active  = "active"
	Overdue = "overdue" // an epoch has ended, and is not settled
	Over    = "over"
)

// A Summary is how an agreement stands.
type Summary struct {
	// ID is the start of the first entry's hash, and Head is the last one's.
	ID      string
	Entries int
	Head    string
	// Signed is the time of the last entry.
	Signed time.Time
	Terms
	State                                  string
	EpochsLeft, EpochsPaid, EpochsWithheld int64
	// Balance is what the borrower owes: Rent and Fees, less Kickbacks.
	Rent, Fees, Kickbacks, Balance int64
	// AtRisk means that the lender evicts in EvictedIn at the soonest, unless it is paid.
	AtRisk    bool
	EvictedIn time.Duration
	// Ending means that no epoch follows the running one, and Urgent that a
	// tenth of the grace is used up.
	Ending, Urgent bool
	// Problem is why the borrower's last exchange with the lender failed.
	Problem string
}

func (l ledger) summary() Summary {
	s := Summary{
		ID: l.id(), Entries: len(l.entries), Head: l.head(), Signed: time.Unix(l.entries[len(l.entries)-1].Time, 0).UTC(),
		Terms: l.terms, State: Active, EpochsLeft: l.left, EpochsPaid: l.paid, EpochsWithheld: l.withheld,
		Rent: l.rent, Fees: l.fees, Kickbacks: l.kickbacks, Balance: l.balance(),
	}
	if l.left == 0 {
		s.State = Over
	}
	return s
}

// billed is summary with what the lender said some time ago.
func (l ledger) billed(b Bill, ago time.Duration) Summary {
	s := l.summary()
	if b.Closed {
		s.State, s.EpochsLeft = Over, 0
		return s
	}
	if l.left > 0 && b.EndsIn <= ago {
		s.State = Overdue
	}
	s.AtRisk, s.EvictedIn = b.Exposed, max(b.EvictedIn-ago, 0)
	s.Ending, s.Urgent = l.left == 1 && l.funded(b.Kickback) == 0, s.AtRisk && s.EvictedIn < l.terms.grace()/10*9
	return s
}
