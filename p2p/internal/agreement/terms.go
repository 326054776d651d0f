// Package agreement is paid storage between two owners: its terms, the ledger
// that both sign, the lender's Desk and the borrower's Payer.
//
// The borrower writes each entry and the lender, by signing and saving it,
// gives it its place. So whatever is lost or repeated on the way, each side's
// ledger is the other's or a beginning of it.
package agreement

import (
	"errors"
	"fmt"
	"regexp"
	"time"
)

const (
	// MaxCredits bounds a price and a fee, so that no sum overflows.
	MaxCredits = 1_000_000_000
	maxSize    = 1 << 50
	maxEpochs  = 1000
	// With its grace, the longest epoch is no longer than the lease on which an
	// account falls back if the lender loses its papers.
	maxEpoch = 30 * 24 * 60 * 60
	// leastGrace gives a person time to read a warning, however short the epoch.
	leastGrace = 24 * time.Hour
	leastAudit = 60
	gigabyte   = 1_000_000_000
	wholeFee   = 255
)

var (
	hashPattern = regexp.MustCompile(`^[0-9a-f]{64}$`)
	nodePattern = regexp.MustCompile(`^[0-9A-Za-z]{1,64}$`)
)

// An Offer is what a lender asks. Its zero value is no offer.
type Offer struct {
	// Price is the credits for each started GB and epoch.
	Price        int64 `json:"price"`
	EpochSeconds int64 `json:"epoch_seconds"`
	// Kickback is the author's part of a read fee, in 255ths.
	Kickback int64 `json:"kickback"`
	// Anyone extends it to owners whom a rule has admitted, and no ticket.
	Anyone bool `json:"anyone"`
}

func (o Offer) check() error {
	switch {
	case o.Price < 1 || o.Price > MaxCredits:
		return fmt.Errorf("a price must be from 1 to %d credits", MaxCredits)
	case o.EpochSeconds < 1 || o.EpochSeconds > maxEpoch:
		return errors.New("an epoch must be from 1s to 30d")
	case o.Kickback < 0 || o.Kickback > wholeFee:
		return fmt.Errorf("a kickback must be from 0 to %d", wholeFee)
	}
	return nil
}

func (o Offer) priceOf(size int64) int64 { return (size + gigabyte - 1) / gigabyte * o.Price }

// Terms are what two owners have agreed.
type Terms struct {
	// Borrower and Lender are the owners' keys in hex. Node is the lender's.
	Borrower string `json:"borrower"`
	Lender   string `json:"lender"`
	Node     string `json:"node"`
	// Size is 0 for an owner who only pays to read.
	Size         int64 `json:"size"`
	Price        int64 `json:"price"`
	EpochSeconds int64 `json:"epoch_seconds"`
	Epochs       int64 `json:"epochs"`
	AuditSeconds int64 `json:"audit_seconds"`
	// ReadFee is what a reader pays for each of the borrower's links.
	ReadFee  int64 `json:"read_fee"`
	Kickback int64 `json:"kickback"`
	// Renew spends the kickback on further epochs.
	Renew bool `json:"renew"`
}

func (t Terms) check() error {
	switch {
	case !hashPattern.MatchString(t.Borrower) || !hashPattern.MatchString(t.Lender) || t.Borrower == t.Lender || !nodePattern.MatchString(t.Node):
		return errors.New("an agreement is between two owners, about one node")
	case t.Size < 0 || t.Size > maxSize:
		return errors.New("a size must be at most 1PiB")
	case t.Price < 0 || t.Price > MaxCredits || t.ReadFee < 0 || t.ReadFee > MaxCredits:
		return fmt.Errorf("the price of an epoch and a read fee must be at most %d credits", MaxCredits)
	case t.Epochs < 1 || t.Epochs > maxEpochs:
		return fmt.Errorf("an agreement must last from 1 to %d epochs", maxEpochs)
	case t.AuditSeconds < min(leastAudit, t.EpochSeconds) || t.AuditSeconds > t.EpochSeconds:
		return errors.New("the time between audits must be from a minute to an epoch")
	case (t.Size == 0) != (t.Price == 0), t.Size == 0 && t.ReadFee > 0:
		return errors.New("a price or a read fee needs a size, and a size needs a price")
	case t.Renew && (t.ReadFee == 0 || t.Kickback == 0):
		return errors.New("to renew itself an agreement needs a read fee, and a lender who offers a kickback")
	}
	return Offer{Price: 1, EpochSeconds: t.EpochSeconds, Kickback: t.Kickback}.check()
}

func seconds(n int64) time.Duration { return time.Duration(n) * time.Second }

func (t Terms) grace() time.Duration { return max(seconds(t.EpochSeconds), leastGrace) }

// share is the author's part of a fee. The lender keeps the fraction.
func (t Terms) share() int64 { return t.ReadFee * t.Kickback / wholeFee }
