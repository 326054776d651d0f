package p2p

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/p2p/internal/ticket"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	defaultValidity = 24 * time.Hour
	maxOpenInvites  = 1000
	// expiredMemory is how long an unused ticket is still called expired rather than unknown.
	expiredMemory = 30 * 24 * time.Hour
	// joinWait is how long a call is held back for a join to end.
	joinWait = 10 * time.Second
	askAgain = "; ask for a new one from `p2cstore invite`"
)

// ErrBadTicket means that the text given to Join is no ticket that this node
// could use, so that nobody was contacted.
var ErrBadTicket = errors.New("bad ticket")

// Invite returns a ticket that one other owner can Join with, for validFor or,
// if that is zero, 24 hours. It is one word of letters and digits, and a secret.
// A node that only dials gives the addresses at which it last listened.
func (n *Node) Invite(validFor time.Duration) (string, error) { return n.invite(validFor, false) }

// InviteToBarter is Invite for an owner who is not to be trusted, and who will
// not trust this one: each may use of the other what it gives.
func (n *Node) InviteToBarter(validFor time.Duration) (string, error) {
	return n.invite(validFor, true)
}

func (n *Node) invite(validFor time.Duration, barter bool) (string, error) {
	if validFor < 0 {
		return "", errors.New("a ticket cannot be valid for a negative time")
	}
	if n.listens() {
		// A node that has only just started has no relay yet.
		reserved := make(chan struct{})
		if n.host.Go(func(ctx context.Context) { n.reserve(ctx); close(reserved) }) {
			<-reserved
		}
	}
	now, s := time.Now(), n.snapshot()
	t := ticket.Ticket{Expires: now.Add(cmp.Or(validFor, defaultValidity)), Endpoints: s.endpoints()}
	if len(t.Endpoints) == 0 {
		return "", errors.New("this node has no address to put in a ticket; run it with --p2p HOST:PORT first")
	}
	t.NodeKey, _ = keyOf(n.host.ID())
	for _, relay := range s.Relays {
		if key, ok := keyOf(relay.ID); ok {
			t.Relays = append(t.Relays, ticket.Relay{NodeKey: key, Endpoint: relay.Endpoint})
		}
	}
	_, _ = rand.Read(t.Secret[:]) // It never fails.
	err := n.update(func(s *state) error {
		open := 0
		maps.DeleteFunc(s.Invites, func(_ string, i invite) bool {
			if i.UsedBy == "" && now.Before(i.Expires) {
				open++
			}
			return i.UsedBy == "" && now.Sub(i.Expires) > expiredMemory
		})
		if open >= maxOpenInvites {
			return fmt.Errorf("%d tickets are open, which is the limit; wait until some are used or expire", open)
		}
		s.Invites[fingerprint(t.Secret[:])] = invite{Expires: t.Expires.UTC(), Barter: barter}
		return nil
	})
	if err != nil {
		return "", err
	}
	return t.Encode(), nil
}

// keyOf returns the Ed25519 key in an id.
func keyOf(id peer.ID) (raw [ed25519.PublicKeySize]byte, ok bool) {
	key, err := id.ExtractPublicKey()
	if err != nil || key.Type() != crypto.Ed25519 {
		return raw, false
	}
	bytes, err := key.Raw()
	return [ed25519.PublicKeySize]byte(bytes), err == nil
}

func idOf(raw [ed25519.PublicKeySize]byte) peer.ID {
	key, _ := crypto.UnmarshalEd25519PublicKey(raw[:]) // Only another length could fail.
	id, _ := peer.IDFromPublicKey(key)
	return id
}

// IsLANTicket reports whether a ticket is of use only inside its maker's network:
// it has a private address, and neither a public one nor a relay.
func IsLANTicket(text string) bool {
	t, err := ticket.Decode(text)
	return err == nil && len(t.Relays) == 0 &&
		slices.ContainsFunc(t.Endpoints, func(e netip.AddrPort) bool { return !e.Addr().IsLoopback() }) &&
		!slices.ContainsFunc(t.Endpoints, func(e netip.AddrPort) bool { return transport.IsPublic(e.Addr()) })
}

// fingerprint stands for a secret in the state file.
func fingerprint(secret []byte) string {
	sum := sha256.Sum256(secret)
	return hex.EncodeToString(sum[:])
}

// redeem spends a ticket on a meeting's owner. That owner may show it again,
// even after it has expired, since the first reply may have been lost.
func (n *Node) redeem(s *state, secret []byte, m meeting) error {
	i, issued := s.Invites[fingerprint(secret)]
	switch {
	case !issued:
		return wire.Refuse("the inviter does not know this ticket" + askAgain)
	case i.UsedBy != "" && i.UsedBy != m.owner:
		return wire.Refuse("this ticket was already used by someone else" + askAgain)
	case i.UsedBy == "" && !time.Now().Before(i.Expires):
		return wire.Refuse("this ticket expired at " + i.Expires.Format(time.RFC3339) + askAgain)
	}
	if i.UsedBy == "" {
		s.forgive(m)
	}
	i.UsedBy = m.owner
	s.Invites[fingerprint(secret)] = i
	return n.admitByTicket(s, m, i.Barter)
}

func (n *Node) admitByTicket(s *state, m meeting, barter bool) error {
	if barter {
		return n.admitToBarter(s, m, byUser)
	}
	s.Owners[m.owner] = true
	delete(s.Barter, m.owner)
	return n.remember(s, m)
}
