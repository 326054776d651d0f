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
	// MaxRelays is the most relays that a ticket carries.
	MaxRelays = 3

	prefix       = "p2c"
	version      = "1"
	checksumSize = 4
	keySize      = 32
	fixedSize    = keySize + 16 + 8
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
	Relays    []Relay
}

// A Relay is a node that passes connections on to the inviter.
type Relay struct {
	NodeKey  [32]byte
	Endpoint netip.AddrPort
}

// Encode returns the ticket as lower-case letters and digits.
func (t Ticket) Encode() string {
	raw := binary.BigEndian.AppendUint64(append(t.NodeKey[:], t.Secret[:]...), uint64(t.Expires.Unix()))
	for _, endpoint := range t.Endpoints {
		raw = appendEndpoint(raw, endpoint)
	}
	for _, relay := range t.Relays {
		raw = appendEndpoint(append(append(raw, keySize), relay.NodeKey[:]...), relay.Endpoint)
	}
	return prefix + version + encoding.EncodeToString(append(raw, checksum(raw)...))
}

func appendEndpoint(raw []byte, endpoint netip.AddrPort) []byte {
	ip := endpoint.Addr().AsSlice()
	return binary.BigEndian.AppendUint16(append(append(raw, byte(len(ip))), ip...), endpoint.Port())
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
		var relayKey []byte
		if rest[0] == keySize && len(rest) > 1+keySize {
			relayKey, rest = rest[1:1+keySize], rest[1+keySize:]
		}
		size := int(rest[0])
		if size != 4 && size != 16 || len(rest) < 1+size+2 {
			return Ticket{}, errDamaged
		}
		ip, _ := netip.AddrFromSlice(rest[1 : 1+size])
		endpoint := netip.AddrPortFrom(ip, binary.BigEndian.Uint16(rest[1+size:]))
		if rest = rest[1+size+2:]; relayKey == nil {
			t.Endpoints = append(t.Endpoints, endpoint)
		} else {
			t.Relays = append(t.Relays, Relay{NodeKey: [32]byte(relayKey), Endpoint: endpoint})
		}
	}
	if len(t.Endpoints) > MaxEndpoints || len(t.Relays) > MaxRelays {
		return Ticket{}, errDamaged
	}
	return t, nil
}
