// Package keys manages access keys. They are kept in the owner's notes, so they
// are encrypted, mirrored and recovered like everything else.
package keys

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode/utf8"

	"github.com/p2cstore/p2cstore/safe"
)

// Root is the name of the root key, and the id of the account that it acts for.
const Root = "root"

const (
	noteKind = "access-key" // one note a key, under the key's name

	maxPrefixLength = 1024
	accessKeyLength = 20
	secretKeyLength = 40
)

// Errors that a Ring's methods wrap.
var (
	ErrExists   = errors.New("a key of that name exists")
	ErrNotFound = errors.New("no such key")
	ErrInvalid  = errors.New("invalid key")
)

var (
	keyName  = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._@-]{0,63}$`)
	safeName = regexp.MustCompile(`^[a-z0-9.-]{1,63}$`)
)

// Key is a pair of credentials and the limits on their use.
type Key struct {
	Name      string `json:"name"`
	AccessKey string `json:"access_key"`
	SecretKey string `json:"secret_key,omitempty"`
	// Safe, if set, is the only safe that the key reaches.
	Safe string `json:"safe"`
	// Prefix, if set, starts every object name that the key reaches. It needs Safe.
	Prefix   string `json:"prefix"`
	ReadOnly bool   `json:"read_only"`
	// Account makes the key an S3 user of its own, whose id is Name. Other keys act for root.
	Account bool      `json:"account"`
	Created time.Time `json:"created"`
}

// AccountID names the account that the key acts for.
func (k Key) AccountID() string {
	if k.Account {
		return k.Name
	}
	return Root
}

func (k Key) validate() error {
	switch {
	case !keyName.MatchString(k.Name):
		return fmt.Errorf("%w: the name %q must be 1 to 64 letters, digits and . _ @ -, starting with a letter or digit", ErrInvalid, k.Name)
	case strings.EqualFold(k.Name, Root):
		return fmt.Errorf("%w: the name %q is taken by the root key; choose another", ErrInvalid, k.Name)
	case strings.EqualFold(k.Name, "anonymous"):
		return fmt.Errorf("%w: in a bucket policy the name %q means everyone; choose another", ErrInvalid, k.Name)
	case k.Safe != "" && !safeName.MatchString(k.Safe):
		return fmt.Errorf("%w: %q cannot name a safe: use 1 to 63 of a-z 0-9 . -", ErrInvalid, k.Safe)
	case k.Prefix != "" && k.Safe == "":
		return fmt.Errorf("%w: a prefix needs a safe; name the safe too", ErrInvalid)
	case len(k.Prefix) > maxPrefixLength || !utf8.ValidString(k.Prefix):
		return fmt.Errorf("%w: a prefix is at most %d bytes of UTF-8", ErrInvalid, maxPrefixLength)
	}
	return nil
}

// Ring holds the root key and the keys that the owner made. It is safe for
// concurrent use, and sees a change at once whichever Ring made it.
type Ring struct {
	store *safe.Store
	root  Key
	seen  sync.Map // access key -> parsedNote
}

// parsedNote spares a look-up the decoding for as long as the note is unchanged.
type parsedNote struct {
	note string
	key  Key
}

// New returns the ring of store's owner. The root credentials are never stored.
func New(store *safe.Store, rootAccessKey, rootSecretKey string) *Ring {
	return &Ring{store: store, root: Key{Name: Root, AccessKey: rootAccessKey, SecretKey: rootSecretKey}}
}

// Create stores a key with the given name and limits, and returns it with fresh credentials.
func (r *Ring) Create(ctx context.Context, key Key) (Key, error) {
	if err := key.validate(); err != nil {
		return Key{}, err
	}
	key.AccessKey = rand.Text()[:accessKeyLength]
	key.SecretKey = (rand.Text() + rand.Text())[:secretKeyLength]
	key.Created = time.Now().UTC().Truncate(time.Second)
	err := r.store.UpdateNote(ctx, noteKind, key.Name, func(old []byte) ([]byte, error) {
		if old != nil {
			return nil, fmt.Errorf("%w; remove it first or choose another name", ErrExists)
		}
		return json.Marshal(key)
	})
	if err != nil {
		return Key{}, fmt.Errorf("create key %q: %w", key.Name, err)
	}
	return key, nil
}

// List returns the stored keys by name, without their secrets.
func (r *Ring) List() []Key {
	list := []Key{}
	for _, note := range r.store.Notes(noteKind) {
		if key, ok := decode(note); ok {
			key.SecretKey = ""
			list = append(list, key)
		}
	}
	slices.SortFunc(list, func(a, b Key) int { return cmp.Compare(a.Name, b.Name) })
	return list
}

// Remove ends a key. What an account owns stays, for a later account key of the same name.
func (r *Ring) Remove(ctx context.Context, name string) error {
	if name == Root {
		return fmt.Errorf("%w: the root key cannot be removed", ErrInvalid)
	}
	err := r.store.UpdateNote(ctx, noteKind, name, func(old []byte) ([]byte, error) {
		if old == nil {
			return nil, ErrNotFound
		}
		return nil, nil
	})
	if err != nil {
		return fmt.Errorf("remove key %q: %w", name, err)
	}
	return nil
}

// Lookup returns the key, root included, that has this access key, with its secret.
func (r *Ring) Lookup(accessKey string) (Key, bool) {
	if accessKey == r.root.AccessKey {
		return r.root, accessKey != "" && r.root.SecretKey != ""
	}
	if value, ok := r.seen.Load(accessKey); ok {
		known := value.(parsedNote)
		if note, _ := r.store.Note(noteKind, known.key.Name); string(note) == known.note {
			return known.key, true
		}
		r.seen.Delete(accessKey)
	}
	if len(accessKey) != accessKeyLength {
		return Key{}, false
	}
	wanted := []byte(accessKey)
	for _, note := range r.store.Notes(noteKind) {
		if !bytes.Contains(note, wanted) {
			continue
		}
		if key, ok := decode(note); ok && key.AccessKey == accessKey {
			r.seen.Store(accessKey, parsedNote{note: string(note), key: key})
			return key, true
		}
	}
	return Key{}, false
}

// HasAccount reports whether id is root or the name of an account key.
func (r *Ring) HasAccount(id string) bool {
	if id == Root {
		return true
	}
	note, _ := r.store.Note(noteKind, id)
	key, ok := decode(note)
	return ok && key.Account
}

func decode(note []byte) (Key, bool) {
	var key Key
	err := json.Unmarshal(note, &key)
	return key, err == nil
}

// AccountOf returns the account of a stored owner. Root is stored both by its name and as no owner at all.
func AccountOf(owner string) string { return cmp.Or(owner, Root) }

// SameSecret compares hashes, which hides the length too. Nothing is the empty secret.
func SameSecret(got, want string) bool {
	a, b := sha256.Sum256([]byte(got)), sha256.Sum256([]byte(want))
	return subtle.ConstantTimeCompare(a[:], b[:]) == 1 && want != ""
}
