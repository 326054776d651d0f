package chat

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/fxamacker/cbor/v2"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	// FilesPrefix is where a room's shared files lie.
	FilesPrefix    = "files/"
	messagesPrefix = "chat/"
	signingContext = "p2cstore chat message v1\x00"

	// maxText keeps a message within maxSealed, so that it rides in the log and is read without a backend.
	maxText   = 2500
	maxSealed = 4 << 10
	maxAlias  = 32
)

// ErrInvalid means that a message cannot be sent as it is.
var ErrInvalid = errors.New("the message is not sent")

// A Message is one whose signature was checked. With neither Text nor File, it announces Alias.
type Message struct {
	// Name is that of its object in the safe.
	Name   string        `json:"name"`
	Author safe.MemberID `json:"author"`
	// Alias is what the author went by then. It proves nothing.
	Alias string `json:"alias"`
	// Sent is by the author's clock.
	Sent time.Time   `json:"sent"`
	Text string      `json:"text"`
	File *Attachment `json:"file,omitempty"`

	number uint64
	stamp  int64
}

// An Attachment is a file in the room. Its hash finds it, whatever the name holds later.
type Attachment struct {
	Name   string `json:"name"`
	Size   int64  `json:"size"`
	SHA256 string `json:"sha256"`
}

// A body is what is signed and stored.
type body struct {
	// Stamp orders messages: it is Sent, or later if the author had seen a later one.
	Stamp    int64  `cbor:"1,keyasint"`
	Sent     int64  `cbor:"2,keyasint"` // Unix nanoseconds
	Alias    string `cbor:"3,keyasint,omitempty"`
	Text     string `cbor:"4,keyasint,omitempty"`
	FileName string `cbor:"5,keyasint,omitempty"`
	FileSize int64  `cbor:"6,keyasint,omitempty"`
	FileHash []byte `cbor:"7,keyasint,omitempty"`
}

func (b body) check() error {
	switch {
	case len(b.Text) > maxText:
		return fmt.Errorf("%w: it has %d bytes, and the limit is %d; share a longer text as a file", ErrInvalid, len(b.Text), maxText)
	case !utf8.ValidString(b.Text + " " + b.Alias):
		return fmt.Errorf("%w: it is not UTF-8; share it as a file", ErrInvalid)
	case utf8.RuneCountInString(b.Alias) > maxAlias || strings.ContainsFunc(b.Alias, func(r rune) bool { return !unicode.IsPrint(r) }):
		return fmt.Errorf("%w: an alias has up to %d printable characters", ErrInvalid, maxAlias)
	case b.FileName != "" && (!strings.HasPrefix(b.FileName, FilesPrefix) || b.FileSize < 0 || len(b.FileHash) != sha256.Size):
		return fmt.Errorf("%w: a shared file lies under %s and has a SHA-256; add it with `p2cstore chat --file`", ErrInvalid, FilesPrefix)
	case b.Stamp <= 0:
		return fmt.Errorf("%w: this machine's clock is before 1970; set it", ErrInvalid)
	}
	return nil
}

func prefixOf(author safe.MemberID) string { return messagesPrefix + author.String() + "/" }

// nameOf counts down, so that a listing begins with the newest.
func nameOf(author safe.MemberID, number uint64) string {
	return fmt.Sprintf("%s%016x", prefixOf(author), ^number)
}

func numberOf(author safe.MemberID, name string) (uint64, bool) {
	inverse, err := strconv.ParseUint(strings.TrimPrefix(name, prefixOf(author)), 16, 64)
	return ^inverse, err == nil && name == nameOf(author, ^inverse)
}

// statement binds a message to one room and one name, so that it counts nowhere else.
func statement(room replica.ID, name string, encoded []byte) []byte {
	return slices.Concat([]byte(signingContext), room[:], []byte(name), encoded)
}

func seal(key ed25519.PrivateKey, room replica.ID, name string, b body) ([]byte, error) {
	encoded, err := cbor.Marshal(b)
	return append(ed25519.Sign(key, statement(room, name, encoded)), encoded...), err
}

func open(room replica.ID, author safe.MemberID, number uint64, sealed []byte) (Message, bool) {
	if len(sealed) < ed25519.SignatureSize {
		return Message{}, false
	}
	var b body
	name, signature, encoded := nameOf(author, number), sealed[:ed25519.SignatureSize], sealed[ed25519.SignatureSize:]
	if !ed25519.Verify(author[:], statement(room, name, encoded), signature) || cbor.Unmarshal(encoded, &b) != nil || b.check() != nil {
		return Message{}, false
	}
	return b.message(author, number), true
}

func (b body) message(author safe.MemberID, number uint64) Message {
	m := Message{Name: nameOf(author, number), Author: author, Alias: b.Alias, Sent: time.Unix(0, b.Sent).UTC(), Text: b.Text, number: number, stamp: b.Stamp}
	if b.FileName != "" {
		m.File = &Attachment{b.FileName, b.FileSize, hex.EncodeToString(b.FileHash)}
	}
	return m
}
