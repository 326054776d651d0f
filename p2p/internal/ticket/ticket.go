// Package ticket encodes an invitation as one word.
package ticket

import (
	"bytes"
	"crypto/sha256"
	"encoding/base32"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"strings"
	"time"
	"unicode"
)

const (
	// MaxEndpoints is the most addresses that a ticket carries.
	MaxEndpoints = 8

	prefix       = "p2c"
	version      = "1"
	checksumSize = 4
	fixedSize    = 32 + 16 + 8
	maxPasted    = 4096
)

var (
	encoding   = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)
	errDamaged = errors.New("the ticket is cut short or has a typo; copy all of it again")
)

// A Ticket says where an inviter is, and holds the secret that it will accept once.
type Ticket struct {
	NodeKey   [32]byte // the inviter's Ed25519 public key
	Secret    [16]byte
	Expires   time.Time
	Endpoints []netip.AddrPort
}

// Encode returns the ticket as lower-case letters and digits.
func (t Ticket) Encode() string {
	raw := binary.BigEndian.AppendUint64(append(t.NodeKey[:], t.Secret[:]...), uint64(t.Expires.Unix()))
	for _, endpoint := range t.Endpoints {
		ip := endpoint.Addr().AsSlice()
		raw = binary.BigEndian.AppendUint16(append(append(raw, byte(len(ip))), ip...), endpoint.Port())
	}
	return prefix + version + encoding.EncodeToString(append(raw, checksum(raw)...))
}

func checksum(raw []byte) []byte {
	sum := sha256.Sum256(append([]byte(prefix+version), raw...))
	return sum[:checksumSize]
}

// Decode reads a pasted ticket, in any letter case and with whatever spaces,
// hyphens and quotes a mail program added. Errors do not quote it.
func Decode(pasted string) (Ticket, error) {
	if len(pasted) > maxPasted {
		return Ticket{}, fmt.Errorf("this is not a ticket: it is longer than %d bytes", maxPasted)
	}
	word, found := strings.CutPrefix(strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || unicode.In(r, unicode.Cf, unicode.Quotation_Mark) || strings.ContainsRune("`<>-.\\", r) {
			return -1
		}
		return unicode.ToLower(r)
	}, pasted), prefix)
	if !found {
		return Ticket{}, errors.New("this is not a ticket: one starts with " + prefix + version + ", and `p2cstore invite` prints it")
	}
	word, found = strings.CutPrefix(word, version)
	if !found {
		return Ticket{}, errors.New("the ticket is damaged or comes from a newer p2cstore; copy it again, or upgrade")
	}
	raw, err := encoding.DecodeString(word)
	end := len(raw) - checksumSize
	if err != nil || end < fixedSize || !bytes.Equal(raw[end:], checksum(raw[:end])) {
		return Ticket{}, errDamaged
	}
	return parse(raw[:end])
}

func parse(raw []byte) (Ticket, error) {
	t := Ticket{NodeKey: [32]byte(raw), Secret: [16]byte(raw[32:]), Expires: time.Unix(int64(binary.BigEndian.Uint64(raw[48:])), 0)}
	for rest := raw[fixedSize:]; len(rest) > 0; {
		size := int(rest[0])
		if size != 4 && size != 16 || len(rest) < 1+size+2 || len(t.Endpoints) == MaxEndpoints {
			return Ticket{}, errDamaged
		}
		ip, _ := netip.AddrFromSlice(rest[1 : 1+size])
		t.Endpoints = append(t.Endpoints, netip.AddrPortFrom(ip, binary.BigEndian.Uint16(rest[1+size:])))
		rest = rest[1+size+2:]
	}
	return t, nil
}
