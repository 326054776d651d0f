package roster

import (
	"bytes"
	"cmp"
	"crypto/ed25519"
	"maps"
	"slices"

	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// A KeyCheck announces a key epoch, so that nobody can pass on another secret as that one.
type KeyCheck struct {
	Epoch uint32 `cbor:"1,keyasint"`
	Check []byte `cbor:"2,keyasint"`
}

// Announce returns the check of a key epoch's secret.
func Announce(epoch uint32, secret seal.Secret) *KeyCheck {
	return &KeyCheck{epoch, seal.Derive(secret.PlacementOnly().Placement, nil, "key check")}
}

// A Wrap hands secrets to one member.
type Wrap struct {
	To     MemberID `cbor:"1,keyasint"`
	Epochs []uint32 `cbor:"2,keyasint"`
	Whole  bool     `cbor:"3,keyasint,omitempty"` // else they open placement only
	Sealed []byte   `cbor:"4,keyasint"`           // a seal.Secrets
}

type key struct {
	KeyCheck
	holders  map[MemberID]bool // whether each has the whole secret
	maker    MemberID
	vouchers map[MemberID]bool // who have handed it to all members of their time
}

func (s *State) key(epoch uint32) *key {
	if i := slices.IndexFunc(s.keys, func(k *key) bool { return k.Epoch == epoch }); i >= 0 {
		return s.keys[i]
	}
	return nil
}

func (s *State) noteHolders(e Event) {
	if k := s.key(e.Vouches); k != nil {
		k.vouchers[e.Author] = true
	}
	for _, wrap := range e.Wraps {
		for _, epoch := range wrap.Epochs {
			if k := s.key(epoch); k != nil {
				k.holders[wrap.To] = k.holders[wrap.To] || wrap.Whole
			}
		}
	}
}

// WriteEpoch returns the newest key that only those hold who may. There is none
// after two removals at once, until a member makes another.
func (s *State) WriteEpoch() (epoch uint32, ok bool) {
	for _, k := range slices.Backward(s.keys) {
		leaked := false
		for id, whole := range k.holders {
			leaked = leaked || s.Role(id) == "" || whole && !s.Role(id).AtLeast(Read)
		}
		if !leaked {
			return k.Epoch, true
		}
	}
	return 0, false
}

// Vouched says whether a member may count on all others having a key. Its maker
// may have handed some of them rubbish, so each writer hands it round once more.
func (s *State) Vouched(epoch uint32, by MemberID) bool {
	k := s.key(epoch)
	return k != nil && (k.maker == by || k.maker == s.Creator || k.vouchers[by])
}

// Lacking returns those of some secrets that a member should have, and was not given.
func (s *State) Lacking(m *Member, secrets seal.Secrets) seal.Secrets {
	lacking := maps.Clone(secrets)
	maps.DeleteFunc(lacking, func(epoch uint32, secret seal.Secret) bool {
		whole, has := s.key(epoch).heldBy(m.ID)
		return m.Role == "" || has && (whole || !m.Role.AtLeast(Read) || !secret.Whole())
	})
	return lacking
}

// heldBy takes a key of an ignored event as held: only a grant passes those on.
func (k *key) heldBy(id MemberID) (whole, has bool) {
	if k == nil {
		return true, true
	}
	whole, has = k.holders[id]
	return whole, has
}

func (c Charter) wrapContext() []byte { return slices.Concat([]byte("p2cstore keystore"), c.Safe[:]) }

// WrapFor seals as much of some secrets as a role may have.
func (c Charter) WrapFor(to MemberID, role Role, secrets seal.Secrets) (Wrap, error) {
	wrap, given := Wrap{To: to, Epochs: slices.Sorted(maps.Keys(secrets)), Whole: role.AtLeast(Read)}, seal.Secrets{}
	for epoch, secret := range secrets {
		if given[epoch] = secret; !wrap.Whole {
			given[epoch] = secret.PlacementOnly()
		}
	}
	var err error
	wrap.Sealed, err = seal.For(to[:], record.Encode(given), c.wrapContext())
	return wrap, err
}

// Unwrap returns the secrets that were handed to a member. Those of ignored
// events are among them, since others may have written under one before it lost.
func (s *State) Unwrap(identity ed25519.PrivateKey) seal.Secrets {
	checks := map[uint32][]byte{}
	for _, step := range s.History {
		if k := step.NewKey; k != nil && checks[k.Epoch] == nil {
			checks[k.Epoch] = cmp.Or(s.key(k.Epoch), &key{KeyCheck: *k}).Check
		}
	}
	me, secrets := IDOf(identity), seal.Secrets{}
	for _, step := range s.History {
		i := slices.IndexFunc(step.Wraps, func(w Wrap) bool { return w.To == me })
		if i < 0 || s.byID[step.Author] == nil {
			continue
		}
		plain, _ := seal.OpenAs(identity, step.Wraps[i].Sealed, s.wrapContext()) // One that does not open gives nothing.
		given, _ := record.Decode[seal.Secrets](plain)
		for epoch, secret := range given {
			if secret.Valid() && bytes.Equal(Announce(epoch, secret).Check, checks[epoch]) && !secrets[epoch].Whole() {
				secrets[epoch] = secret
			}
		}
	}
	return secrets
}
