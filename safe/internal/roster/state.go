package roster

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// ErrForbidden means that a member's role does not allow something.
var ErrForbidden = errors.New("not allowed in this safe")

// A State is where a history has led. It does not change once Fold has returned it.
type State struct {
	Charter
	Manifest Manifest
	Mirrors  Mirrors
	Sets     []replica.MirrorSet // all that Mirrors has had: a lane whose writer is away is still on an old one
	// Members has all who ever were, in the order in which they came.
	Members []*Member
	History []Step

	byID map[MemberID]*Member
	keys []*key
}

// A Step is an event, and why it was ignored if it was.
type Step struct {
	Event
	Ignored error
}

// A Member has an empty Role once it was removed.
type Member struct {
	ID   MemberID
	Role Role
	// Lane is the id under which the member's objects are stored, as in a safe of their own.
	Lane replica.ID
	// Terms are the lane's writers in turn. When a member may write no more, its
	// lanes pass to whoever saw to that.
	Terms []Term
	// HasRepaired says whether the member has ever had the role Repair.
	HasRepaired bool

	since   int  // the place in History at which it got its role
	changed Hash // the event that gave it
	former  []formerRole
}

// A formerRole is one that a member had until any of some events, which all gave it the next.
type formerRole struct {
	role  Role
	until []Hash
}

// A Term is one member's time as the writer of a lane.
type Term struct {
	Writer MemberID
	Begun  Hash // the event that handed the lane over; zero for the first
}

// Writer returns who writes the member's lane now, if it has one.
func (m *Member) Writer() MemberID {
	if len(m.Terms) == 0 {
		return MemberID{}
	}
	return m.Terms[len(m.Terms)-1].Writer
}

// LaneOf returns the id of a member's lane. The creator's is the safe's own.
func (c Charter) LaneOf(id MemberID) replica.ID {
	if id == c.Creator {
		return c.Safe
	}
	lane := c.Safe
	copy(lane[:laneOwn], seal.Derive(c.Secret, id[:], "lane"))
	return lane
}

// laneOwn is how many bytes of its id are a lane's own. The rest are the safe's,
// so that a pass can cover the lanes of members who are yet to come.
const laneOwn = 8

// HasLane says whether an id could be that of one of the safe's lanes.
func (c Charter) HasLane(id replica.ID) bool { return bytes.Equal(id[laneOwn:], c.Safe[laneOwn:]) }

// LanePattern returns what the lanes' ids look like in hex, with wildcard where they differ.
func (c Charter) LanePattern(wildcard rune) string {
	return strings.Repeat(string(wildcard), 2*laneOwn) + c.Safe.String()[2*laneOwn:]
}

// Agent returns who may replace backends, if anyone: the member who has had the
// role repair for longest, once there is a budget.
func (s *State) Agent() (agent MemberID) {
	for _, m := range s.Members {
		if m.Role == Repair && s.Manifest.RepairBudget > 0 && s.Senior(m.ID, agent) {
			agent = m.ID
		}
	}
	return agent
}

func newState(charter Charter) *State {
	creator := &Member{ID: charter.Creator, Role: Superadmin, Lane: charter.Safe, Terms: []Term{{Writer: charter.Creator}}, since: -1}
	return &State{Charter: charter, Members: []*Member{creator}, byID: map[MemberID]*Member{creator.ID: creator}}
}

// Member returns nil for whoever has never been one.
func (s *State) Member(id MemberID) *Member { return s.byID[id] }

// Role returns a member's role, which is empty for anyone else.
func (s *State) Role(id MemberID) Role {
	if m := s.byID[id]; m != nil {
		return m.Role
	}
	return ""
}

// Senior says whether a has a higher role than b, or has had the same for longer.
func (s *State) Senior(a, b MemberID) bool {
	first, second := s.byID[a], s.byID[b]
	if first == nil || first.Role == "" || second == nil {
		return first != nil && first.Role != ""
	}
	return cmp.Or(cmp.Compare(first.Role.rank(), second.Role.rank()), cmp.Compare(second.since, first.since)) > 0
}

// Heads returns the parents for a new event. Ignored events are not among
// them, so that nobody comes to depend on what a stranger wrote.
func (s *State) Heads() []Hash {
	var heads []Hash
	for _, step := range s.History {
		if step.Ignored == nil {
			heads = append(slices.DeleteFunc(heads, func(head Hash) bool { return slices.Contains(step.Parents, head) }), step.Hash)
		}
	}
	return heads
}

// Has says whether an event is part of the history, ignored or not.
func (s *State) Has(hash Hash) bool {
	return slices.ContainsFunc(s.History, func(step Step) bool { return step.Hash == hash && !errors.Is(step.Ignored, errNoParent) })
}

// Check says why an event that has seen the whole history would be ignored.
func (s *State) Check(e Event) error { return s.check(e, func(Hash) bool { return true }) }

func (s *State) check(e Event, hasSeen func(Hash) bool) error {
	role := s.Role(e.Author)
	if e.Change != nil || e.Manifest != nil {
		role = s.leastRole(e.Author, hasSeen)
	}
	switch {
	case role == "":
		return fmt.Errorf("%w: it takes a member", ErrForbidden)
	case !role.AtLeast(Read):
		return fmt.Errorf("%w: the role %s changes nothing", ErrForbidden, role)
	case e.Mirrors != nil && e.Author != s.Creator:
		return fmt.Errorf("%w: only its creator chooses the mirrors", ErrForbidden)
	case e.Manifest != nil && role != Superadmin:
		return fmt.Errorf("%w: only a superadmin changes the manifest", ErrForbidden)
	case e.NewKey != nil && e.Change == nil && !role.AtLeast(Add):
		return fmt.Errorf("%w: the role %s makes no keys", ErrForbidden, role)
	case e.NewKey != nil && s.key(e.NewKey.Epoch) != nil:
		return errors.New("its key has the number of an earlier one")
	}
	if e.Manifest != nil {
		if err := e.Manifest.Check(s.Manifest); err != nil {
			return err
		}
	}
	if e.Change == nil {
		return nil
	}
	return s.checkChange(e.Author, role, *e.Change, hasSeen)
}

