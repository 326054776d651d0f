package pos

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/p2cstore/p2cstore/backends"
)

const (
	// MaxSamples is the most leaves that one challenge may name.
	MaxSamples = 600
	// MaxChallengeSize bounds an encoded challenge.
	MaxChallengeSize = 1 + MaxSamples*(sampleHeaderSize+backends.MaxNameLength)
	// MaxProofSize bounds an encoded proof.
	MaxProofSize = MaxSamples * (1 + LeafSize + 2*groupLeaves*hashSize)

	challengeVersion = 1
	sampleHeaderSize = 4 + 2 + 1 // shard size, leaf number, name length
)

var errBadChallenge = errors.New("malformed challenge")

// A Sample names one leaf of one shard.
type Sample struct {
	Name string // of the shard's blob
	Size int64  // of the shard's coded bytes
	Leaf int64
	Root Root // stays with the verifier
}

// A span is a range of a shard's blob.
type span struct{ offset, length int64 }

// spans returns where the leaf lies, the hashes of its group, and the hashes
// of all groups. Together they are the sample's proof.
func (s Sample) spans() [3]span {
	leaves, first := leafCount(s.Size), s.Leaf/groupLeaves*groupLeaves
	return [3]span{
		{s.Leaf * LeafSize, min(LeafSize, s.Size-s.Leaf*LeafSize)},
		{s.Size + first*hashSize, min(groupLeaves, leaves-first) * hashSize},
		{s.Size + leaves*hashSize, groupCount(s.Size) * hashSize},
	}
}

// proofSize returns how many bytes a backend sends to prove the sample.
func (s Sample) proofSize() int64 {
	spans := s.spans()
	return spans[0].length + spans[1].length + spans[2].length
}

func encodeChallenge(samples []Sample) []byte {
	challenge := []byte{challengeVersion}
	for _, s := range samples {
		challenge = binary.BigEndian.AppendUint32(challenge, uint32(s.Size))
		challenge = binary.BigEndian.AppendUint16(challenge, uint16(s.Leaf))
		challenge = append(append(challenge, byte(len(s.Name))), s.Name...)
	}
	return challenge
}

func decodeChallenge(challenge []byte) ([]Sample, error) {
	if len(challenge) == 0 || challenge[0] != challengeVersion {
		return nil, fmt.Errorf("%w: unknown version", errBadChallenge)
	}
	var samples []Sample
	for rest := challenge[1:]; len(rest) > 0; {
		if len(samples) == MaxSamples {
			return nil, fmt.Errorf("%w: more than %d samples", errBadChallenge, MaxSamples)
		}
		if len(rest) < sampleHeaderSize || len(rest) < sampleHeaderSize+int(rest[6]) {
			return nil, fmt.Errorf("%w: cut short", errBadChallenge)
		}
		end := sampleHeaderSize + int(rest[6])
		s := Sample{
			Size: int64(binary.BigEndian.Uint32(rest)),
			Leaf: int64(binary.BigEndian.Uint16(rest[4:])),
			Name: string(rest[sampleHeaderSize:end]),
		}
		if s.Size > maxShardSize || s.Leaf >= leafCount(s.Size) {
			return nil, fmt.Errorf("%w: leaf outside its shard", errBadChallenge)
		}
		if err := backends.CheckName(s.Name); err != nil {
			return nil, fmt.Errorf("%w: %w", errBadChallenge, err)
		}
		samples, rest = append(samples, s), rest[end:]
	}
	return samples, nil
}

// Challenged returns the names of the blobs that an encoded challenge asks about.
func Challenged(challenge []byte) (names []string, _ error) {
	samples, err := decodeChallenge(challenge)
	for _, s := range samples {
		names = append(names, s.Name)
	}
	return names, err
}
