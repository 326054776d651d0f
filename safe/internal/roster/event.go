// Package roster is a shared safe's signed history of membership: who has
// which role, who holds which key, and who writes which lane.
//
// Events name the events that their signer had seen. Fold puts any set of them
// in one order, so members who have the same events agree, whatever the order
// in which they arrived. It does no I/O.
package roster

import (
	"bytes"
	"crypto/ed25519"
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"

	"github.com/fxamacker/cbor/v2"
	"lukechampine.com/blake3"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// The limits on a history.
const (
	MaxEvents    = 10_000 // that one member signs
	MaxEventSize = 1 << 20
	MaxMembers   = 256 // that a safe has ever had
)

const format = 1

// A MemberID is an owner's public key.
type MemberID [ed25519.PublicKeySize]byte

func (id MemberID) String() string { return hex.EncodeToString(id[:]) }

// IDOf returns the id that goes with a signing key.
func IDOf(identity ed25519.PrivateKey) MemberID {
	return MemberID(identity.Public().(ed25519.PublicKey))
}

// MarshalText gives the id in hex.
func (id MemberID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads the id in hex, in any case.
func (id *MemberID) UnmarshalText(text []byte) error {
	raw, err := hex.DecodeString(string(text))
	if err != nil || len(raw) != len(id) {
		return fmt.Errorf("%.80q is not an owner's id, which is the 64 hex digits that `p2cstore id` prints", text)
	}
	*id = MemberID(raw)
	return nil
}

// A Hash names an event by what was signed, so a copy in a new box is no new event.
type Hash [32]byte

func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// An Event is one step of the history. One that does nothing still bears
// witness to its parents.
type Event struct {
	Author  MemberID `cbor:"1,keyasint"`
	Parents []Hash   `cbor:"2,keyasint,omitempty"`
	At      int64    `cbor:"3,keyasint"` // Unix nanoseconds; shown, and never relied on

	Manifest *Manifest `cbor:"4,keyasint,omitempty"`
	Mirrors  *Mirrors  `cbor:"5,keyasint,omitempty"`
	Change   *Change   `cbor:"6,keyasint,omitempty"`
	NewKey   *KeyCheck `cbor:"7,keyasint,omitempty"`
	Wraps    []Wrap    `cbor:"8,keyasint,omitempty"`
	Vouches  uint32    `cbor:"9,keyasint,omitempty"` // the key epoch that Wraps hand to every member

	Hash Hash `cbor:"-"`
}

// A Change gives a member a role, or with none removes it.
type Change struct {
	Member MemberID `cbor:"1,keyasint"`
	Role   Role     `cbor:"2,keyasint,omitempty"`
}

// Mirrors are the creator's backends, on which all members keep the safe.
type Mirrors struct {
	Backends []replica.BackendRecord `cbor:"1,keyasint"`
	Set      replica.MirrorSet       `cbor:"2,keyasint"`
}

// Equal says whether two are the same.
func (m Mirrors) Equal(other Mirrors) bool {
	return bytes.Equal(record.Encode(m), record.Encode(other))
}

// A Charter is what all members know of a safe from the start.
type Charter struct {
	Safe    replica.ID `cbor:"1,keyasint"`
	Creator MemberID   `cbor:"2,keyasint"`
	// Secret hides the history from backends. It is never rotated.
	Secret []byte `cbor:"3,keyasint"`
}

// Equal says whether two are of the same safe.
func (c Charter) Equal(other Charter) bool {
	return c.Safe == other.Safe && c.Creator == other.Creator && subtle.ConstantTimeCompare(c.Secret, other.Secret) == 1
}

type signedEvent struct {
	Body      []byte `cbor:"1,keyasint"`
	Signature []byte `cbor:"2,keyasint"`
}

func (c Charter) box() seal.Box { return seal.NewBox(c.Secret, "roster") }

func (c Charter) signed(hash Hash) []byte {
	return slices.Concat([]byte("p2cstore roster"), c.Safe[:], hash[:])
}

// Seal signs an event, and returns it with its blob.
func (c Charter) Seal(identity ed25519.PrivateKey, e Event) (Event, []byte) {
	e.Author = IDOf(identity)
	body := record.Encode(e)
	e.Hash = blake3.Sum256(body)
	signed := record.Encode(signedEvent{body, ed25519.Sign(identity, c.signed(e.Hash))})
	return e, append([]byte{format}, c.box().Seal(signed, c.Safe[:])...)
}

// ErrNewerFormat means that an event may count, and this release cannot tell how. It comes with the event's Author.
var ErrNewerFormat = errors.New("it is from a newer release; upgrade p2cstore")

// Open checks that a blob is signed by the author that it names. Whether that
// author had the right is for Fold to say.
func (c Charter) Open(blob []byte) (Event, error) {
	if len(blob) == 0 || len(blob) > MaxEventSize {
		return Event{}, fmt.Errorf("it does not have 1 to %d bytes", MaxEventSize)
	}
	plain, err := c.box().Open(blob[1:], c.Safe[:])
	if err != nil {
		return Event{}, err
	}
	if blob[0] != format {
		return c.openNewer(blob[0], plain)
	}
	signed, err := record.Decode[signedEvent](plain)
	if err != nil {
		return Event{}, err
	}
	e, err := record.Decode[Event](signed.Body)
	if err != nil {
		return Event{}, err
	}
	if e.Hash = blake3.Sum256(signed.Body); !ed25519.Verify(e.Author[:], c.signed(e.Hash), signed.Signature) {
		return Event{}, errSignature
	}
	return e, nil
}

// openNewer reads what every later format keeps: the author, and a signature that also covers the format.
func (c Charter) openNewer(format byte, plain []byte) (Event, error) {
	var signed signedEvent
	var head struct {
		Author MemberID `cbor:"1,keyasint"`
	}
	if cbor.Unmarshal(plain, &signed) != nil || cbor.Unmarshal(signed.Body, &head) != nil ||
		!ed25519.Verify(head.Author[:], append(c.signed(blake3.Sum256(signed.Body)), format), signed.Signature) {
		return Event{}, errSignature
	}
	return Event{Author: head.Author}, ErrNewerFormat
}

var errSignature = errors.New("its signature is wrong")
