package agreement

import (
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"github.com/fxamacker/cbor/v2"
)

const (
	borrowerContext = "p2cstore ledger borrower v1\x00"
	lenderContext   = "p2cstore ledger lender v1\x00"
	// So many withheld epochs on end finish an agreement.
	maxStreak = 3
	// maxChosen bounds the terms and fees in a ledger. Epochs can always be settled.
	maxChosen = 4096
)

// A Kind says what an entry records.
type Kind string

// The kinds of entry.
const (
	Agreed   Kind = "agreed"   // new terms
	Paid     Kind = "paid"     // an epoch whose proofs passed
	Withheld Kind = "withheld" // one whose proofs did not
	Fee      Kind = "fee"      // the borrower has bought another owner's link
	Kickback Kind = "kickback" // its part of what others paid for its own
	Ended    Kind = "ended"    // the running epoch is the last
	Lapsed   Kind = "lapsed"   // the lender has given up waiting
)

// An Entry is one line of a ledger.
type Entry struct {
	// Number counts from 1, and Previous is the hash of the entry before.
	Number   int    `json:"number"`
	Previous string `json:"previous,omitempty"`
	Kind     Kind   `json:"kind"`
	// Time is the borrower's, in Unix seconds. No eviction rests on it.
	Time  int64  `json:"time"`
	Terms *Terms `json:"terms,omitempty"`
	// Amount goes to the lender, or from it if negative. Balance is their sum.
	Amount  int64 `json:"amount"`
	Balance int64 `json:"balance"`
	// Passed counts the proofs of an epoch's last audit, and Faults all the bad
	// shards that the borrower has ever found on this lender.
	Passed int64 `json:"passed,omitempty"`
	Faults int64 `json:"faults,omitempty"`
	// A fee buys Receipt, and the lender owes Share of it to Author.
	Author  string `json:"author,omitempty"`
	Receipt string `json:"receipt,omitempty"`
	Share   int64  `json:"share,omitempty"`

	BorrowerSignature string `json:"borrower_signature,omitempty"`
	LenderSignature   string `json:"lender_signature,omitempty"`
}

func (e Entry) hash() string {
	e.BorrowerSignature, e.LenderSignature = "", ""
	mode, _ := cbor.CoreDetEncOptions().EncMode() // These options are valid,
	encoded, _ := mode.Marshal(e)                 // and this type always encodes.
	return digest(string(encoded))
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:])
}

func sign(key crypto.Signer, message string) (string, error) {
	signature, err := key.Sign(rand.Reader, []byte(message), crypto.Hash(0))
	return hex.EncodeToString(signature), err
}

func signedBy(owner, message, signature string) bool {
	key, _ := hex.DecodeString(owner)
	raw, err := hex.DecodeString(signature)
	return err == nil && len(key) == ed25519.PublicKeySize && ed25519.Verify(key, []byte(message), raw)
}

// A state is what follows from a ledger's entries.
type state struct {
	terms Terms
	// left counts the epochs to come, with the running one. At 0 the agreement is over.
	left int64
	// price and length are the running epoch's, which new terms cannot make cheaper.
	price  int64
	length time.Duration
	// through is the time in the epochs that were settled since began.
	began, settled int64
	through        time.Duration
	// fund is the kickback that is not spent on epochs yet.
	fund, faults          int64
	streak, chosen        int
	paid, withheld        int64
	rent, fees, kickbacks int64
	// claims counts the entries of kickback.
	claims int
}

func (s state) balance() int64 { return s.rent + s.fees - s.kickbacks }

// after returns the state that an entry leads to, if the rules allow it.
func (s state) after(e Entry) (state, error) {
	if (e.Terms != nil) != (e.Kind == Agreed) || e.Kind != Fee && (e.Author != "" || e.Receipt != "" || e.Share != 0) || e.Passed < 0 || e.Faults < 0 {
		return s, errors.New("it has fields that its kind does not")
	}
	if e.Kind != Agreed && (s.chosen == 0 || s.left == 0 && e.Kind != Kickback) {
		return s, errors.New("no agreement is in force")
	}
	var amount int64
	switch e.Kind {
	case Agreed:
		if err := s.agree(e); err != nil {
			return s, err
		}
	case Paid, Withheld:
		amount = s.settle(e)
	case Fee:
		if !hashPattern.MatchString(e.Author) || !hashPattern.MatchString(e.Receipt) || e.Author == s.terms.Borrower ||
			e.Amount < 1 || e.Amount > MaxCredits || e.Share < 0 || e.Share > e.Amount {
			return s, errors.New("it is not a fee for another owner's link")
		}
		amount, s.fees, s.chosen = e.Amount, s.fees+e.Amount, s.chosen+1
	case Kickback:
		if e.Amount > -1 || e.Amount < -MaxCredits {
			return s, fmt.Errorf("a kickback is from 1 to %d credits", MaxCredits)
		}
		amount, s.kickbacks, s.fund = e.Amount, s.kickbacks-e.Amount, s.fund-e.Amount
		s.claims++
	case Ended:
		if s.left == 1 && !s.terms.Renew {
			return s, errors.New("the running epoch is the last already")
		}
		s.left, s.terms.Renew = 1, false
	case Lapsed:
		s.left = 0
	default:
		return s, errors.New("its kind is not known; a newer p2cstore may have written it")
	}
	switch {
	case s.chosen > maxChosen:
		return s, fmt.Errorf("a ledger holds at most %d terms and fees", maxChosen)
	case e.Amount != amount:
		return s, fmt.Errorf("its amount must be %d", amount)
	}
	return s, nil
}

