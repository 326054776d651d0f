package p2p

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strings"

	"github.com/p2cstore/p2cstore/p2p/internal/grant"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const feeDemand = "this link has a read fee"

// linkID names a link in a purchase, without giving its token away.
func linkID(token [32]byte) string {
	sum := sha256.Sum256(token[:])
	return hex.EncodeToString(sum[:])
}

// checkPaid refuses a shard to a reader who has not paid the author's fee.
func (l *Links) checkPaid(r grant.Request, receipt []byte) error {
	if fee := l.node.desk.Unpaid(r.Owner, linkID(r.Token), receipt); fee > 0 {
		return wire.Refuse(fmt.Sprintf("%s of %d credits", feeDemand, fee))
	}
	return nil
}

// Wanted returns what Borrowing.Buy needs to know of the guest's link.
func (g *Guest) Wanted() (author, link string) {
	return hex.EncodeToString(g.pass[:ed25519.PublicKeySize]), linkID([32]byte(g.pass[ed25519.PublicKeySize:]))
}

// Show has the guest show the receipts of a Purchase from now on.
func (g *Guest) Show(receipts map[string][]byte) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.bought = receipts
}

// WasCharged reports whether a peer has refused a shard for want of its fee.
func (g *Guest) WasCharged() bool { return g.charged.Load() }

func (g *Guest) receiptFor(id string) []byte {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.bought[id]
}

func (g *Guest) noteRefusal(failure *wire.Failure) {
	if failure != nil && failure.Status == wire.StatusRefused && strings.HasPrefix(failure.Message, feeDemand) {
		g.charged.Store(true)
	}
}
