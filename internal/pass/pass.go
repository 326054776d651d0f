// Package pass is an owner's signed word that another owner may use some of its
// blobs on a peer. A pass is itself a blob in the owner's account there, so the
// bearer carries nothing, and deleting the blob takes the right back.
package pass

import (
	"crypto/ed25519"
	"errors"
	"slices"

	"github.com/fxamacker/cbor/v2"
)

const (
	// MaxSize is the most bytes in a pass.
	MaxSize = 64 << 10
	// Any stands in a pattern for one character other than a slash.
	Any = '?'

	signedContext = "p2cstore pass v1\x00"
)

// A Pass says what its bearer may do to which blobs.
type Pass struct {
	Read Patterns `cbor:"1,keyasint,omitempty"` // get, stat, list and prove
	Add  Patterns `cbor:"2,keyasint,omitempty"` // put, where that changes no blob
	// Mend is Add, and also replaces a shard whose bytes do not match its own hashes.
	Mend  Patterns `cbor:"3,keyasint,omitempty"`
	Write Patterns `cbor:"4,keyasint,omitempty"` // put and delete
}

// Patterns are the starts of names.
type Patterns []string

// Match says whether a name, or every name with that prefix, starts with one of the patterns.
func (ps Patterns) Match(name string) bool {
	return slices.ContainsFunc(ps, func(pattern string) bool {
		if len(name) < len(pattern) {
			return false
		}
		for i := range len(pattern) {
			if pattern[i] != name[i] && (pattern[i] != Any || name[i] == '/') {
				return false
			}
		}
		return true
	})
}

// Name returns the blob of a bearer's pass for a folder. Without a bearer, it is the prefix of them all.
func Name(folder, bearer string) string { return folder + "/pass/" + bearer }

// Sign returns the blob to store under name. It counts under no other.
func (p Pass) Sign(owner ed25519.PrivateKey, name string) []byte {
	body, _ := cbor.Marshal(p) // Text always encodes.
	return append(ed25519.Sign(owner, signed(name, body)), body...)
}

func signed(name string, body []byte) []byte {
	return slices.Concat([]byte(signedContext+name+"\x00"), body)
}

// Open returns the pass in a blob, if owner signed it for that name.
func Open(blob []byte, owner ed25519.PublicKey, name string) (p Pass, _ error) {
	if len(blob) < ed25519.SignatureSize || len(blob) > MaxSize || len(owner) != ed25519.PublicKeySize ||
		!ed25519.Verify(owner, signed(name, blob[ed25519.SignatureSize:]), blob[:ed25519.SignatureSize]) {
		return p, errors.New("the pass is not signed by the account's owner")
	}
	err := cbor.Unmarshal(blob[ed25519.SignatureSize:], &p)
	return p, err
}
