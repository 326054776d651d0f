package agreement

import (
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	// Op is the one operation of agreements. Its body is a Request, and its data a Bill.
	Op wire.Op = 48
	// MaxMessage is the most bytes in either.
	MaxMessage = wire.MaxData
	pageSize   = 48
)

// A Request is a borrower's. Sending one twice does no more than sending it once.
type Request struct {
	// Have is how many entries the borrower has.
	Have int `json:"have"`
	// Entries are one for the lender to sign, or some that it has signed and lost.
	Entries []Entry `json:"entries,omitempty"`
	// Author asks what that owner's links cost.
	Author string `json:"author,omitempty"`
}

// A Bill is a lender's answer.
type Bill struct {
	// Length and Head describe its ledger, and Entries follow those of the borrower.
	Length  int     `json:"length"`
	Head    string  `json:"head"`
	Entries []Entry `json:"entries,omitempty"`
	Offer   Offer   `json:"offer"`
	// EndsIn is what is left of the running epoch. At 0 or less, that is due.
	EndsIn    time.Duration `json:"ends_in"`
	EvictedIn time.Duration `json:"evicted_in"`
	// Exposed says that there are blobs which only the agreement keeps.
	Exposed bool `json:"exposed"`
	// Closed says that the agreement and its grace are over.
	Closed bool `json:"closed"`
	// Kickback is what the borrower has earned, and the ledger does not show yet.
	Kickback int64 `json:"kickback"`
	// Fee and Share answer a request's Author.
	Fee   int64 `json:"fee"`
	Share int64 `json:"share"`
}

// Encode returns a message's bytes.
func Encode[M Request | Bill](message M) []byte {
	encoded, _ := cbor.Marshal(message) // These types always encode.
	return encoded
}

// Decode undoes Encode.
func Decode[M Request | Bill](encoded []byte) (M, error) {
	var message, none M
	if len(encoded) > MaxMessage || cbor.Unmarshal(encoded, &message) != nil {
		return none, wire.ErrMalformed
	}
	return message, nil
}

// receiptOf is what a ledger says of a receipt, which stays the reader's secret.
func receiptOf(secret []byte, link string) string { return digest(link + string(secret)) }
