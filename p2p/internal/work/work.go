// Package work makes and checks the proof of work that an identity costs in an
// open network.
package work

import (
	"context"
	"encoding/binary"
	"math/bits"

	"golang.org/x/crypto/argon2"
)

const (
	// DefaultBits costs 256 hashes on average.
	DefaultBits = 8
	// MaxBits is the most that a node may ask for, or will try.
	MaxBits = 14

	salt      = "p2cstore work v1"
	memoryKiB = 16 << 10
)

// Bits returns the difficulty that a nonce meets for an owner, at the cost of one hash.
func Bits(owner []byte, nonce uint64) int {
	input := binary.BigEndian.AppendUint64(owner[:len(owner):len(owner)], nonce)
	return bits.LeadingZeros32(binary.BigEndian.Uint32(argon2.IDKey(input, []byte(salt), 1, memoryKiB, 1, 32)))
}

// Solve returns the first nonce from start on that meets a difficulty. It is never zero.
func Solve(ctx context.Context, owner []byte, difficulty int, start uint64) (uint64, error) {
	for nonce := max(start, 1); ctx.Err() == nil; nonce++ {
		if Bits(owner, nonce) >= difficulty {
			return nonce, nil
		}
	}
	return 0, ctx.Err()
}
