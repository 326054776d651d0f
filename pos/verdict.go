package pos

import (
	"context"
	"errors"
	"time"

	"lukechampine.com/blake3"

	"github.com/p2cstore/p2cstore/backends"
)

// A Verdict is what a challenge showed about one sample.
type Verdict int

const (
	// Unreachable means that no answer came. It says nothing about the shard.
	Unreachable Verdict = iota
	// Passed means that the leaf and its path match the root.
	Passed
	// Failed means that the backend answered, but could not read the shard.
	Failed
	// Missing means that the backend has no such shard, or only part of it.
	Missing
	// Wrong means that the proof does not match the root.
	Wrong
)

// A prover gets this long, and time for a slow uplink to carry the proof.
const (
	proofDeadline = 10 * time.Second
	slowestUplink = 128 << 10 // bytes a second
)

// Challenge asks b for up to MaxSamples samples, in one round trip if it is a
// Prover and through ranged reads if not. It returns a verdict for each, and
// how many bytes b sent.
func Challenge(ctx context.Context, b backends.Backend, samples []Sample) ([]Verdict, int64) {
	proof, err := askProver(ctx, b, samples)
	if errors.Is(err, errors.ErrUnsupported) {
		proof, err = prove(ctx, b, samples), nil
	}
	if err != nil || ctx.Err() != nil {
		return make([]Verdict, len(samples)), 0
	}
	return judge(samples, proof), int64(len(proof))
}

func askProver(ctx context.Context, b backends.Backend, samples []Sample) ([]byte, error) {
	prover, ok := b.(backends.Prover)
	if !ok {
		return nil, errors.ErrUnsupported
	}
	var size int64
	for _, s := range samples {
		size += s.proofSize()
	}
	ctx, cancel := context.WithTimeout(ctx, proofDeadline+time.Duration(size/slowestUplink)*time.Second)
	defer cancel()
	return prover.Prove(ctx, encodeChallenge(samples))
}

func judge(samples []Sample, proof []byte) []Verdict {
	verdicts := make([]Verdict, len(samples))
	for i, s := range samples {
		verdicts[i], proof = judgeNext(s, proof)
	}
	return verdicts
}

func judgeNext(s Sample, proof []byte) (verdict Verdict, rest []byte) {
	switch {
	case len(proof) == 0:
		return Wrong, nil
	case proof[0] == statusMissing:
		return Missing, proof[1:]
	case proof[0] == statusUnreadable:
		return Failed, proof[1:]
	case proof[0] != statusHeld || int64(len(proof)) < 1+s.proofSize():
		return Wrong, nil
	}
	var parts [3][]byte
	rest = proof[1:]
	for i, span := range s.spans() {
		parts[i], rest = rest[:span.length], rest[span.length:]
	}
	leaf, leafHashes, groupHashes := parts[0], parts[1], parts[2]
	if holdsHash(leafHashes, s.Leaf%groupLeaves, blake3.Sum256(leaf)) &&
		holdsHash(groupHashes, s.Leaf/groupLeaves, hashGroup(leafHashes)) &&
		hashRoot(s.Size, groupHashes) == s.Root {
		return Passed, rest
	}
	return Wrong, rest
}
