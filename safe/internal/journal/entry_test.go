package journal

import (
	"bytes"
	"crypto/ed25519"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

func testSealer() sealer {
	identity := ed25519.NewKeyFromSeed(make([]byte, 32))
	return sealer{lane: replica.ID{1}, stream: Stream{Author: [32]byte(identity[32:])}, keys: keysOf("secret"), identity: identity}
}

// keysOf writes under the last of the secrets.
func keysOf(secrets ...string) func() *seal.Keyring {
	byEpoch := seal.Secrets{}
	for i, secret := range secrets {
		byEpoch[uint32(i)] = seal.Secret{All: []byte(secret)}
	}
	return func() *seal.Keyring { return seal.NewKeyring(byEpoch, uint32(len(secrets)-1)) }
}

func testEntry(s sealer) entry {
	var changes record.Changes
	changes.Place(record.PlacementChange{DropContent: &replica.ID{7}})
	changes.Name(record.NameChange{DropVersion: &record.Key{Name: "a"}})
	e, _ := s.seal(header{Kind: kindRun, At: position{1, 1}}, changes) // The key is not spent.
	return e
}

func openBlob(s sealer, data []byte) (e entry, err error) {
	raws, err := split(data)
	for i := 0; i < len(raws) && err == nil; i++ {
		e, err = s.open(raws[i])
	}
	return e, err
}

func TestEveryBitOfAnEntryIsSigned(t *testing.T) {
	s := testSealer()
	sealed := testEntry(s)
	if opened, err := openBlob(s, sealed.raw); err != nil || !reflect.DeepEqual(opened, sealed) {
		t.Fatalf("got %+v, %v", opened, err)
	}
	for i := range sealed.raw {
		changed := slices.Clone(sealed.raw)
		changed[i] ^= 1 << (i % 8)
		if _, err := openBlob(s, changed); err == nil {
			t.Fatalf("byte %d may change", i)
		}
	}
}

func TestForeignEntriesAreRefusedWithTheReason(t *testing.T) {
	s := testSealer()
	otherSafe, reader, later := s, s, s
	otherSafe.lane = replica.ID{2}
	reader.identity = ed25519.NewKeyFromSeed(seal.Random(32)) // It has the safe's keys, and no right to write.
	later.keys = keysOf("secret", "later")
	for _, c := range []struct {
		raw  []byte
		want string
	}{
		{testEntry(otherSafe).raw, "not signed by a member"},
		{testEntry(reader).raw, "not signed by a member"},
		{testEntry(later).raw, "key epoch 1"},
		{append([]byte{Format + 1}, testEntry(s).raw[1:]...), "upgrade p2cstore"},
	} {
		if _, err := openBlob(s, c.raw); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}

func TestNamesAreSkippedOnlyByWhoIsNotToReadThem(t *testing.T) {
	s := testSealer()
	raw := testEntry(s).raw
	s.keys = func() *seal.Keyring {
		return seal.NewKeyring(seal.Secrets{0: seal.Secret{All: []byte("secret")}.PlacementOnly()}, 0)
	}
	if _, err := openBlob(s, raw); err == nil {
		t.Error("a reader went on without the names")
	}
	s.placementOnly = true
	if e, err := openBlob(s, raw); err != nil || len(e.changes.Placement) != 1 || len(e.changes.Names) != 0 {
		t.Errorf("a repairer got %+v, %v", e.changes, err)
	}
}

func TestUnknownFieldIsNotSkipped(t *testing.T) {
	if _, err := record.Decode[record.NameChange](record.Encode(map[int]int{99: 1})); err == nil {
		t.Fatal("a change of a newer kind was decoded")
	}
}

func FuzzBlob(f *testing.F) {
	s := testSealer()
	e := testEntry(s)
	f.Add(newBlob(kindRun, 1, e.At, e.raw).name(), e.raw)
	f.Fuzz(func(t *testing.T, name string, data []byte) {
		if b, ok := parseBlob(name); ok && b.name() != name {
			t.Fatalf("%q is read as %q", name, b.name())
		}
		if raws, err := split(data); err == nil && !bytes.Equal(slices.Concat(raws...), data) {
			t.Fatal("splitting lost bytes")
		}
		if opened, err := openBlob(s, data); err == nil && !reflect.DeepEqual(opened.changes, e.changes) {
			t.Fatal("a made-up entry was opened")
		}
	})
}
