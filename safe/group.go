package safe

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/p2cstore/p2cstore/internal/batch"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/roster"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// A group is what a safe has once it has a manifest or members: a roster, and a
// lane for each member who may write. A lane is stored like a safe of its own,
// so no member writes, repairs away or collects in another's. The index shows
// the names of all lanes together.
type group struct {
	store   *Store
	own     *Safe // this owner's lane, and the handle that users get
	charter roster.Charter
	anchor  roster.Hash // an event that the roster is known to have

	state    atomic.Pointer[roster.State]
	followed atomic.Pointer[roster.State] // the one that the lanes were last brought in line with
	lanes    atomic.Pointer[map[replica.ID]*Safe]
	report   atomic.Pointer[laneReport]

	// These say why the passes or the stand-ins are not as they should be.
	upkeepTrouble, agentTrouble atomic.Pointer[error]

	refreshes batch.Outcome
	// reading guards the roster's events, and is taken after syncing.
	reading turn
	events  map[roster.Hash]sealedEvent
	garbage map[string]bool // blobs beside them that are no event
	secrets seal.Secrets

	// syncing guards what the last sync saw.
	syncing             *exclusive
	issued              map[string]issue // by account
	touches             map[replica.ID]touch
	watchedAt, syncedAt time.Time
}

// openGroup reads what the index has of a safe's roster and lanes. It asks no mirror.
func openGroup(ctx context.Context, own *Safe, charter roster.Charter, anchor roster.Hash) (*group, error) {
	g := &group{
		store: own.store, own: own, charter: charter, anchor: anchor, reading: newTurn(), syncing: own.store.newExclusive("sync " + charter.Safe.String()),
		events: map[roster.Hash]sealedEvent{}, garbage: map[string]bool{}, issued: map[string]issue{},
	}
	g.lanes.Store(&map[replica.ID]*Safe{own.laneID: own})
	err := g.reload(ctx)
	report := &laneReport{}
	if len(g.events) == 0 {
		report.blind = "its roster has not been read yet"
	}
	g.report.Store(report)
	return g, err
}

// reload takes in the events that the index has.
func (g *group) reload(ctx context.Context) error {
	if err := g.reading.take(ctx); err != nil {
		return err
	}
	defer g.reading.give()
	blobs, err := index.Read(ctx, g.store.db, g.charter.Safe, func(v index.View) ([][]byte, error) { return v.Roster(ctx) })
	if err != nil {
		return err
	}
	before := len(g.events)
	for _, blob := range blobs {
		event, err := g.charter.Open(blob)
		if err != nil {
			return fmt.Errorf("an event of its roster: %w", err)
		}
		g.events[event.Hash] = sealedEvent{event, blob}
	}
	if len(g.events) == before && g.state.Load() != nil {
		return nil
	}
	return g.fold(ctx)
}

// fold works out the state, the keys and the lanes from the events.
func (g *group) fold(ctx context.Context) error {
	var events []roster.Event
	for _, e := range g.events {
		events = append(events, e.Event)
	}
	state, lanes := roster.Fold(g.charter, events), maps.Clone(*g.lanes.Load())
	for _, m := range state.Members {
		if len(m.Terms) > 0 && lanes[m.Lane] == nil {
			lane := &Safe{store: g.store, laneID: m.Lane, safeID: g.charter.Safe, member: m.ID, record: g.own.record, keys: g.own.keys}
			lane.group.Store(g)
			if err := lane.openLog(ctx, true); err != nil {
				return err
			}
			lanes[m.Lane] = lane
			g.lanes.Store(new(maps.Clone(lanes)))
		}
	}
	g.secrets = state.Unwrap(g.store.identity)
	if secret := g.own.record.Secret; len(secret) > 0 {
		g.secrets[0] = seal.Secret{All: secret}
	}
	epoch, fit := state.WriteEpoch()
	ring := seal.NewKeyring(g.secrets, epoch)
	ring.Spent = ring.Spent || !fit || !state.Vouched(epoch, g.store.me)
	g.own.keys.Store(ring)
	g.state.Store(state)
	if g.store.host != nil {
		g.store.attachMirrors(state.Mirrors.Backends)
	}
	return nil
}

