package pos

import (
	"context"
	"encoding/hex"
	"errors"
	"reflect"
	"slices"
	"testing"

	"lukechampine.com/blake3"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/internal/faulty"
)

// The tree is part of the stored format, so it is spelt out again here.
func TestTreeIsAsDocumented(t *testing.T) {
	coded := backendtest.Bytes(1, 33*LeafSize+5)
	var leaves, groups []byte
	for leaf := range slices.Chunk(coded, 16384) {
		sum := blake3.Sum256(leaf)
		leaves = append(leaves, sum[:]...)
	}
	for group := range slices.Chunk(leaves, 32*32) {
		sum := blake3.Sum256(slices.Concat([]byte{1}, group))
		groups = append(groups, sum[:]...)
	}
	prefix, _ := hex.DecodeString("020000000000084005")
	root, trailer := Build(coded)
	if root != blake3.Sum256(slices.Concat(prefix, groups)) || !slices.Equal(trailer, slices.Concat(leaves, groups)) {
		t.Fatal("the root or the trailer has changed")
	}
}

func TestAnyChangeIsSeen(t *testing.T) {
	for _, size := range []int{1, LeafSize, LeafSize + 1, 32 * LeafSize, 32*LeafSize + 1} {
		coded := backendtest.Bytes(1, size)
		root, trailer := Build(coded)
		if err := errors.Join(trailer.Verify(root, int64(size)), trailer.VerifyLeaves(0, coded)); err != nil {
			t.Fatalf("size %d: %v", size, err)
		}
		for i := range trailer {
			trailer[i] ^= 1
			if trailer.Verify(root, int64(size)) == nil {
				t.Fatalf("size %d: byte %d of the trailer is not checked", size, i)
			}
			trailer[i] ^= 1
		}
		coded[size-1] ^= 1
		if trailer.VerifyLeaves(0, coded) == nil || trailer.Verify(root, int64(size+1)) == nil {
			t.Fatalf("size %d: the last byte or the size is not checked", size)
		}
	}
}

// A prover answers in one round trip, and may tamper with its proof.
type prover struct {
	backends.Backend
	tamper func([]byte) ([]byte, error)
}

func (p prover) Prove(ctx context.Context, challenge []byte) ([]byte, error) {
	proof, err := Answer(ctx, p.Backend, challenge)
	if _, bounded := ctx.Deadline(); err != nil || !bounded {
		return nil, errors.Join(err, errors.New("no deadline"))
	}
	return p.tamper(proof)
}

func TestVerdicts(t *testing.T) {
	b := &faulty.Backend{Inner: backendtest.NewMemory()}
	coded := backendtest.Bytes(1, 40*LeafSize+9)
	root, trailer := Build(coded)
	blob := slices.Concat(coded, trailer)
	rotten := slices.Clone(blob)
	rotten[len(coded)-1] ^= 1
	for name, data := range map[string][]byte{"good": blob, "rotten": rotten, "cut": coded, "unreadable": blob} {
		backendtest.Put(t, b, name, data)
	}
	b.Plan(faulty.On(faulty.Get, "unreadable", faulty.Fail))
	var samples []Sample
	for _, name := range []string{"good", "rotten", "cut", "absent", "unreadable", "good"} {
		samples = append(samples, Sample{name, int64(len(coded)), 40, root})
	}
	samples[0].Leaf = 3

	honest := []Verdict{Passed, Wrong, Missing, Missing, Failed, Passed}
	for name, c := range map[string]struct {
		backend backends.Backend
		want    []Verdict
	}{
		"passive": {b, honest},
		"peer":    {prover{b, func(p []byte) ([]byte, error) { return p, nil }}, honest},
		"late":    {prover{b, func([]byte) ([]byte, error) { return nil, context.DeadlineExceeded }}, make([]Verdict, 6)},
		"short":   {prover{b, func(p []byte) ([]byte, error) { return p[:100], nil }}, slices.Repeat([]Verdict{Wrong}, 6)},
	} {
		if got, _ := Challenge(t.Context(), c.backend, samples); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}

	other := samples[0]
	other.Leaf = 4
	if got := judge([]Sample{other}, prove(t.Context(), b, samples[:1])); got[0] != Wrong {
		t.Errorf("the proof of one leaf gave %v for another", got[0])
	}
}

func FuzzChallenge(f *testing.F) {
	f.Add(encodeChallenge([]Sample{{Name: "a/b", Size: 40_000, Leaf: 2}}), []byte{statusHeld, 1})
	f.Fuzz(func(t *testing.T, challenge, proof []byte) {
		samples, err := decodeChallenge(challenge)
		if err != nil {
			return
		}
		if again, err := decodeChallenge(encodeChallenge(samples)); err != nil || !reflect.DeepEqual(again, samples) {
			t.Fatalf("it does not round-trip: %v", err)
		}
		if slices.Contains(judge(samples, proof), Passed) {
			t.Fatal("a made-up proof passed")
		}
	})
}
