package p2p

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"encoding/hex"
	"slices"
	"strings"
	"sync"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/p2p/internal/lending"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
)

// maxGuides is how many peers are asked where another has gone.
const maxGuides = 3

// Visit returns another owner's blobs on a peer, as far as that owner has left
// this one a pass for folder there. The peer need not know this owner, and does
// not become one of this node's peers. A record without addresses will do if
// another peer that is visited knows the way.
func (n *Node) Visit(p Peer, owner ed25519.PublicKey, folder string) backends.Backend {
	first, _ := peer.Decode(cmp.Or(p.FirstID, p.ID)) // With a bad id, every call says so.
	if account := hex.EncodeToString(owner); n.lender != nil && (first == n.host.ID() || slices.Contains(n.former, first)) {
		return ownLoan{n.lender.View(account), func() {
			if s := n.snapshot(); n.admitsAway(s, account) {
				n.lender.AdmitHere(account, n.trusts(s, account))
			}
		}}
	}
	id := first
	if latest, err := peer.Decode(p.ID); err == nil && n.snapshot().current(first) == first {
		id = latest
	}
	var addrs []string
	for _, address := range p.Addrs {
		if to, ok := parseContact(address); ok {
			addrs = append(addrs, to.Addrs...)
		}
	}
	n.visits.learn(id, addrs)
	return &peerBackend{node: n, owner: p.Owner, id: id, account: owner, folder: folder}
}

// An ownLoan is what this very node keeps for another owner. It cannot dial itself.
type ownLoan struct {
	lending.View
	renew func()
}

func (l ownLoan) Stat(ctx context.Context, name string) (backends.Info, error) {
	info, err := l.View.Stat(ctx, name)
	if err == nil {
		l.renew()
	}
	return info, err
}

func parseContact(address string) (transport.Contact, bool) {
	address = strings.TrimSuffix(strings.TrimSpace(address), "/")
	last := strings.LastIndex(address, "/p2p/")
	if last < 0 {
		return transport.Contact{}, false
	}
	id, err := peer.Decode(address[last+len("/p2p/"):])
	_, ok := transport.ParseAddress(address[:last])
	return transport.Contact{ID: id, Addrs: []string{address[:last]}}, ok && err == nil
}

// visits are the peers that are called on another owner's behalf.
type visits struct {
	mu    sync.Mutex
	peers map[peer.ID]*visited
}

type visited struct {
	addrs     []string
	searching retry
}

// learn says whether any of the addresses is new.
func (v *visits) learn(id peer.ID, addrs []string) bool {
	v.mu.Lock()
	defer v.mu.Unlock()
	if v.peers == nil {
		v.peers = map[peer.ID]*visited{}
	}
	known := cmp.Or(v.peers[id], &visited{})
	news := slices.ContainsFunc(addrs, func(addr string) bool { return !slices.Contains(known.addrs, addr) })
	known.addrs, v.peers[id] = mergeAddrs(addrs, known.addrs), known
	return news
}

func (v *visits) addrsOf(id peer.ID) []string {
	v.mu.Lock()
	defer v.mu.Unlock()
	return cmp.Or(v.peers[id], &visited{}).addrs
}

// guides returns whom to ask for a peer, if it is time to ask again.
func (v *visits) guides(id peer.ID, connected func(peer.ID) bool) (guides []peer.ID) {
	v.mu.Lock()
	defer v.mu.Unlock()
	lost := v.peers[id]
	if lost == nil || !lost.searching.due() {
		return nil
	}
	lost.searching.postpone(lastRetry)
	for other, known := range v.peers {
		// A peer that is merely down is not worth waiting for further dials.
		if other != id && len(guides) < maxGuides && (connected(other) || len(lost.addrs) == 0 && len(known.addrs) > 0) {
			guides = append(guides, other)
		}
	}
	return guides
}

// relocate asks other visited peers where one is, and says whether they had news.
func (n *Node) relocate(ctx context.Context, id peer.ID) bool {
	var guides []transport.Contact
	for _, guide := range n.visits.guides(id, n.host.Connected) {
		guides = append(guides, transport.Contact{ID: guide, Addrs: n.visits.addrsOf(guide)})
	}
	return len(guides) > 0 && n.visits.learn(id, n.host.Locate(ctx, id, guides))
}
