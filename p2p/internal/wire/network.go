package wire

import (
	"bytes"
	"crypto"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"slices"

	"github.com/fxamacker/cbor/v2"
	"github.com/libp2p/go-libp2p/core/peer"
)

// The operations that keep a network together.
const (
	OpIntroduce Op = iota + 32
	OpRecall
	OpPunch
	OpLocate
	OpForwarding
)

const (
	// MaxPeerList is the most bytes in a peer list, its signature included.
	MaxPeerList = MaxData
	// MaxFormer is the most ids in a succession.
	MaxFormer = 16

	peerListContext   = "p2cstore roster v1\x00"
	successionContext = "p2cstore succession v1\x00"
	maxMembers        = 1024
	// maxArrayHeader is the most bytes that CBOR puts before a peer list's members.
	maxArrayHeader = 3
)

func sign(owner crypto.Signer, message string) ([]byte, error) {
	return owner.Sign(rand.Reader, []byte(message), crypto.Hash(0))
}

func (c Certificate) signed(message string, signature []byte) bool {
	return len(c.Owner) == ed25519.PublicKeySize && ed25519.Verify(c.Owner, []byte(message), signature)
}

// A Succession is an owner's word that a node takes the place of earlier ones.
// A node's own key would not do: whoever stole an old one could name an heir.
type Succession struct {
	Former    [][]byte `cbor:"1,keyasint"`
	Signature []byte   `cbor:"2,keyasint"`
}

// Succeed signs that node replaces former, which is oldest first.
func Succeed(owner crypto.Signer, node peer.ID, former []peer.ID) (s Succession, err error) {
	if len(former) == 0 {
		return s, nil
	}
	for _, id := range former {
		s.Former = append(s.Former, []byte(id))
	}
	s.Signature, err = sign(owner, s.statement(node))
	return s, err
}

// statement needs no separators, since an id gives its own length.
func (s Succession) statement(node peer.ID) string {
	return successionContext + string(node) + string(bytes.Join(s.Former, nil))
}

// Verify returns the ids that node replaces, or none unless c's owner says so.
func (s Succession) Verify(c Certificate, node peer.ID) []peer.ID {
	if len(s.Former) == 0 || len(s.Former) > MaxFormer || !c.signed(s.statement(node), s.Signature) {
		return nil
	}
	var former []peer.ID
	for _, raw := range s.Former {
		id, err := peer.IDFromBytes(raw)
		if err != nil || id == node {
			return nil
		}
		former = append(former, id)
	}
	return former
}

// A PeerList is an owner's signature, and then the list of a node's peers that it signs.
type PeerList []byte

// A Member is one entry of a PeerList.
type Member struct {
	_     struct{} `cbor:",toarray"`
	Node  []byte
	Addrs []string
	// Revoked makes the entry a node key that no longer speaks for the owner.
	Revoked bool
}

// NewPeerList signs the first members, as many as fit.
func NewPeerList(owner crypto.Signer, members []Member) (PeerList, error) {
	room := MaxPeerList - ed25519.SignatureSize - maxArrayHeader
	for i, member := range members {
		entry, _ := cbor.Marshal(member) // This type always encodes.
		if room -= len(entry); room < 0 || i == maxMembers {
			members = members[:i]
			break
		}
	}
	list, _ := cbor.Marshal(members)
	signature, err := sign(owner, peerListContext+string(list))
	return append(signature, list...), err
}

// SignedBy reports whether c's owner made the peer list.
func (r PeerList) SignedBy(c Certificate) bool {
	return len(r) > ed25519.SignatureSize && len(r) <= MaxPeerList &&
		c.signed(peerListContext+string(r[ed25519.SignatureSize:]), r[:ed25519.SignatureSize])
}

// Members returns the entries that have a valid id. A malformed peer list has none.
func (r PeerList) Members() []Member {
	var members []Member
	if len(r) < ed25519.SignatureSize || cbor.Unmarshal(r[ed25519.SignatureSize:], &members) != nil || len(members) > maxMembers {
		return nil
	}
	return slices.DeleteFunc(members, func(m Member) bool {
		_, err := peer.IDFromBytes(m.Node)
		return err != nil
	})
}

// Digest tells one peer list from another.
func (r PeerList) Digest() []byte {
	sum := sha256.Sum256(r)
	return sum[:16]
}
