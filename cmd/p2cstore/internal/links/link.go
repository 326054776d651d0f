// Package links joins shares to the peer network: it writes and reads magnet
// links, keeps peers serving them, and fetches the file that one opens.
package links

import (
	"bytes"
	"crypto/sha256"
	"encoding/base32"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/p2cstore/p2cstore/safe"
)

const (
	scheme       = "magnet:"
	topicPrefix  = "urn:p2cstore:"
	linkFormat   = 1
	checksumSize = 5 // which makes whole groups of base32

	maxLinkLength = 16 << 10
	maxLinkPeers  = 8
	// A link has this many direct addresses of a peer at most, and as many through relays.
	maxLinkAddrs = 4
)

// A Link opens one file. It is a secret, so only Text spells it out.
type Link struct {
	Key safe.LinkKey
	// Name and Size are for people. A reader goes by the manifest.
	Name  string
	Size  int64
	Peers []safe.Holder
}

// Text returns the magnet link.
func (l Link) Text() string {
	topic := base32.StdEncoding.EncodeToString(withChecksum(append([]byte{linkFormat}, l.Key.Bytes()...)))
	name := strings.ReplaceAll(url.QueryEscape(l.Name), "+", "%20")
	text := fmt.Sprintf("%s?xt=%s%s&dn=%s&xl=%d", scheme, topicPrefix, strings.ToLower(topic), name, l.Size)
	for _, holder := range l.Peers[:min(len(l.Peers), maxLinkPeers)] {
		var direct, relayed []string
		for _, addr := range holder.Addrs {
			if strings.HasSuffix(addr, "/p2p-circuit") {
				relayed = append(relayed, addr)
			} else {
				direct = append(direct, addr)
			}
		}
		fields := slices.Concat([]string{holder.Peer}, direct[:min(len(direct), maxLinkAddrs)], relayed[:min(len(relayed), maxLinkAddrs)])
		if more := "&x.peer=" + strings.Join(fields, ","); len(text)+len(more) <= maxLinkLength {
			text += more
		}
	}
	return text
}

func withChecksum(raw []byte) []byte {
	sum := sha256.Sum256(raw)
	return slices.Concat(raw, sum[:checksumSize])
}

// tidy undoes what mail and chat do to a long line.
func tidy(text string) string {
	text = strings.Map(func(r rune) rune {
		if unicode.IsSpace(r) || unicode.Is(unicode.Cf, r) {
			return -1
		}
		return r
	}, text)
	return strings.ReplaceAll(strings.Trim(text, `"'<>“”‘’`), "&amp;", "&")
}

// IsLink says whether text is meant as a link.
func IsLink(text string) bool { return strings.HasPrefix(strings.ToLower(tidy(text)), scheme) }

// Parse reads a link. Its errors quote nothing of it.
func Parse(text string) (Link, error) {
	if len(text) > 2*maxLinkLength {
		return Link{}, fmt.Errorf("a link has at most %d characters", maxLinkLength)
	}
	_, query, _ := strings.Cut(tidy(text), "?")
	fields, _ := url.ParseQuery(query) // It keeps the fields that it can read.
	topic, ours := strings.CutPrefix(strings.ToLower(fields.Get("xt")), topicPrefix)
	if !ours || !IsLink(text) {
		return Link{}, errors.New("this magnet link is not one that `p2cstore share` prints")
	}
	raw, err := base32.StdEncoding.DecodeString(strings.ToUpper(topic))
	end := len(raw) - checksumSize
	if err != nil || end < 1 || !bytes.Equal(raw, withChecksum(raw[:end])) {
		return Link{}, errors.New("the link is cut short or has a wrong character; copy it again")
	}
	if raw[0] != linkFormat {
		return Link{}, fmt.Errorf("the link has format %d; upgrade p2cstore", raw[0])
	}
	l := Link{Name: fields.Get("dn")}
	l.Size, _ = strconv.ParseInt(fields.Get("xl"), 10, 64) // Only people read it.
	for _, field := range fields["x.peer"] {
		if parts := strings.Split(field, ","); len(l.Peers) < maxLinkPeers {
			l.Peers = append(l.Peers, safe.Holder{Peer: parts[0], Addrs: parts[1:]})
		}
	}
	l.Key, err = safe.ParseLinkKey(raw[1:end])
	return l, err
}
