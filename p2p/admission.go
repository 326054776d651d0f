package p2p

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"fmt"
	"net/netip"
	"runtime/debug"
	"slices"
	"sync"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/libp2p/go-libp2p/core/peer"
	"golang.org/x/time/rate"

	"github.com/p2cstore/p2cstore/p2p/internal/wire"
	"github.com/p2cstore/p2cstore/p2p/internal/work"
)

// A Mode says whom a node admits. Tickets work in all of them.
type Mode string

// The modes of admission. Each admits all that the one before does.
const (
	AdmitTickets   Mode = "tickets"
	AdmitAllowlist Mode = "allowlist"
	AdmitOpen      Mode = "open"
)

// Admission says whom a node admits. Its zero value is tickets alone.
type Admission struct {
	Mode Mode
	// IDs are owners' keys in hex, and node ids. They are trusted.
	IDs []string
	// Ranges admit those who call from them, to barter.
	Ranges []netip.Prefix
	// WorkBits is the difficulty of an open node's proof of work, up to 14. Zero is 8.
	WorkBits int
}

// grounds are why an owner may barter.
type grounds string

const (
	byUser grounds = "user" // a ticket, or a bootstrap address
	byWork grounds = "work" // good while the node is open
)

type proof struct {
	Nonce uint64 `json:"nonce"`
	Bits  int    `json:"bits"`
}

const (
	// Joins, locates, punches and the greetings of the uninvited, from one address.
	callRate, callBurst = 16, 256
	// Proofs of work from one address, and from all.
	checkRate, checkBurst       = 0.5, 4
	allCheckRate, allCheckBurst = 8, 16
	maxSources                  = 4096
	maxLookups                  = 4
)

var errBusy = &wire.Failure{Status: wire.StatusFailed, Message: "too many requests; try again shortly"}

// A door applies an Admission, and bounds what strangers can cost.
type door struct {
	Admission
	owners map[string]bool
	nodes  map[peer.ID]bool

	sources *lru.Cache[netip.Prefix, source]
	checks  *rate.Limiter
	// checking is held for the one proof that is checked at a time.
	checking sync.Mutex
	// lookups has a token for each look-up in the DHT on a stranger's behalf.
	lookups chan struct{}
}

type source struct{ calls, checks *rate.Limiter }

func newDoor(a Admission) (*door, error) {
	a.Mode, a.WorkBits = cmp.Or(a.Mode, AdmitTickets), cmp.Or(a.WorkBits, work.DefaultBits)
	switch {
	case !slices.Contains([]Mode{AdmitTickets, AdmitAllowlist, AdmitOpen}, a.Mode):
		return nil, fmt.Errorf("%.40q is no mode of admission; choose tickets, allowlist or open", a.Mode)
	case a.Mode == AdmitTickets && len(a.IDs)+len(a.Ranges) > 0:
		return nil, errors.New("an allowlist needs the admission mode allowlist or open")
	case a.WorkBits < 1 || a.WorkBits > work.MaxBits:
		return nil, fmt.Errorf("a proof of work has 1 to %d bits", work.MaxBits)
	}
	d := &door{
		Admission: a, owners: map[string]bool{}, nodes: map[peer.ID]bool{},
		checks: rate.NewLimiter(allCheckRate, allCheckBurst), lookups: make(chan struct{}, maxLookups),
	}
	d.sources, _ = lru.New[netip.Prefix, source](maxSources) // It fails only for a size below 1.
	for _, text := range a.IDs {
		if key, err := hex.DecodeString(text); err == nil && len(key) == ed25519.PublicKeySize {
			d.owners[hex.EncodeToString(key)] = true
		} else if id, err := peer.Decode(text); err == nil {
			d.nodes[id] = true
		} else {
			return nil, fmt.Errorf("%.80q on the allowlist is neither an owner's id nor a node's", text)
		}
	}
	return d, nil
}

// source returns the limits of an IPv4 address, or of an IPv6 household.
func (d *door) source(ip netip.Addr) source {
	prefix, _ := ip.Prefix(min(ip.BitLen(), 56))
	fresh := source{rate.NewLimiter(callRate, callBurst), rate.NewLimiter(checkRate, checkBurst)}
	if known, found, _ := d.sources.PeekOrAdd(prefix, fresh); found {
		return known
	}
	return fresh
}

func (d *door) pace(from netip.Addr) error {
	if !d.source(from).calls.Allow() {
		return errBusy
	}
	return nil
}

// checkWork never queues, so that proofs cost at most one hash's memory and a
// small part of one core.
func (d *door) checkWork(owner []byte, nonce uint64, from netip.Addr) error {
	demand := &wire.Failure{
		Status: wire.StatusRefused, Work: uint8(d.WorkBits), Message: fmt.Sprintf("the peer asks for a proof of work of %d bits", d.WorkBits),
	}
	if nonce == 0 {
		return demand
	}
	if !d.source(from).checks.Allow() || !d.checking.TryLock() {
		return errBusy
	}
	defer d.checking.Unlock()
	if !d.checks.Allow() {
		return errBusy
	}
	if work.Bits(owner, nonce) < d.WorkBits {
		return demand
	}
	return nil
}

// trusts reports whether an owner stores for free and for good.
func (n *Node) trusts(s state, owner string) bool {
	if owner == "" || s.isRemoved(owner) {
		return false
	}
	if owner == n.owner || s.Owners[owner] || n.door.owners[owner] {
		return true
	}
	for id := range n.door.nodes {
		if s.Peers[s.current(id).String()].Owner == owner {
			return true
		}
	}
	return false
}

// chose reports whether the user picked an owner, rather than a rule.
func (n *Node) chose(s state, owner string) bool {
	return s.Barter[owner] == byUser || n.trusts(s, owner)
}

// admits reports whether a caller may use this node, trusted or not.
func (n *Node) admits(s state, m meeting) bool {
	return n.chose(s, m.owner) || n.door.nodes[m.id] || s.Barter[m.owner] == byWork && n.door.Mode == AdmitOpen ||
		slices.ContainsFunc(n.door.Ranges, func(r netip.Prefix) bool { return r.Contains(m.from.Addr()) })
}

func (n *Node) admitToBarter(s *state, m meeting, why grounds) error {
	if m.owner != n.owner && !s.Owners[m.owner] && s.Barter[m.owner] != byUser {
		s.Barter[m.owner] = why
	}
	return n.remember(s, m)
}

// prove returns this owner's proof of work, making it if none is good enough.
func (n *Node) prove(ctx context.Context, bits int) (uint64, error) {
	if bits > work.MaxBits {
		return 0, wire.Refuse(fmt.Sprintf("the peer asks for a proof of work of %d bits, and the limit is %d", bits, work.MaxBits))
	}
	if err := n.working.Acquire(ctx, 1); err != nil {
		return 0, err
	}
	defer n.working.Release(1)
	best := n.snapshot().Work
	if best.Bits >= bits {
		return best.Nonce, nil
	}
	n.log.Info("making the proof of work that an open network asks for, once", "bits", bits)
	defer debug.FreeOSMemory()
	nonce, err := work.Solve(ctx, n.certificate.Owner, bits, best.Nonce)
	if err != nil {
		return 0, err
	}
	return nonce, n.update(func(s *state) error {
		s.Work = proof{Nonce: nonce, Bits: bits}
		return nil
	})
}
