// Package pos proves that a backend still holds a shard, without downloading
// it. A shard is hashed into a Merkle tree; whoever knows the root can check
// any range that is read, and any leaf that a challenge names.
package pos

import (
	"bytes"
	"encoding/binary"
	"errors"
	"sort"

	"lukechampine.com/blake3"
)

const (
	// LeafSize is the unit that is hashed, read and challenged.
	LeafSize = 16 << 10
	// maxShardSize bounds the coded bytes of a shard.
	maxShardSize = 16 << 20

	hashSize = 32
	// The tree has two wide levels, both stored behind the coded bytes, so a
	// passive backend gives a whole path in two reads of at most 1 KiB each.
	groupLeaves = 32
	groupTag    = 1
	rootTag     = 2
)

// ErrWrong means that bytes do not match the root they were checked against.
var ErrWrong = errors.New("bytes do not match their Merkle root")

// A Root commits to the size and every byte of a shard.
type Root [hashSize]byte

// A Trailer is the tree as it is stored behind a shard's coded bytes: the
// hash of each leaf, then the hash of each group of leaves.
type Trailer []byte

// Build hashes a shard's coded bytes.
func Build(coded []byte) (Root, Trailer) {
	size := int64(len(coded))
	trailer := make(Trailer, 0, TrailerSize(size))
	for rest := coded; len(rest) > 0; rest = rest[min(LeafSize, len(rest)):] {
		hash := blake3.Sum256(rest[:min(LeafSize, len(rest))])
		trailer = append(trailer, hash[:]...)
	}
	leafHashes := trailer
	trailer = append(trailer, hashGroups(leafHashes)...)
	return hashRoot(size, trailer[len(leafHashes):]), trailer
}

// TrailerSize returns the length of the trailer behind size coded bytes.
func TrailerSize(size int64) int64 {
	return (leafCount(size) + groupCount(size)) * hashSize
}

// Verify checks that t belongs to the shard of that size and root.
func (t Trailer) Verify(root Root, size int64) error {
	if int64(len(t)) != TrailerSize(size) {
		return ErrWrong
	}
	leafHashes, groupHashes := t[:leafCount(size)*hashSize], t[leafCount(size)*hashSize:]
	if hashRoot(size, groupHashes) != root || !bytes.Equal(hashGroups(leafHashes), groupHashes) {
		return ErrWrong
	}
	return nil
}

// VerifyLeaves checks whole leaves, which start at offset in the shard,
// against a trailer that has passed Verify.
func (t Trailer) VerifyLeaves(offset int64, leaves []byte) error {
	for at := offset / LeafSize; len(leaves) > 0; at++ {
		leaf := leaves[:min(LeafSize, len(leaves))]
		if !holdsHash(t, at, blake3.Sum256(leaf)) {
			return ErrWrong
		}
		leaves = leaves[len(leaf):]
	}
	return nil
}

func leafCount(size int64) int64  { return (size + LeafSize - 1) / LeafSize }
func groupCount(size int64) int64 { return (leafCount(size) + groupLeaves - 1) / groupLeaves }

func holdsHash(hashes []byte, at int64, hash [hashSize]byte) bool {
	end := (at + 1) * hashSize
	return end <= int64(len(hashes)) && bytes.Equal(hashes[end-hashSize:end], hash[:])
}

func hashGroups(leafHashes []byte) []byte {
	var groupHashes []byte
	for len(leafHashes) > 0 {
		group := leafHashes[:min(groupLeaves*hashSize, len(leafHashes))]
		hash := hashGroup(group)
		groupHashes = append(groupHashes, hash[:]...)
		leafHashes = leafHashes[len(group):]
	}
	return groupHashes
}

func hashGroup(leafHashes []byte) [hashSize]byte {
	return blake3.Sum256(append([]byte{groupTag}, leafHashes...))
}

func hashRoot(size int64, groupHashes []byte) Root {
	prefix := binary.BigEndian.AppendUint64([]byte{rootTag}, uint64(size))
	return blake3.Sum256(append(prefix, groupHashes...))
}

// Intact says whether a blob is some shard followed by its own trailer. Only a root can say whether it is the right one.
func Intact(blob []byte) bool {
	size := sort.Search(len(blob), func(size int) bool { return int64(size)+TrailerSize(int64(size)) >= int64(len(blob)) })
	if size == 0 || size > maxShardSize {
		return false
	}
	_, trailer := Build(blob[:size])
	return bytes.Equal(trailer, blob[size:])
}
