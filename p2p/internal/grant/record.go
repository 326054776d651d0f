// Package grant is what a peer keeps for a link, and the limits under which it
// answers the link's readers. docs/links.md has the formats.
package grant

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"slices"
)

const (
	// MaxManifest is the most bytes in a sealed manifest.
	MaxManifest = 32 << 20

	format     = 1
	headerSize = 1 + sha256.Size + 4 + 4
	entrySize  = sha256.Size
)

// ErrBadRecord means that a blob is no record of this format.
var ErrBadRecord = errors.New("the link's record is damaged, or of a newer format")

// Name returns the blob that holds a token's record.
func Name(token [32]byte) string {
	sum := sha256.Sum256(token[:])
	return "links/" + hex.EncodeToString(sum[:])
}

// Encode returns a record. Its entries are sorted and of one size, so that a
// peer finds one with a few small reads and keeps nothing in memory.
func Encode(stamp [32]byte, shards []Shard, manifest []byte) [][]byte {
	entries := make([][]byte, len(shards))
	for i, shard := range shards {
		entries[i] = shard.entry()
	}
	slices.SortFunc(entries, bytes.Compare)
	header := append([]byte{format}, stamp[:]...)
	header = binary.BigEndian.AppendUint32(header, uint32(len(entries)))
	header = binary.BigEndian.AppendUint32(header, uint32(len(manifest)))
	return [][]byte{header, bytes.Join(entries, nil), manifest}
}

// A ReadFunc fills dst from a record, or fails.
type ReadFunc func(offset int64, dst []byte) error

// A Record is an open record.
type Record struct {
	Stamp                        [32]byte
	ManifestOffset, ManifestSize int64

	entries int64
	read    ReadFunc
}

// Open reads a record's header.
func Open(read ReadFunc) (Record, error) {
	header := make([]byte, headerSize)
	if err := read(0, header); err != nil {
		return Record{}, err
	}
	r := Record{
		Stamp: [32]byte(header[1:]), read: read,
		entries: int64(binary.BigEndian.Uint32(header[headerSize-8:])), ManifestSize: int64(binary.BigEndian.Uint32(header[headerSize-4:])),
	}
	if r.ManifestOffset = headerSize + r.entries*entrySize; header[0] != format || r.ManifestSize > MaxManifest {
		return Record{}, ErrBadRecord
	}
	return r, nil
}

// Grants says whether the record lets its readers have a shard.
func (r Record) Grants(shard Shard) (bool, error) {
	want, entry := shard.entry(), make([]byte, entrySize)
	for low, high := int64(0), r.entries; low < high; {
		middle := (low + high) / 2
		if err := r.read(headerSize+middle*entrySize, entry); err != nil {
			return false, err
		}
		switch bytes.Compare(entry, want) {
		case 0:
			return true, nil
		case -1:
			low = middle + 1
		default:
			high = middle
		}
	}
	return false, nil
}
