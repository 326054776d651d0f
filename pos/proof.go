package pos

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/p2cstore/p2cstore/backends"
)

// A proof has one answer a sample: a status, then for statusHeld the bytes of
// the sample's spans.
const (
	statusHeld = iota
	statusMissing
	statusUnreadable
)

const parallelSamples = 8

// Answer proves an encoded challenge from the shards in b.
func Answer(ctx context.Context, b backends.Backend, challenge []byte) ([]byte, error) {
	samples, err := decodeChallenge(challenge)
	if err != nil {
		return nil, err
	}
	return prove(ctx, b, samples), ctx.Err()
}

// prove builds a proof from ranged reads.
func prove(ctx context.Context, b backends.Backend, samples []Sample) []byte {
	answers := make([][]byte, len(samples))
	// One hung read is enough: waiting for each in turn would take hours.
	readers, ctx := errgroup.WithContext(ctx)
	readers.SetLimit(parallelSamples)
	for i, s := range samples {
		readers.Go(func() (err error) {
			if answers[i], err = answer(ctx, b, s); errors.Is(err, backends.ErrStalled) {
				return err
			}
			return nil
		})
	}
	_ = readers.Wait() // Each answer carries its own status.
	var size int
	for _, answer := range answers {
		size += len(answer)
	}
	proof := make([]byte, 0, size)
	for _, answer := range answers {
		proof = append(proof, answer...)
	}
	return proof
}

func answer(ctx context.Context, b backends.Backend, s Sample) ([]byte, error) {
	held := make([]byte, 1+s.proofSize())
	held[0] = statusHeld
	rest := held[1:]
	for _, span := range joinAdjacent(s.spans()) {
		err := b.Get(ctx, s.Name, span.offset, rest[:span.length])
		if errors.Is(err, backends.ErrNotFound) || errors.Is(err, backends.ErrShortBlob) {
			return []byte{statusMissing}, err
		} else if err != nil {
			return []byte{statusUnreadable}, err
		}
		rest = rest[span.length:]
	}
	return held, nil
}

func joinAdjacent(spans [3]span) []span {
	joined := []span{spans[0]}
	for _, next := range spans[1:] {
		if last := &joined[len(joined)-1]; last.offset+last.length == next.offset {
			last.length += next.length
		} else {
			joined = append(joined, next)
		}
	}
	return joined
}
