// Package seal is all of a safe's encryption: the keys under its secret, the
// boxes that hold log sections and keys, and the frames that hold content.
package seal

import (
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"errors"

	"golang.org/x/crypto/chacha20poly1305"
)

// KeySize is the length of every secret and key.
const KeySize = 32

// ErrForged means that sealed bytes were changed, or that the key is wrong.
var ErrForged = errors.New("sealed data does not authenticate")

// Random returns n random bytes.
func Random(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // It cannot fail.
	return b
}

// Derive returns the key for one purpose under a secret.
func Derive(secret, salt []byte, purpose string) []byte {
	return must(hkdf.Key(sha256.New, secret, salt, "p2cstore "+purpose, KeySize))
}

// Keys are the keys of one key epoch of a safe.
type Keys struct {
	Placement Box // all that a repair agent needs
	Names     Box
	Wrap      Box // for content keys and notes
}

// NewKeys derives the keys of a key epoch from its secret.
func NewKeys(secret []byte) Keys {
	return Keys{NewBox(secret, "placement"), NewBox(secret, "names"), NewBox(secret, "wrap")}
}

// NewBox returns the box for one purpose under a secret.
func NewBox(secret []byte, purpose string) Box { return boxOf(Derive(secret, nil, purpose)) }

func boxOf(key []byte) Box { return Box{must(chacha20poly1305.NewX(key))} }

// A Box seals messages under one long-lived key. Its nonces are random and
// wide enough never to repeat.
type Box struct{ aead cipher.AEAD }

// Seal returns the nonce and the sealed message, bound to context.
func (b Box) Seal(message, context []byte) []byte {
	size := b.aead.NonceSize()
	nonce := make([]byte, size, size+len(message)+b.aead.Overhead())
	_, _ = rand.Read(nonce)
	return b.aead.Seal(nonce, nonce, message, context)
}

// Open reverses Seal.
func (b Box) Open(sealed, context []byte) ([]byte, error) {
	size := b.aead.NonceSize()
	if len(sealed) < size {
		return nil, ErrForged
	}
	message, err := b.aead.Open(nil, sealed[:size], sealed[size:], context)
	if err != nil {
		return nil, ErrForged
	}
	return message, nil
}

const saltSize = 16

// NewKeyCheck returns what tells later whether a customer's key is this one.
// There is none for no key.
func NewKeyCheck(customerKey []byte) []byte {
	if len(customerKey) == 0 {
		return nil
	}
	return keyCheck(customerKey, Random(saltSize))
}

// KeyMatches says whether a customer's key, or the lack of one, is what check was made of.
func KeyMatches(check, customerKey []byte) bool {
	if len(check) < saltSize || len(customerKey) == 0 {
		return len(check) == 0 && len(customerKey) == 0
	}
	return subtle.ConstantTimeCompare(check, keyCheck(customerKey, check[:saltSize:saltSize])) == 1
}

func keyCheck(customerKey, salt []byte) []byte {
	return append(salt, Derive(customerKey, salt, "customer key check")...)
}

// must is for constructors that fail only on a key of the wrong length.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}