func (s *state) agree(e Entry) error {
	t := *e.Terms
	if err := t.check(); err != nil {
		return err
	}
	if s.chosen > 0 && (t.Borrower != s.terms.Borrower || t.Lender != s.terms.Lender || t.Node != s.terms.Node) {
		return errors.New("it names other parties than the ledger does")
	}
	if s.left == 0 {
		s.price, s.length, s.began, s.settled, s.through, s.faults = t.Price, seconds(t.EpochSeconds), e.Time, e.Time, 0, e.Faults
		s.streak %= maxStreak
	} else if s.length == seconds(t.EpochSeconds) {
		s.price = max(s.price, t.Price)
	}
	s.terms, s.left, s.chosen = t, t.Epochs, s.chosen+1
	return nil
}

// settle closes the running epoch, and returns what it costs.
func (s *state) settle(e Entry) (amount int64) {
	if e.Kind == Paid {
		amount, s.paid, s.streak = s.price, s.paid+1, 0
	} else {
		s.withheld, s.streak = s.withheld+1, s.streak+1
	}
	switch {
	case s.streak == maxStreak:
		s.left = 0
	case e.Kind == Paid && s.terms.Renew && s.fund >= amount:
		s.fund -= amount
	default:
		s.left--
	}
	if e.Time < s.settled { // The borrower's clock was put back, and began is by the old one.
		s.began = min(s.began, e.Time-int64((s.through+s.length)/time.Second))
	}
	s.rent, s.through, s.settled, s.faults = s.rent+amount, s.through+s.length, e.Time, e.Faults
	s.price, s.length = s.terms.Price, seconds(s.terms.EpochSeconds)
	return amount
}

// early reports that the running epoch has not ended by the borrower's clock.
// One that stands before the last entry was put back, and proves nothing.
func (s state) early(now time.Time) bool {
	return now.Unix() >= s.settled && now.Add(s.length/100).Before(time.Unix(s.began, 0).Add(s.through+s.length))
}

// funded returns how many epochs the fund pays for, with more added to it.
func (s state) funded(more int64) int64 {
	fund := s.fund + more
	if !s.terms.Renew || s.left == 0 || fund < s.price {
		return 0
	}
	return min(1+(fund-s.price)/s.terms.Price, maxEpochs)
}

// A ledger is the entries that both owners have signed. Only the longest copy
// of one may be extended, since copies share their entries.
type ledger struct {
	entries []Entry
	state
}

// hashAt returns the hash of the entry with a number, and "" for 0.
func (l ledger) hashAt(number int) string {
	if number == 0 {
		return ""
	}
	return l.entries[number-1].hash()
}

func (l ledger) head() string { return l.hashAt(len(l.entries)) }

func (l ledger) id() string { return l.hashAt(1)[:16] }

// place makes an entry the next one.
func (l ledger) place(e Entry) Entry {
	e.Number, e.Previous, e.Balance = len(l.entries)+1, l.head(), l.balance()+e.Amount
	return e
}

// with returns the ledger with one more entry, if that is right in every way.
func (l ledger) with(e Entry) (ledger, error) {
	next, err := l.after(e)
	hash := e.hash()
	switch {
	case e.Number != len(l.entries)+1 || e.Previous != l.head():
		err = errors.New("it does not follow the one before")
	case err != nil:
	case e.Balance != next.balance():
		err = fmt.Errorf("its balance must be %d", next.balance())
	case !signedBy(next.terms.Borrower, borrowerContext+hash, e.BorrowerSignature):
		err = errors.New("the borrower has not signed it")
	case !signedBy(next.terms.Lender, lenderContext+hash, e.LenderSignature):
		err = errors.New("the lender has not signed it")
	}
	if err != nil {
		return l, fmt.Errorf("entry %d: %w", len(l.entries)+1, err)
	}
	return ledger{append(l.entries, e), next}, nil
}

// page returns the entries after the first few, as many as a message holds.
func (l ledger) page(after int) []Entry {
	rest := l.entries[min(after, len(l.entries)):]
	return rest[:min(len(rest), pageSize)]
}
