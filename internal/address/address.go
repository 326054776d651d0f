// Package address reads and spells the names of content: a SHA-256, a CID, or a path below one.
package address

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/ipfs/go-cid"
	"github.com/multiformats/go-multihash"
)

// MaxDepth is the most names that a Path has below its root.
const MaxDepth = 64

// maxAddressText bounds what is decoded as a CID, which takes quadratic time.
const maxAddressText = 400

// A Hash is the SHA-256 of a file. Its text is hex.
type Hash [sha256.Size]byte

func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// CID returns the hash as a raw CID. Kubo gives that only to a file of one chunk.
func (h Hash) CID() string { return h.Address().String() }

// MarshalText returns hex.
func (h Hash) MarshalText() ([]byte, error) { return []byte(h.String()), nil }

// UnmarshalText reads hex in any case, with or without 0x.
func (h *Hash) UnmarshalText(text []byte) error {
	sum, err := hex.DecodeString(strings.TrimPrefix(strings.ToLower(string(text)), "0x"))
	if err != nil || len(sum) != len(h) {
		return fmt.Errorf("%.80q is not a SHA-256 (64 hex digits)", text)
	}
	*h = Hash(sum)
	return nil
}

// An Address is a SHA-256 or a CID, in whichever spelling.
type Address struct{ id cid.Cid }

// Parse reads hex, 0x hex or a CID.
func Parse(text string) (Address, bool) {
	if len(text) > maxAddressText {
		return Address{}, false
	}
	var sum Hash
	if sum.UnmarshalText([]byte(text)) == nil {
		return sum.Address(), true
	}
	id, err := cid.Decode(text)
	return Address{id}, err == nil
}

// ParseHash reads a SHA-256 as hex, 0x hex or a raw CID.
func ParseHash(text string) (Hash, bool) {
	at, ok := Parse(strings.TrimSpace(text))
	if !ok {
		return Hash{}, false
	}
	return at.Hash()
}

// Address returns the address of the file with that hash.
func (h Hash) Address() Address {
	return Address{cid.NewCidV1(cid.Raw, append([]byte{multihash.SHA2_256, sha256.Size}, h[:]...))}
}

// OfCID returns a CID as an address.
func OfCID(id cid.Cid) Address { return Address{id} }

// Hash returns the file's SHA-256, if the address itself holds it.
func (a Address) Hash() (Hash, bool) {
	decoded, err := multihash.Decode(a.id.Hash())
	if err != nil || a.id.Type() != cid.Raw || decoded.Code != multihash.SHA2_256 || decoded.Length != sha256.Size {
		return Hash{}, false
	}
	return Hash(decoded.Digest), true
}

// String returns the address as a CID.
func (a Address) String() string { return a.id.String() }

// Key is the same for a CID's version 0 and its version 1.
func (a Address) Key() string { return cid.NewCidV1(a.id.Type(), a.id.Hash()).String() }

// A Path is an address and, if that is a folder's, the names that lead down from it.
type Path struct {
	Root  Address
	Below []string
}

// ParsePath reads ADDRESS[/NAME...], which may start with /ipfs/, ipfs:// or /sha256/.
func ParsePath(text string) (Path, bool) {
	for _, scheme := range []string{"/ipfs/", "ipfs://", "/sha256/"} {
		text = strings.TrimPrefix(text, scheme)
	}
	first, rest, _ := strings.Cut(text, "/")
	root, ok := Parse(first)
	below := strings.FieldsFunc(rest, func(r rune) bool { return r == '/' })
	return Path{root, below}, ok && len(below) <= MaxDepth
}
