// Package names keeps mutable names: pointers that their owner signs, with a
// sequence number that only rises.
package names

import (
	"bytes"
	"crypto/ed25519"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
)

const (
	// MaxDocument bounds the JSON of a Name, in bytes.
	MaxDocument = 64 << 10
	// maxSequence is the largest integer that JavaScript reads exactly.
	maxSequence = 1<<53 - 1
)

// ErrInvalid marks a name or a record that is malformed, or wrongly signed.
var ErrInvalid = errors.New("invalid name")

var (
	namePattern  = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,62}$`)
	ownerPattern = regexp.MustCompile(`^[0-9a-f]{64}$`)
	valuePattern = regexp.MustCompile(`^(/sha256/[0-9a-f]{64}|/ipfs/[0-9A-Za-z]{1,100})?$`)
)

// A Record is one signed value of a name.
type Record struct {
	// Owner is an Ed25519 public key, in hex.
	Owner    string `json:"owner"`
	Name     string `json:"name"`
	Sequence uint64 `json:"sequence"`
	// Resolves settles the forks up to that sequence number.
	Resolves uint64 `json:"resolves"`
	// Value is /sha256/HEX or /ipfs/CID, or empty once the name is removed.
	Value     string `json:"value"`
	Signature string `json:"signature"`
}

// signed is unambiguous because no field may hold a line break.
func (r Record) signed() []byte {
	return fmt.Appendf(nil, "p2cstore name v1\n%s\n%s\n%d\n%d\n%s\n", r.Owner, r.Name, r.Sequence, r.Resolves, r.Value)
}

func checkName(name string) error {
	if !namePattern.MatchString(name) {
		return fmt.Errorf("%w: %.80q must be 1 to 63 letters, digits and . _ -, starting with a letter or digit", ErrInvalid, name)
	}
	return nil
}

// Verify checks a record's form, and that its Owner signed it.
func (r Record) Verify() error {
	switch {
	case !ownerPattern.MatchString(r.Owner):
		return fmt.Errorf("%w: the owner must be 64 lower-case hex digits", ErrInvalid)
	case r.Sequence > maxSequence || r.Resolves >= r.Sequence:
		return fmt.Errorf("%w: the sequence must be from 1 to %d, and above what it resolves", ErrInvalid, uint64(maxSequence))
	case !valuePattern.MatchString(r.Value):
		return fmt.Errorf("%w: the value must be /sha256/HEX, /ipfs/CID or empty", ErrInvalid)
	}
	if err := checkName(r.Name); err != nil {
		return err
	}
	owner, _ := hex.DecodeString(r.Owner)
	if signature, err := hex.DecodeString(r.Signature); err != nil || !ed25519.Verify(owner, r.signed(), signature) {
		return fmt.Errorf("%w: the signature is not the owner's, or the record was changed", ErrInvalid)
	}
	return nil
}

// A Fork is the proof that an owner signed two values for one number.
type Fork [2]Record

// A Name is the record with the highest number, and the newest forks.
type Name struct {
	Record
	// Frozen is set while a fork is unresolved. Value is then not to be trusted.
	Frozen bool   `json:"frozen"`
	Forks  []Fork `json:"forks"`
}

// Parse reads the JSON of a Name or a Record, and verifies all that is in it.
// It believes the forks, and not the word "frozen".
func Parse(document []byte) (Name, error) {
	if len(document) > MaxDocument {
		return Name{}, fmt.Errorf("%w: a record has at most %d bytes", ErrInvalid, MaxDocument)
	}
	name := Name{Forks: []Fork{}}
	if err := json.Unmarshal(bytes.TrimPrefix(document, []byte("\uFEFF")), &name); err != nil {
		return Name{}, fmt.Errorf("%w: this is not the JSON of a record: %w", ErrInvalid, err)
	}
	if err := name.Verify(); err != nil {
		return Name{}, err
	}
	name.Frozen = false
	for _, fork := range name.Forks {
		for _, side := range fork {
			if err := side.Verify(); err != nil {
				return Name{}, fmt.Errorf("in a fork: %w", err)
			}
			if side.Owner != name.Owner || side.Name != name.Name || side.Sequence != fork[0].Sequence || fork[0].Value == fork[1].Value {
				return Name{}, fmt.Errorf("%w: a fork must be two values for one number of this name", ErrInvalid)
			}
		}
		name.Frozen = name.Frozen || fork[0].Sequence > name.Resolves
	}
	return name, nil
}

func normal(name string) (string, error) {
	name = strings.ToLower(name)
	return name, checkName(name)
}
