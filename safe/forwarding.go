package safe

import (
	"context"
	"crypto/ed25519"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/p2cstore/p2cstore/internal/blobs"
	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/roster"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

const (
	forwardingContext = "p2cstore forwarding"
	maxForwardingSize = 60 << 10
	// maxForwardings bounds what strangers can make a recovery believe for a while.
	maxForwardings = 256
	askEvery       = time.Minute

	keyForwardings = "forwardings"
	// noteForwarding keeps an agent's own, for when its home and the first mirrors are all lost.
	noteForwarding = ".forwarding"
)

// A Network is what a store needs of the peer network to act as a repair agent, or to find one.
type Network interface {
	// WayTo returns the Credentials with which others reach the backend of the kind
	// "peer" at a location, or with "" this node itself.
	WayTo(location string) []byte
	// Ask returns the Forwardings that other nodes have for this owner. Named are
	// from those that the user has named, and those at the ends of ways.
	Ask(ctx context.Context, ways [][]byte) (named, others [][]byte)
}

// A forwarding is a repair agent's signed list of the stand-ins of one safe.
type forwarding struct {
	Safe     replica.ID `cbor:"1,keyasint"`
	Creator  MemberID   `cbor:"2,keyasint"`
	Agent    MemberID   `cbor:"3,keyasint"`
	Serial   uint64     `cbor:"4,keyasint"`
	Way      []byte     `cbor:"5,keyasint,omitempty"` // to the agent
	StandIns []standIn  `cbor:"6,keyasint,omitempty"`

	blob []byte
}

// A standIn is a folder in an agent's account on one of its peers.
type standIn struct {
	For      replica.ID `cbor:"1,keyasint"`
	Name     string     `cbor:"2,keyasint"` // of that backend
	Sponsor  MemberID   `cbor:"3,keyasint"` // whose account it is
	Location string     `cbor:"4,keyasint"`
	Domain   string     `cbor:"5,keyasint,omitempty"`
	Way      []byte     `cbor:"6,keyasint,omitempty"`
}

func (f forwarding) sign(identity ed25519.PrivateKey) []byte {
	body := record.Encode(f)
	return append(ed25519.Sign(identity, append([]byte(forwardingContext), body...)), body...)
}

// openForwarding checks the signature. Whether its author had the right is for takes to say.
func openForwarding(blob []byte) (forwarding, bool) {
	if len(blob) < ed25519.SignatureSize || len(blob) > maxForwardingSize {
		return forwarding{}, false
	}
	signature, body := blob[:ed25519.SignatureSize], blob[ed25519.SignatureSize:]
	f, err := record.Decode[forwarding](body)
	f.blob = blob
	unfit := func(in standIn) bool {
		return strings.ContainsFunc(in.Name+in.Location+in.Domain, func(r rune) bool { return !unicode.IsPrint(r) })
	}
	return f, err == nil && !slices.ContainsFunc(f.StandIns, unfit) && ed25519.Verify(f.Agent[:], append([]byte(forwardingContext), body...), signature)
}

// forwardings are the latest of each safe.
type forwardings struct {
	mu      sync.Mutex
	bySafe  map[replica.ID]forwarding
	askedAt time.Time
}

func (s *Store) forwardingOf(safe replica.ID) forwarding {
	s.forwardings.mu.Lock()
	defer s.forwardings.mu.Unlock()
	return s.forwardings.bySafe[safe]
}

func (s *Store) allForwardings() []forwarding {
	s.forwardings.mu.Lock()
	defer s.forwardings.mu.Unlock()
	return slices.SortedFunc(maps.Values(s.forwardings.bySafe), func(a, b forwarding) int { return a.Safe.Compare(b.Safe) })
}

// Forwardings returns what tells a member where its safes have gone, for its Network.Ask.
func (s *Store) Forwardings(member MemberID) (notes [][]byte) {
	for _, store := range append([]*Store{s}, s.allGuests()...) {
		for _, f := range store.allForwardings() {
			if state, _ := store.rosterFor(f); state != nil && state.Role(member) != "" {
				notes = append(notes, f.blob)
			}
		}
	}
	return notes
}

// rosterFor returns the roster that can judge a forwarding. While there is none,
// pending says whether one may yet be read from the very stand-ins that it names.
func (s *Store) rosterFor(f forwarding) (_ *roster.State, pending bool) {
	for _, g := range s.groups() {
		if state := g.state.Load(); g.charter.Safe == f.Safe && g.charter.Creator == f.Creator {
			if state.Has(g.anchor) {
				return state, false
			}
			return nil, true
		}
	}
	return nil, s.host == nil && f.Creator == s.me && !s.state.log.Status().Proven
}

// loadForwardings takes in those that the index has, and some more. It asks no backend.
func (s *Store) loadForwardings(ctx context.Context, more ...[]byte) error {
	saved, err := loadValue[[][]byte](ctx, s.db, replica.ID{}, keyForwardings)
	if err != nil {
		return err
	}
	bySafe := map[replica.ID]forwarding{}
	for _, blob := range saved {
		if f, ok := openForwarding(blob); ok {
			bySafe[f.Safe] = f
		}
	}
	s.forwardings.mu.Lock()
	s.forwardings.bySafe = bySafe
	s.forwardings.mu.Unlock()
	_, err = s.takeForwardings(ctx, more...)
	return err
}

// takeForwardings keeps those that are news from a safe's agent, and attaches
// the stand-ins. One that is kept stays when its agent is revoked, as the data does.
func (s *Store) takeForwardings(ctx context.Context, notes ...[]byte) (news bool, err error) {
	defer s.attachStandIns()
	var rightful []forwarding
	for _, blob := range notes {
		if f, ok := openForwarding(blob); ok {
			if state, pending := s.rosterFor(f); pending || state != nil && state.Agent() == f.Agent {
				rightful = append(rightful, f)
			}
		}
	}
	s.forwardings.mu.Lock()
	next := maps.Clone(s.forwardings.bySafe)
	for _, f := range rightful {
		if old, has := next[f.Safe]; has && (old.Agent != f.Agent || old.Serial < f.Serial) || !has && len(next) < maxForwardings {
			next[f.Safe], news = f, true
		}
	}
	s.forwardings.bySafe = next
	s.forwardings.mu.Unlock()
	if !news {
		return false, nil
	}
	ctx = context.WithoutCancel(ctx) // The index must follow memory, whoever gave up.
	return true, s.db.Update(ctx, replica.ID{}, func(tx *index.Tx) error {
		var all [][]byte
		for _, f := range s.allForwardings() {
			all = append(all, f.blob)
		}
		return index.Save(ctx, tx, keyForwardings, all)
	})
}

// askForwardings asks other nodes while a backend is missing. That is how an
// owner finds a safe none of whose mirrors is left. If routine, it does so seldom.
func (s *Store) askForwardings(ctx context.Context, routine bool) error {
	mirrors, shared := s.replica.Mirrors(), s.host == nil && !s.state.log.Status().Proven && s.recovering
	for _, g := range s.groups() {
		shared = shared || !g.alone()
	}
	missing := len(mirrors) == 0 || slices.ContainsFunc(mirrors, func(m replica.Mirror) bool { return !m.Online && !m.GivenUp })
	if s.options.Network == nil || !shared || !missing {
		return nil
	}
	s.forwardings.mu.Lock()
	due := !routine || s.now().Sub(s.forwardings.askedAt).Abs() >= askEvery
	if due {
		s.forwardings.askedAt = s.now()
	}
	s.forwardings.mu.Unlock()
	if !due {
		return nil
	}
	var ways [][]byte
	for _, f := range s.allForwardings() {
		if state, pending := s.rosterFor(f); f.Agent != s.me && (pending || state != nil && state.Agent() == f.Agent) {
			ways = append(ways, f.Way)
		}
	}
	// One that no roster can judge yet could displace the real one, so not any peer may bring that.
	named, others := s.options.Network.Ask(ctx, ways)
	others = slices.DeleteFunc(others, func(blob []byte) bool {
		f, _ := openForwarding(blob)
		_, pending := s.rosterFor(f)
		return pending
	})
	news, err := s.takeForwardings(ctx, append(others, named...)...)
	if news {
		s.replica.ProbeStandIns(ctx)
	}
	return err
}

func (g *group) forwardingName() string { return g.charter.Safe.String() + "/forwarding" }

func (g *group) forwardingBox() seal.Box { return seal.NewBox(g.charter.Secret, "forwarding") }

// readForwardings returns what each mirror has, which is nothing if it cannot be read.
func (g *group) readForwardings(ctx context.Context, mirrors []replica.Mirror) [][]byte {
	notes := make([][]byte, len(mirrors))
	parallel.Each(mirrors, func(i int, m replica.Mirror) {
		if sealed, err := blobs.Read(ctx, m, g.forwardingName(), 2*maxForwardingSize); err == nil {
			notes[i], _ = g.forwardingBox().Open(sealed, g.charter.Safe[:])
		}
	})
	return notes
}

// followForwarding reads the mirrors' copies, and says whether they had news.
func (g *group) followForwarding(ctx context.Context) (bool, error) {
	var notes [][]byte
	if g.state.Load().Agent() != (MemberID{}) {
		notes = g.readForwardings(ctx, g.online())
	}
	news, err := g.store.takeForwardings(ctx, notes...)
	if news {
		g.store.replica.ProbeStandIns(ctx)
	}
	return news, err
}
