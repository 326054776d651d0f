package safe

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

const (
	keyPrefix       = "P2CKEY1"
	keyChecksumSize = 3
	keyLetters      = (seal.KeySize + keyChecksumSize) * 8 / 5
	keyGroup        = 7
)

// A RecoveryKey is the one secret that all of an owner's keys derive from.
type RecoveryKey struct{ secret *[seal.KeySize]byte } // A pointer, which fmt does not follow in a field.

// NewRecoveryKey returns a random key.
func NewRecoveryKey() RecoveryKey {
	return RecoveryKey{(*[seal.KeySize]byte)(seal.Random(seal.KeySize))}
}

// ParseRecoveryKey reads what Text wrote, or a copy of it made by hand: in any
// case, with any spaces and dashes, and with 0, 1 and 8 for O, I and B.
func ParseRecoveryKey(text string) (RecoveryKey, error) {
	var letters strings.Builder
	for line := range strings.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		for _, r := range strings.ToUpper(line) {
			if !unicode.IsSpace(r) && !unicode.In(r, unicode.Pd, unicode.Cf) {
				letters.WriteRune(r)
			}
		}
	}
	body, ok := strings.CutPrefix(letters.String(), keyPrefix)
	if !ok {
		return RecoveryKey{}, fmt.Errorf("not a recovery key: it should start with %s", keyPrefix)
	}
	if len(body) != keyLetters {
		return RecoveryKey{}, fmt.Errorf("the recovery key has %d characters after %s, and should have %d", len(body), keyPrefix, keyLetters)
	}
	raw, err := base32.StdEncoding.DecodeString(strings.NewReplacer("0", "O", "1", "I", "8", "B").Replace(body))
	if err != nil || len(raw) != seal.KeySize+keyChecksumSize || !bytes.Equal(raw, withChecksum(raw[:seal.KeySize])) {
		return RecoveryKey{}, errors.New("the recovery key has a wrong character: its checksum does not match")
	}
	return RecoveryKey{(*[seal.KeySize]byte)(raw)}, nil
}

func withChecksum(secret []byte) []byte {
	sum := sha256.Sum256(secret)
	return slices.Concat(secret, sum[:keyChecksumSize])
}

// Text returns the key as a file to keep.
func (k RecoveryKey) Text() string {
	text := "# p2cstore recovery key. With it and the backends, everything comes back;\n" +
		"# without it, nothing does. Keep a copy away from this machine.\n" + keyPrefix
	for group := range slices.Chunk([]byte(base32.StdEncoding.EncodeToString(withChecksum(k.secret[:]))), keyGroup) {
		text += "-" + string(group)
	}
	return text + "\n"
}

// String keeps the key out of logs.
func (RecoveryKey) String() string { return "(recovery key)" }

// Identity returns the owner's signing key.
func (k RecoveryKey) Identity() ed25519.PrivateKey {
	return ed25519.NewKeyFromSeed(k.derive("identity"))
}

// Secret returns 32 bytes for a purpose of the caller's, which the key always gives again.
func (k RecoveryKey) Secret(purpose string) []byte { return k.derive("secret " + purpose) }

func (k RecoveryKey) derive(purpose string) []byte { return seal.Derive(k.secret[:], nil, purpose) }

func (k RecoveryKey) stateID() replica.ID { return replica.ID(k.derive("state id")) }
