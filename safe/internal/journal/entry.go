package journal

import (
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"lukechampine.com/blake3"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// Format is the version of everything that a log and its shards hold.
const Format = 1

const (
	// The format, the key epoch, and the lengths of the two sections.
	prefixSize    = 1 + 4 + 4 + 4
	signedContext = "p2cstore entry"
)

var errMalformed = errors.New("malformed log entry")

type hash = [32]byte

// A kind says what an entry, or a blob of entries, is.
type kind byte

const (
	kindRun        kind = 'e' // entries of the stream, in order
	kindPart       kind = 'p' // a piece of a checkpoint's state
	kindCheckpoint kind = 'c' // names its parts, and stands for all entries up to its position
)

// A position is an entry's place in a stream. Sequence numbers run on from one
// epoch to the next, and no position is written twice.
type position struct {
	Epoch uint64 `cbor:"1,keyasint"`
	Seq   uint64 `cbor:"2,keyasint"`
}

type header struct {
	Kind   kind     `cbor:"1,keyasint"`
	Author []byte   `cbor:"2,keyasint"`
	At     position `cbor:"3,keyasint"`
	// Prev is the hash of the entry before, or in a checkpoint of the entry at At.
	Prev hash `cbor:"4,keyasint"`
	// Sealed is the last entry of the epoch before.
	Sealed position `cbor:"5,keyasint"`
	// Clock is the greatest version clock so far.
	Clock     uint64    `cbor:"6,keyasint"`
	Abandoned abandoned `cbor:"8,keyasint,omitempty"`
	// Of a checkpoint only.
	Epochs epochs   `cbor:"9,keyasint,omitempty"`
	Parts  []string `cbor:"10,keyasint,omitempty"`
	Lost   []lost   `cbor:"11,keyasint,omitempty"`
}

type placementSection struct {
	Header  header                   `cbor:"1,keyasint"`
	Changes []record.PlacementChange `cbor:"2,keyasint,omitempty"`
}

// An entry is one signed step of the log.
type entry struct {
	header
	changes record.Changes
	hash    hash
	raw     []byte
}

func (e entry) keyEpoch() uint32 { return binary.BigEndian.Uint32(e.raw[1:]) }

// A sealer writes and opens one stream's entries.
type sealer struct {
	lane          replica.ID
	stream        Stream
	keys          func() *seal.Keyring
	identity      ed25519.PrivateKey
	placementOnly bool
	prefix        string // of the stream's blobs
}

var errSpentKey = fmt.Errorf("%w: the safe's key is yet to be replaced after a removal", replica.ErrUnavailable)

func (s sealer) seal(h header, changes record.Changes) (entry, error) {
	ring := s.keys()
	if ring.Spent {
		return entry{}, errSpentKey
	}
	h.Author = s.stream.Author[:]
	keys := ring.Epochs[ring.Write]
	placement := keys.Placement.Seal(record.Encode(placementSection{h, changes.Placement}), s.lane[:])
	var names []byte
	if len(changes.Names) > 0 {
		names = keys.Names.Seal(record.Encode(changes.Names), s.lane[:])
	}
	raw := append(make([]byte, 0, prefixSize+len(placement)+len(names)+ed25519.SignatureSize), Format)
	for _, n := range []uint32{ring.Write, uint32(len(placement)), uint32(len(names))} {
		raw = binary.BigEndian.AppendUint32(raw, n)
	}
	raw = append(append(raw, placement...), names...)
	sum := blake3.Sum256(raw)
	return entry{h, changes, sum, append(raw, ed25519.Sign(s.identity, s.signed(sum))...)}, nil
}

func (s sealer) signed(sum hash) []byte {
	return slices.Concat([]byte(signedContext), s.lane[:], s.stream.term(), sum[:])
}

// errNewer marks a blob that no loss may be accepted of, and that is never discarded: a later release can read it.
var errNewer = errors.New("upgrade p2cstore")

// split cuts a blob into its entries, without checking them.
func split(blob []byte) ([][]byte, error) {
	var raws [][]byte
	for len(blob) > 0 {
		if blob[0] != Format {
			return nil, fmt.Errorf("it is in format %d and this release knows format %d; %w", blob[0], Format, errNewer)
		}
		if len(blob) < prefixSize {
			return nil, errMalformed
		}
		size := prefixSize + uint64(binary.BigEndian.Uint32(blob[5:])) + uint64(binary.BigEndian.Uint32(blob[9:])) + ed25519.SignatureSize
		if size > uint64(len(blob)) {
			return nil, errMalformed
		}
		raws, blob = append(raws, blob[:size]), blob[size:]
	}
	if len(raws) == 0 {
		return nil, errMalformed
	}
	return raws, nil
}

// open checks and decrypts an entry from split.
func (s sealer) open(raw []byte) (entry, error) {
	body, signature := raw[:len(raw)-ed25519.SignatureSize], raw[len(raw)-ed25519.SignatureSize:]
	e := entry{hash: blake3.Sum256(body), raw: raw}
	if !ed25519.Verify(s.stream.Author[:], s.signed(e.hash), signature) {
		return e, errors.New("it is not signed by a member")
	}
	namesAt := prefixSize + int(binary.BigEndian.Uint32(raw[5:]))
	keys, ok := s.keys().Epochs[e.keyEpoch()]
	if !ok || !keys.Whole() && !s.placementOnly {
		return e, fmt.Errorf("it is sealed under key epoch %d, which this home lacks", e.keyEpoch())
	}
	section, err := openSection[placementSection](keys.Placement, body[prefixSize:namesAt], s.lane)
	e.header, e.changes.Placement = section.Header, section.Changes
	if err == nil && namesAt < len(body) && !s.placementOnly {
		e.changes.Names, err = openSection[[]record.NameChange](keys.Names, body[namesAt:], s.lane)
	}
	return e, err
}

func openSection[T any](box seal.Box, sealed []byte, safe replica.ID) (section T, err error) {
	plain, err := box.Open(sealed, safe[:])
	if err != nil {
		return section, err
	}
	if section, err = record.Decode[T](plain); err != nil {
		return section, fmt.Errorf("it may be from a newer release (%w); %w", err, errNewer)
	}
	return section, nil
}
