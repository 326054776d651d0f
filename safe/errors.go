package safe

import (
	"errors"

	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/roster"
)

// Errors that callers tell apart with errors.Is. See also
// replica.ErrUnavailable and replica.ErrLost.
var (
	ErrWrongKey   = errors.New("this home belongs to another recovery key")
	ErrNoSafe     = errors.New("no such safe")
	ErrSafeExists = errors.New("the safe exists already")
	ErrNotEmpty   = errors.New("the safe is not empty")

	ErrBadName     = errors.New("bad name")
	ErrBadVersion  = errors.New("not a version id")
	ErrNotFound    = errors.New("no such object")
	ErrNoUpload    = errors.New("no such upload")
	ErrLocked      = errors.New("object lock forbids it")
	ErrCustomerKey = errors.New("the customer's encryption key is absent, needless or wrong")
	ErrWrongSize   = errors.New("the body is not of the announced size")
	ErrWrongHash   = errors.New("the body does not have the announced hash")
	ErrBadTime     = record.ErrBadTime
	ErrTooLarge    = errors.New("an object may have at most 5 TiB")

	// ErrForbidden means that this owner's role in a safe, or its manifest, does not allow something.
	ErrForbidden = roster.ErrForbidden
	ErrNoMember  = errors.New("no such member")

	// ErrIndexDown means that a fleet's database cannot be used just now. It is also a replica.ErrUnavailable.
	ErrIndexDown = index.ErrDown

	// ErrReadOnly means that the home may lack part of a log; Status says why.
	ErrReadOnly = journal.ErrReadOnly
)
