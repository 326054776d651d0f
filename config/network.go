package config

import (
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/p2cstore/p2cstore/config/internal/document"
)

const (
	maxAliasLength = 32
	maxAllowed     = 1000
	maxAnnounced   = 4
	maxWorkBits    = 14
)

// idPattern matches an owner's key in hex, and the id of a node's Ed25519 key.
var idPattern = regexp.MustCompile(`^(?:[0-9a-fA-F]{64}|12D3KooW[1-9A-HJ-NP-Za-km-z]{44})$`)

// Network says how a node takes part in the peer network.
type Network struct {
	Alias string
	// Admission is "tickets", "allowlist" or "open". Empty means tickets.
	Admission string
	Allow     []Allowed
	// WorkBits is the difficulty of an open network's proof. Zero means the default.
	WorkBits int
	// Announce are addresses that a router forwards to this node.
	Announce      []netip.AddrPort
	NoRelay, MDNS bool
	// PassphraseFile holds the passphrase of the node's key.
	PassphraseFile string
}

// An Allowed is one entry of an allowlist: an owner's or a node's id, or a range.
type Allowed struct {
	ID    string
	Range netip.Prefix
}

// Check reports keys that contradict each other.
func (n Network) Check() error {
	switch {
	case len(n.Allow) > 0 && (n.Admission == "" || n.Admission == "tickets"):
		return errors.New(`allow has no effect unless admission is "allowlist" or "open"`)
	case len(n.Allow) == 0 && n.Admission == "allowlist":
		return errors.New(`admission is "allowlist", but allow names nobody`)
	case len(n.Announce) > maxAnnounced:
		return fmt.Errorf("announce has more than the limit of %d addresses", maxAnnounced)
	}
	return nil
}

func (r *reader) network(n *Network) readFunc {
	return func(v *document.Value) (err error) {
		relay := true
		sound := r.sound(func() {
			err = r.table(
				field{"alias", text(&n.Alias, ParseAlias)},
				field{"admission", text(&n.Admission, ParseAdmission)},
				field{"allow", r.list(maxAllowed, appendText(&n.Allow, ParseAllowed))},
				field{"work_bits", number(&n.WorkBits, between(1, maxWorkBits))},
				field{"announce", r.list(maxAnnounced, appendText(&n.Announce, ParseEndpoint))},
				field{"relay", boolean(&relay)},
				field{"mdns", boolean(&n.MDNS)},
				field{"passphrase_file", r.path(&n.PassphraseFile)},
			)(v)
		})
		if n.NoRelay = !relay; err != nil || !sound {
			return err
		}
		return n.Check()
	}
}

func appendText[T any](list *[]T, parse func(string) (T, error)) readFunc {
	return func(v *document.Value) error {
		var item T
		err := text(&item, parse)(v)
		*list = append(*list, item)
		return err
	}
}

// ParseAlias reads the name that a node gives itself.
func ParseAlias(text string) (string, error) {
	alias := strings.TrimSpace(text)
	if !utf8.ValidString(alias) || utf8.RuneCountInString(alias) > maxAliasLength ||
		strings.ContainsFunc(alias, func(r rune) bool { return !unicode.IsPrint(r) }) {
		return "", fmt.Errorf("must be at most %d printable characters", maxAliasLength)
	}
	return alias, nil
}

// ParseAdmission reads a mode of admission.
func ParseAdmission(text string) (string, error) {
	if mode := plain(text); slices.Contains([]string{"tickets", "allowlist", "open"}, mode) {
		return mode, nil
	}
	return "", errors.New("must be tickets, allowlist or open")
}

// ParseAllowed reads an id, an address, or a range of addresses.
func ParseAllowed(text string) (Allowed, error) {
	text = strings.TrimSpace(text)
	if idPattern.MatchString(text) {
		return Allowed{ID: text}, nil
	}
	if ip, err := netip.ParseAddr(text); err == nil {
		return Allowed{Range: netip.PrefixFrom(ip.Unmap(), ip.Unmap().BitLen())}, nil
	}
	if prefix, err := netip.ParsePrefix(text); err == nil && !prefix.Addr().Is4In6() {
		return Allowed{Range: prefix.Masked()}, nil
	}
	return Allowed{}, errors.New("must be an owner's id from `p2cstore id`, a node's id, or a range such as 192.168.1.0/24")
}

// ParseEndpoint reads an address at which others can dial.
func ParseEndpoint(text string) (netip.AddrPort, error) {
	endpoint, err := netip.ParseAddrPort(strings.TrimSpace(text))
	ip := endpoint.Addr().Unmap()
	if err != nil || endpoint.Port() == 0 || ip.Zone() != "" || !ip.IsGlobalUnicast() && !ip.IsLoopback() {
		return netip.AddrPort{}, errors.New("must be an IP address and a port, such as 192.0.2.7:4001")
	}
	return netip.AddrPortFrom(ip, endpoint.Port()), nil
}
