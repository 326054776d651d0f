// Package nodekey keeps a node's key in a file, encrypted for one machine or
// under a passphrase.
package nodekey

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/ed25519"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"runtime/debug"
	"slices"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/crypto/argon2"
	"golang.org/x/text/unicode/norm"

	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	version  = 1
	saltSize = 16
	keySize  = 32

	toPassphrase = "passphrase"
	toMachine    = "machine"
	toOwner      = "owner"
)

// The reasons for which a file does not open.
var (
	ErrDamaged         = errors.New("damaged")
	ErrNewer           = errors.New("from a newer p2cstore")
	ErrNeedsPassphrase = errors.New("locked with a passphrase")
	ErrWrongPassphrase = errors.New("locked with another passphrase")
	ErrMoved           = errors.New("bound to another machine or owner")
)

// Secrets are what a key can be bound to.
type Secrets struct {
	// Passphrase, if not empty, is used alone.
	Passphrase string
	// Machine is empty where the system has no id.
	Machine string
	// Owner derives from the owner's key. It is used with Machine, or without.
	Owner []byte
}

// A File is an encrypted key. Its ids are in the clear, so that a key that no
// longer opens can still be succeeded.
type File struct {
	Version int     `json:"version"`
	ID      peer.ID `json:"id"`
	// Former are the node's earlier ids, oldest first.
	Former  []peer.ID `json:"former,omitempty"`
	BoundTo string    `json:"bound_to"`
	Salt    []byte    `json:"salt"`
	Sealed  []byte    `json:"sealed"`
}

// Parse reads a file's content.
func Parse(content []byte) (f File, err error) {
	err = json.Unmarshal(content, &f)
	if f.Version > version {
		return File{}, ErrNewer
	}
	if err != nil || f.Version != version || f.ID == "" || len(f.Salt) != saltSize || len(f.Former) > wire.MaxFormer ||
		!slices.Contains([]string{toPassphrase, toMachine, toOwner}, f.BoundTo) {
		return File{}, ErrDamaged
	}
	return f, nil
}

// Encode returns the file's content.
func (f File) Encode() []byte {
	content, _ := json.MarshalIndent(f, "", "  ") // This type always encodes.
	return append(content, '\n')
}

// HasPassphrase reports whether the key is locked with one.
func (f File) HasPassphrase() bool { return f.BoundTo == toPassphrase }

// Successor returns a new key that replaces f's. The zero File has a first key.
func (f File) Successor(secrets Secrets) (File, crypto.PrivKey, error) {
	key, _, err := crypto.GenerateEd25519Key(rand.Reader)
	if err != nil {
		return File{}, nil, err
	}
	if f.ID != "" {
		f.Former = append(slices.Clone(f.Former), f.ID)
	}
	if len(f.Former) > wire.MaxFormer {
		f.Former = slices.Delete(f.Former, 1, 2) // The first gives the node its name.
	}
	f, err = f.Seal(key, secrets)
	return f, key, err
}

// Seal returns the file with key in it, bound to the best of secrets.
func (f File) Seal(key crypto.PrivKey, secrets Secrets) (File, error) {
	raw, err := key.Raw()
	if err != nil {
		return File{}, err
	}
	if f.ID, err = peer.IDFromPrivateKey(key); err != nil {
		return File{}, err
	}
	f.Version, f.BoundTo, f.Salt = version, toOwner, make([]byte, saltSize)
	if secrets.Passphrase != "" {
		f.BoundTo = toPassphrase
	} else if secrets.Machine != "" {
		f.BoundTo = toMachine
	}
	_, _ = rand.Read(f.Salt) // It never fails.
	aead, err := f.cipher(secrets)
	if err != nil {
		return File{}, err
	}
	f.Sealed = aead.Seal(nil, nil, raw[:ed25519.SeedSize], []byte(f.ID))
	return f, nil
}

// Open decrypts the key.
func (f File) Open(secrets Secrets) (crypto.PrivKey, error) {
	if f.HasPassphrase() && secrets.Passphrase == "" {
		return nil, ErrNeedsPassphrase
	}
	aead, err := f.cipher(secrets)
	if err != nil {
		return nil, err
	}
	seed, err := aead.Open(nil, nil, f.Sealed, []byte(f.ID))
	switch {
	case err != nil && f.HasPassphrase():
		return nil, ErrWrongPassphrase
	case err != nil:
		return nil, ErrMoved
	case len(seed) != ed25519.SeedSize:
		return nil, ErrDamaged
	}
	return crypto.UnmarshalEd25519PrivateKey(ed25519.NewKeyFromSeed(seed))
}

func (f File) cipher(secrets Secrets) (cipher.AEAD, error) {
	material := secrets.Owner
	switch f.BoundTo {
	case toPassphrase:
		// RFC 9106's choice for little memory, which an idle node must not keep.
		material = argon2.IDKey([]byte(norm.NFC.String(secrets.Passphrase)), f.Salt, 3, 64<<10, 4, keySize)
		debug.FreeOSMemory()
	case toMachine:
		material = slices.Concat(secrets.Owner, []byte(secrets.Machine))
	}
	key, err := hkdf.Key(sha256.New, material, f.Salt, "p2cstore node key v1", keySize)
	if err != nil {
		return nil, err
	}
	block, err := aes.NewCipher(key)
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithRandomNonce(block)
}
