package wire

import (
	"crypto/ed25519"
	"slices"
	"strings"
	"testing"

	"github.com/libp2p/go-libp2p/core/peer"
)

// Ids are multihashes; these hold one letter.
const nodeA, nodeB, nodeC = peer.ID("\x00\x01a"), peer.ID("\x00\x01b"), peer.ID("\x00\x01c")

func sampleOwner(seed string) (ed25519.PrivateKey, Certificate) {
	key := ed25519.NewKeyFromSeed([]byte(strings.Repeat(seed, ed25519.SeedSize)))
	c, _ := Certify(key, nodeA)
	return key, c
}

func TestSuccession(t *testing.T) {
	key, c := sampleOwner("1")
	_, other := sampleOwner("2")
	s, err := Succeed(key, nodeA, []peer.ID{nodeB})
	if err != nil || !slices.Equal(s.Verify(c, nodeA), []peer.ID{nodeB}) {
		t.Fatalf("got %+v, %v", s, err)
	}
	longer := Succession{Former: append(s.Former, []byte(nodeC)), Signature: s.Signature}
	if s.Verify(c, nodeC) != nil || s.Verify(other, nodeA) != nil || longer.Verify(c, nodeA) != nil {
		t.Error("it holds for another node, owner or list")
	}
}

func TestLongPeerListIsCutToFit(t *testing.T) {
	key, c := sampleOwner("1")
	_, other := sampleOwner("2")
	for _, size := range []int{1, 200} {
		peerList, err := NewPeerList(key, slices.Repeat([]Member{{Node: []byte(nodeB), Addrs: []string{strings.Repeat("a", size)}}}, 5000))
		if err != nil || !peerList.SignedBy(c) || peerList.SignedBy(other) || len(peerList.Members()) < 300 {
			t.Errorf("got %d bytes with %d members, %v", len(peerList), len(peerList.Members()), err)
		}
	}
}

func FuzzPeerList(f *testing.F) {
	key, c := sampleOwner("1")
	signed, _ := NewPeerList(key, []Member{{Node: []byte(nodeB), Addrs: []string{"x"}}, {Node: []byte("no id")}})
	f.Add([]byte(signed))
	f.Fuzz(func(t *testing.T, raw []byte) {
		if PeerList(raw).SignedBy(c) != slices.Equal(raw, signed) {
			t.Error("the signature says nothing")
		}
		for _, member := range PeerList(raw).Members() {
			if _, err := peer.IDFromBytes(member.Node); err != nil {
				t.Errorf("%x passes for an id", member.Node)
			}
		}
	})
}
