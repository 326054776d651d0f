package safe

import (
	"bytes"
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

const (
	noteShare = ".share"
	maxShares = 1000
)

// ErrCannotShare means that no link can be made for an object.
var ErrCannotShare = errors.New("it cannot be shared")

// A LinkKey opens one shared object.
type LinkKey struct {
	owner  [ed25519.PublicKeySize]byte
	secret *[seal.KeySize]byte // A pointer, which fmt does not follow in a field.
}

// ParseLinkKey reads what Bytes wrote.
func ParseLinkKey(raw []byte) (LinkKey, error) {
	if len(raw) != ed25519.PublicKeySize+seal.KeySize {
		return LinkKey{}, errors.New("a link's key has 64 bytes")
	}
	secret := [seal.KeySize]byte(raw[ed25519.PublicKeySize:])
	return LinkKey{[ed25519.PublicKeySize]byte(raw), &secret}, nil
}

// Bytes returns the owner's public key and the secret.
func (k LinkKey) Bytes() []byte { return slices.Concat(k.owner[:], k.secret[:]) }

// String keeps the key out of logs.
func (LinkKey) String() string { return "(link key)" }

// Owner returns the key that signs the manifests.
func (k LinkKey) Owner() ed25519.PublicKey { return k.owner[:] }

// Token shows a peer that one has the link. It opens nothing.
func (k LinkKey) Token() [seal.KeySize]byte {
	return [seal.KeySize]byte(seal.Derive(k.secret[:], nil, "link token"))
}

// ID names the share, and is no secret.
func (k LinkKey) ID() string {
	token := k.Token()
	sum := sha256.Sum256(token[:])
	return hex.EncodeToString(sum[:])
}

// A shareRecord is the owner's note of a share, named by its ID.
type shareRecord struct {
	Secret []byte     `cbor:"1,keyasint"`
	Safe   replica.ID `cbor:"2,keyasint"`
	Key    record.Key `cbor:"3,keyasint"`
	Size   int64      `cbor:"4,keyasint,omitempty"`
	SHA256 []byte     `cbor:"5,keyasint"`
	Number uint64     `cbor:"6,keyasint,omitempty"` // of the last manifest
	Digest []byte     `cbor:"7,keyasint,omitempty"` // of that manifest's plaintext
	Ended  bool       `cbor:"8,keyasint,omitempty"`
	Told   []string   `cbor:"9,keyasint,omitempty"`
}

// holds says whether a version is the shared one, or the same bytes again.
// Another member's hash is only its word.
func (r shareRecord) holds(in *Safe, v record.Version) bool {
	return v.Key.ID == r.Key.ID || in.owns(v) && !v.Info.DeleteMarker && len(v.Info.KeyCheck) == 0 && bytes.Equal(v.Info.SHA256, r.SHA256)
}

// A Share lets whoever has its Key read one object, for as long as the object's
// name holds those bytes.
type Share struct {
	Key LinkKey
	// Safe is empty if the safe is gone.
	Safe, Name string
	Size       int64
	SHA256     []byte
	// Ended is set once it is to be served no more. It is then kept until every
	// peer knows; Told are those that do.
	Ended bool
	Told  []string

	record *shareRecord // A pointer, as it has the secret.
}

func (s *Store) share(r shareRecord) (Share, error) {
	key, err := ParseLinkKey(slices.Concat(s.identity.Public().(ed25519.PublicKey), r.Secret))
	share := Share{Key: key, Name: r.Key.Name, Size: r.Size, SHA256: r.SHA256, Ended: r.Ended, Told: r.Told, record: &r}
	if safe := s.safeOf(r.Safe); safe != nil {
		share.Safe = safe.Name()
	}
	return share, err
}

func (s *Store) safeOf(id replica.ID) *Safe {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if safe := s.safes[id]; safe != nil && !safe.settings.Load().Deleted {
		return safe
	}
	return nil
}

// Shares lists the shares by name, as they are on record.
func (s *Store) Shares() ([]Share, error) {
	var shares []Share
	for _, note := range s.notesOf(noteShare) {
		r, err := record.Decode[shareRecord](note)
		var share Share
		if err == nil {
			share, err = s.share(r)
		}
		if err != nil {
			return nil, fmt.Errorf("the record of a share: %w", err)
		}
		shares = append(shares, share)
	}
	slices.SortFunc(shares, func(a, b Share) int {
		return cmp.Or(cmp.Compare(a.Safe, b.Safe), cmp.Compare(a.Name, b.Name), bytes.Compare(a.record.Secret, b.record.Secret))
	})
	return shares, nil
}

// Share returns the share of a name's latest version, and whether it had to
// make one. It reads the object if its SHA-256 is not known.
func (s *Safe) Share(ctx context.Context, name string) (_ Share, made bool, _ error) {
	if s.Joined() {
		return Share{}, false, fmt.Errorf("%w: it lies on another owner's backends", ErrCannotShare)
	}
	r, err := s.open(ctx, name, GetOptions{}, false)
	if err != nil {
		return Share{}, false, err
	}
	defer r.Close()
	if r.object.CustomerKey {
		return Share{}, false, fmt.Errorf("%w: it is encrypted with a customer's key, which the gateway does not have", ErrCannotShare)
	}
	shares, err := s.store.Shares()
	if err != nil {
		return Share{}, false, err
	}
	shares = slices.DeleteFunc(shares, func(share Share) bool { return share.Ended })
	for _, share := range shares {
		if share.record.Safe == s.laneID && share.Name == name && share.record.holds(s, r.version) {
			return share, false, nil
		}
	}
	if len(shares) >= maxShares {
		return Share{}, false, fmt.Errorf("%w: an owner may have %d links; end one with `p2cstore unshare`", ErrCannotShare, maxShares)
	}
	sum := r.object.SHA256
	if len(sum) == 0 {
		hash := sha256.New()
		if _, err := io.Copy(hash, r); err != nil {
			return Share{}, false, err
		}
		sum = hash.Sum(nil)
	}
	share, err := s.store.share(shareRecord{Secret: seal.Random(seal.KeySize), Safe: s.laneID, Key: r.version.Key, Size: r.object.Size, SHA256: sum})
	if err == nil {
		err = s.store.setNote(ctx, share.note(), record.Encode(share.record))
	}
	return share, err == nil, err
}

func (share Share) note() noteKey { return noteKey{noteShare, share.Key.ID()} }

// updateShare leaves a share that was forgotten as it is.
func (s *Store) updateShare(ctx context.Context, share Share, change func(*shareRecord)) error {
	return s.updateNote(ctx, share.note(), func(old []byte) ([]byte, error) {
		if len(old) == 0 {
			return nil, nil
		}
		r, err := record.Decode[shareRecord](old)
		change(&r)
		return record.Encode(r), err
	})
}

// EndShare ends a share for good, and records the peers that know it.
func (s *Store) EndShare(ctx context.Context, share Share, told []string) error {
	return s.updateShare(ctx, share, func(r *shareRecord) { r.Ended, r.Told = true, told })
}

// ForgetShare drops the record of a share that no peer serves.
func (s *Store) ForgetShare(ctx context.Context, share Share) error {
	return s.setNote(ctx, share.note(), nil)
}

// Sites lists the backends on record, without asking them.
func (s *Store) Sites() []replica.Site { return s.replica.Sites() }

// Revision changes whenever a log grows.
func (s *Store) Revision() (revision uint64) {
	for _, safe := range append(s.allLanes(), s.state) {
		revision += safe.log.Status().Seq
	}
	return revision
}

// WithShares runs work while nobody else, at any gateway of the fleet, does. Whoever tells peers
// of shares needs that: one that is ended meanwhile would be told to them again, and never withdrawn.
func (s *Store) WithShares(ctx context.Context, work func() error) error {
	if err := s.linking.take(ctx); err != nil {
		return err
	}
	defer s.linking.give()
	return work()
}