// leastRole is the lowest that a member has had since the last change of it that an event had seen.
// So what was ignored for want of a role stays so when its author gets that role back.
func (s *State) leastRole(id MemberID, hasSeen func(Hash) bool) Role {
	least := s.Role(id)
	for _, former := range slices.Backward(cmp.Or(s.byID[id], &Member{}).former) {
		if slices.ContainsFunc(former.until, hasSeen) {
			break
		}
		if !former.role.AtLeast(least) {
			least = former.role
		}
	}
	return least
}

func (s *State) checkChange(author MemberID, role Role, c Change, hasSeen func(Hash) bool) error {
	was, member := s.Role(c.Member), s.byID[c.Member]
	switch {
	case c.Role != "" && !c.Role.Valid():
		return fmt.Errorf("there is no role %.40q", c.Role)
	case !role.AtLeast(Admin) && !s.Manifest.Relaxed:
		return fmt.Errorf("%w: it takes an admin to grant or revoke, and not the role %s", ErrForbidden, role)
	case c.Member == s.Creator:
		return fmt.Errorf("%w: its creator stays a superadmin", ErrForbidden)
	case c.Member == author:
		return fmt.Errorf("%w: nobody changes their own role", ErrForbidden)
	case !role.AtLeast(was) || !role.AtLeast(c.Role):
		return fmt.Errorf("%w: the role %s cannot give or take a higher one", ErrForbidden, role)
	case member != nil && !was.AtLeast(c.Role) && !hasSeen(member.changed):
		return errors.New("it raises a role that another event changed at the same time")
	case member == nil && len(s.Members) >= MaxMembers:
		return fmt.Errorf("a safe can have %d members, counting those that were removed", MaxMembers)
	case member == nil && slices.ContainsFunc(s.Members, func(m *Member) bool { return record.LaneTag(m.Lane) == record.LaneTag(s.LaneOf(c.Member)) }):
		return errors.New("the member's lane cannot be told from another's")
	}
	return nil
}

func (s *State) apply(e Event, hasSeen func(Hash) bool) {
	err := s.check(e, hasSeen)
	s.History = append(s.History, Step{e, err})
	if err == nil && e.NewKey != nil {
		s.keys = append(s.keys, &key{KeyCheck: *e.NewKey, maker: e.Author, holders: map[MemberID]bool{e.Author: true}, vouchers: map[MemberID]bool{}})
	}
	// An event that lost a race has handed out its keys all the same.
	if s.Role(e.Author).AtLeast(Read) {
		s.noteHolders(e)
	}
	if err != nil {
		return
	}
	if e.Manifest != nil {
		s.Manifest = *e.Manifest
	}
	if e.Mirrors != nil {
		s.Mirrors, s.Sets = *e.Mirrors, append(s.Sets, e.Mirrors.Set)
	}
	if e.Change != nil {
		s.change(e, hasSeen)
	}
}

func (s *State) change(e Event, hasSeen func(Hash) bool) {
	member := s.byID[e.Change.Member]
	if member == nil {
		member = &Member{ID: e.Change.Member, Lane: s.LaneOf(e.Change.Member)}
		s.Members, s.byID[member.ID] = append(s.Members, member), member
	}
	if member.Role != e.Change.Role {
		member.former = append(member.former, formerRole{member.Role, []Hash{e.Hash}})
		member.Role, member.since = e.Change.Role, len(s.History)
		member.HasRepaired = member.HasRepaired || member.Role == Repair
	} else if last := len(member.former) - 1; last >= 0 && !member.loweredUnseen(hasSeen) {
		// A grant from before the role was lost did not give it back.
		member.former[last].until = append(member.former[last].until, e.Hash)
	}
	member.changed = e.Hash
	switch {
	case !member.Role.AtLeast(Add):
		for _, m := range s.Members {
			if len(m.Terms) > 0 && m.Writer() == member.ID {
				m.Terms = append(m.Terms, Term{e.Author, e.Hash})
			}
		}
	case len(member.Terms) == 0:
		member.Terms = []Term{{Writer: member.ID}}
	case member.Writer() != member.ID:
		member.Terms = append(member.Terms, Term{member.ID, e.Hash})
	}
}

// loweredUnseen says whether the member's role was lowered after the last change of it that an event had seen.
func (m *Member) loweredUnseen(hasSeen func(Hash) bool) bool {
	next := m.Role
	for _, former := range slices.Backward(m.former) {
		if slices.ContainsFunc(former.until, hasSeen) {
			break
		}
		if !next.AtLeast(former.role) {
			return true
		}
		next = former.role
	}
	return false
}

// WantsWitness says whether an event of a member would make a junior's change of a role or the manifest final.
func (s *State) WantsWitness(id MemberID) bool {
	for _, step := range slices.Backward(s.History) {
		if step.Author == id {
			return false
		}
		if step.Ignored == nil && (step.Change != nil || step.Manifest != nil) && s.Role(id).AtLeast(Admin) && s.Senior(id, step.Author) {
			return true
		}
	}
	return false
}
