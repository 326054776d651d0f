package wire

import (
	"bytes"
	"cmp"
	"crypto"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"unicode"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/backends"
)

// An Op is what a request asks for.
type Op uint16

// The operations.
const (
	OpHello Op = iota + 1
	OpJoin
	OpPut
	OpGet
	OpStat
	OpList
	OpDelete
	OpSpace
	OpProve
)

// A Request starts a call.
type Request struct {
	Op          Op          `cbor:"1,keyasint"`
	Certificate Certificate `cbor:"2,keyasint"`
	Name        string      `cbor:"3,keyasint,omitempty"`
	Offset      int64       `cbor:"4,keyasint,omitempty"`
	Size        int64       `cbor:"5,keyasint,omitempty"`
	Card        Card        `cbor:"6,keyasint,omitzero"`
	Secret      []byte      `cbor:"7,keyasint,omitempty"`
	// Receipt shows that a link's read fee is paid.
	Receipt []byte `cbor:"8,keyasint,omitempty"`
	// Node is the binary id that OpLocate asks for.
	Node []byte `cbor:"16,keyasint,omitempty"`
	// Nonce is a hello's proof of work.
	Nonce uint64 `cbor:"17,keyasint,omitempty"`
	// Delay is how many milliseconds to wait before punching.
	Delay uint16 `cbor:"18,keyasint,omitempty"`
	// Account is the owner whose blobs are meant, if not the caller's, and Folder has the caller's pass.
	Account []byte `cbor:"24,keyasint,omitempty"`
	Folder  string `cbor:"25,keyasint,omitempty"`
}

// A Reply ends a call.
type Reply struct {
	Status      Status      `cbor:"1,keyasint"`
	Certificate Certificate `cbor:"2,keyasint,omitzero"`
	Message     string      `cbor:"3,keyasint,omitempty"`
	Size        int64       `cbor:"5,keyasint,omitempty"`
	Card        Card        `cbor:"6,keyasint,omitzero"`
	// Observed is the address from which a hello or a locate came.
	Observed string `cbor:"16,keyasint,omitempty"`
	// Work is the difficulty of the proof that would admit a refused caller.
	Work uint8 `cbor:"17,keyasint,omitempty"`
	// Holds is the digest of the caller's peer list as the node has it. It is empty
	// if the node wants none.
	Holds []byte `cbor:"18,keyasint,omitempty"`
	// Barter says that the ticket in a join gives no trust.
	Barter bool `cbor:"19,keyasint,omitempty"`
}

// A Card is what a node says about itself.
type Card struct {
	Addrs      []string   `cbor:"1,keyasint,omitempty"`
	Lends      bool       `cbor:"2,keyasint,omitempty"`
	Alias      string     `cbor:"3,keyasint,omitempty"`
	Succession Succession `cbor:"4,keyasint,omitzero"`
}

// An Entry is one blob of a listing.
type Entry struct {
	_    struct{} `cbor:",toarray"`
	Name string
	Size int64
}

// A Status is the outcome of a call. Zero is none, so that an empty reply
// acknowledges nothing.
type Status uint16

// The outcomes.
const (
	StatusOK Status = iota + 1
	StatusFailed
	StatusNotFound
	StatusShortBlob
	StatusFull
	StatusRefused
	StatusStalled
	StatusBadName
	StatusUnsupported
)

func (s Status) sentinel() error {
	switch s {
	case StatusNotFound:
		return backends.ErrNotFound
	case StatusShortBlob:
		return backends.ErrShortBlob
	case StatusFull:
		return backends.ErrFull
	case StatusRefused:
		return backends.ErrRefused
	case StatusStalled:
		return backends.ErrStalled
	case StatusBadName:
		return backends.ErrBadName
	case StatusUnsupported:
		return errors.ErrUnsupported
	}
	return nil
}

// A Failure is an error whose message is meant for the other side.
type Failure struct {
	Status  Status
	Message string
	// Work is as in a Reply.
	Work uint8
}

// Refuse returns a Failure that matches backends.ErrRefused.
func Refuse(message string) error { return &Failure{Status: StatusRefused, Message: message} }

func (f *Failure) Error() string {
	outcome := cmp.Or(f.Unwrap(), errors.New("failed")).Error()
	if f.Message == "" {
		return outcome
	}
	return outcome + ": " + f.Message
}

func (f *Failure) Unwrap() error { return f.Status.sentinel() }

// ReplyTo returns the reply for err. Only a Failure's text leaves the machine:
// other errors name its folders.
func ReplyTo(err error) Reply {
	if failure, ok := errors.AsType[*Failure](err); ok {
		return Reply{Status: failure.Status, Message: failure.Message, Work: failure.Work}
	}
	for status := StatusNotFound; status <= StatusUnsupported; status++ {
		if errors.Is(err, status.sentinel()) {
			return Reply{Status: status}
		}
	}
	return Reply{Status: StatusFailed, Message: "the peer's log has the cause"}
}

// Err returns the Failure that r reports, with its text made safe to print, or nil.
func (r Reply) Err() error {
	if r.Status == StatusOK {
		return nil
	}
	return &Failure{Status: r.Status, Message: Printable(r.Message, 200), Work: r.Work}
}

// Printable returns the first printable characters of a peer's text.
func Printable(text string, limit int) string {
	return fmt.Sprintf("%.*s", limit, strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return -1
	}, text))
}

const certificateContext = "p2cstore node certificate v1\x00"

// A Certificate is an owner's word that a node acts for it. It is no secret:
// the transport proves which node is speaking.
type Certificate struct {
	Owner     []byte `cbor:"1,keyasint"`
	Signature []byte `cbor:"2,keyasint"`
}

// Certify signs node's id with an Ed25519 key.
func Certify(owner crypto.Signer, node peer.ID) (Certificate, error) {
	public, ok := owner.Public().(ed25519.PublicKey)
	if !ok {
		return Certificate{}, errors.New("the owner's key is not an Ed25519 key")
	}
	signature, err := sign(owner, certificateContext+string(node))
	return Certificate{Owner: public, Signature: signature}, err
}

// Equal reports whether two certificates have the same bytes.
func (c Certificate) Equal(other Certificate) bool {
	return bytes.Equal(c.Owner, other.Owner) && bytes.Equal(c.Signature, other.Signature)
}

// Verify returns the owner's key in hex, or false unless c certifies node.
func (c Certificate) Verify(node peer.ID) (owner string, ok bool) {
	if !c.signed(certificateContext+string(node), c.Signature) {
		return "", false
	}
	return hex.EncodeToString(c.Owner), true
}