func (g *group) role() Role { return g.state.Load().Role(g.store.me) }

// alone says whether nobody else has ever been a member, so nobody else can have written.
func (g *group) alone() bool {
	state := g.state.Load()
	return g.store.me == state.Creator && len(state.Members) == 1 && state.Has(g.anchor)
}

func (g *group) allLanes() []*Safe {
	return slices.SortedFunc(maps.Values(*g.lanes.Load()), func(a, b *Safe) int { return a.laneID.Compare(b.laneID) })
}

// laneOf returns the lane that a version is stored in.
func (s *Safe) laneOf(v record.Version) (*Safe, error) {
	if s.owns(v) {
		return s, nil
	}
	if g := s.group.Load(); g != nil {
		if lane := (*g.lanes.Load())[laneIDOf(s.safeID, v)]; lane != nil {
			return lane, nil
		}
	}
	return nil, errNoContent
}

func (s *Safe) owns(v record.Version) bool { return laneIDOf(s.safeID, v) == s.laneID }

func laneIDOf(safe replica.ID, v record.Version) replica.ID {
	if v.Lane == (replica.ID{}) {
		return safe
	}
	return v.Lane
}

// writes says why this owner is not the writer of a lane, by what is known now.
func (g *group) writes(lane *Safe) error {
	state := g.state.Load()
	switch role := state.Role(g.store.me); {
	case !state.Has(g.anchor):
		return fmt.Errorf("%w: the safe's roster has not been read yet", replica.ErrUnavailable)
	case role == "":
		return errRemoved
	case !role.AtLeast(RoleAdd):
		return fmt.Errorf("%w: the role %s does not write", ErrForbidden, role)
	}
	member := state.Member(lane.member)
	if member == nil || member.Writer() != g.store.me {
		return fmt.Errorf("%w: another member has taken over this lane", ErrForbidden)
	}
	if bound := lane.log.Binding(); bound.Foreign || bound.Stream != streamOf(member.Terms[len(member.Terms)-1]) {
		return fmt.Errorf("%w: this owner's lane of the safe is not ready; see `safe sync`", replica.ErrUnavailable)
	}
	return nil
}

var errRemoved = fmt.Errorf("%w: this owner is no longer a member", ErrForbidden)

func streamOf(term roster.Term) journal.Stream {
	return journal.Stream{Author: term.Writer, Term: term.Begun}
}

// inCustody says whether a lane is another member's. Its live data is not
// moved, as the lane goes back as it was if the removal loses to another.
func (s *Safe) inCustody() bool { return s.member != s.store.me }

// knowsAll fails while a name that is not found may exist all the same.
func (s *Safe) knowsAll() error {
	if g := s.group.Load(); g != nil && g.report.Load().blind != "" {
		return fmt.Errorf("%w: not all of the safe was read: %s", replica.ErrUnavailable, g.report.Load().blind)
	}
	if status := s.log.Status(); status.ReadOnly != "" && !s.Joined() && !s.settings.Load().Deleted {
		return fmt.Errorf("not all of the log was read; the home is %w", status.Writable())
	}
	return nil
}

// mayRead keeps a safe from looking empty to a member who only repairs it.
func (s *Safe) mayRead() error {
	if g := s.group.Load(); g != nil && g.role() == RoleRepair {
		return fmt.Errorf("%w: the role %s reads no names", ErrForbidden, RoleRepair)
	}
	return nil
}

// mayDelete says why this owner may not delete a version.
func (s *Safe) mayDelete(v record.Version) error {
	g := s.group.Load()
	switch {
	case s.Manifest().AppendOnly:
		return errAppendOnly
	case g != nil && !s.owns(v) && !g.role().AtLeast(RoleAdmin):
		return fmt.Errorf("%w: it takes an admin to delete what another member added", ErrForbidden)
	}
	return nil
}

var errAppendOnly = fmt.Errorf("%w: it is append-only", ErrForbidden)

// removal drops a version of this lane, and hides one of another.
func (s *Safe) removal(v record.Version) record.NameChange {
	if s.owns(v) {
		return record.NameChange{DropVersion: &v.Key}
	}
	return record.NameChange{Tombstone: &v.Key}
}
