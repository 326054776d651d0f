package safe

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/roster"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

type (
	// A MemberID is an owner's public key. It prints as 64 hex digits.
	MemberID = roster.MemberID
	// A Role is what a member may do.
	Role = roster.Role
	// A Manifest holds for all members of a safe, and is signed: Description,
	// Relaxed (every member who can read may grant and revoke, up to its own role),
	// the intervals WatchEvery and ReplicaEvery, AppendOnly with housekeeping by
	// MaxAge and MaxSize, Compress, NoPreviews, and the RepairBudget in bytes.
	Manifest = roster.Manifest
)

// The roles. Each may do what the one before it may.
const (
	RoleRepair     = roster.Repair     // audits and restores shards, and sees no name or content
	RoleRead       = roster.Read       // lists and reads
	RoleAdd        = roster.Add        // adds, and replaces or deletes what it added
	RoleAdmin      = roster.Admin      // deletes anything, and grants and revokes up to admin
	RoleSuperadmin = roster.Superadmin // grants and revokes that role too, and changes the manifest
)

// ParseMemberID reads an owner's id, in any case.
func ParseMemberID(text string) (id MemberID, _ error) {
	if err := id.UnmarshalText([]byte(strings.TrimSpace(text))); err != nil {
		return id, fmt.Errorf("%w: %w", ErrBadName, err)
	}
	return id, nil
}

// ParseRole reads a role, in any case.
func ParseRole(text string) (Role, error) {
	if role := Role(strings.ToLower(strings.TrimSpace(text))); role.Valid() {
		return role, nil
	}
	return "", fmt.Errorf("%w: %.40q is no role; there are read, add, repair, admin and superadmin", ErrBadName, text)
}

// ID returns the public id of the key's owner.
func (k RecoveryKey) ID() MemberID { return roster.IDOf(k.Identity()) }

// A Member has a role in a safe.
type Member struct {
	ID      MemberID `json:"id"`
	Role    Role     `json:"role"`
	Creator bool     `json:"creator"`
}

// Members returns them in the order in which they came, as of the last sync.
func (s *Safe) Members() []Member {
	g := s.group.Load()
	if g == nil {
		return []Member{{s.store.me, RoleSuperadmin, true}}
	}
	var members []Member
	for _, m := range g.state.Load().Members {
		if m.Role != "" {
			members = append(members, Member{m.ID, m.Role, m.ID == g.charter.Creator})
		}
	}
	return members
}

// A MemberChange is one signed step in the history of a safe's membership.
type MemberChange struct {
	At      time.Time `json:"at"` // by its signer's clock
	By      MemberID  `json:"by"`
	Member  MemberID  `json:"member"`
	Role    Role      `json:"role"`    // empty for a removal
	Ignored string    `json:"ignored"` // why, if it does not count
}

// History returns the changes of membership, in the order that all members agree on.
func (s *Safe) History() []MemberChange {
	changes := []MemberChange{}
	if g := s.group.Load(); g != nil {
		for _, step := range g.state.Load().History {
			if step.Change == nil {
				continue
			}
			change := MemberChange{At: time.Unix(0, step.At).UTC(), By: step.Author, Member: step.Change.Member, Role: step.Change.Role}
			if step.Ignored != nil {
				change.Ignored = step.Ignored.Error()
			}
			changes = append(changes, change)
		}
	}
	return changes
}

// Manifest returns the safe's. Until one is set or a member granted, there is
// none: that is like the zero Manifest, but makes no previews.
func (s *Safe) Manifest() Manifest {
	if g := s.group.Load(); g != nil {
		return g.state.Load().Manifest
	}
	return Manifest{}
}

// SetManifest changes the manifest, which takes a superadmin.
func (s *Safe) SetManifest(ctx context.Context, change func(*Manifest)) error {
	g, err := s.ensureRoster(ctx)
	if err != nil {
		return err
	}
	if err := g.syncToWrite(ctx); err != nil {
		return err
	}
	return g.amend(ctx, func() (e roster.Event, err error) {
		e.Manifest = new(s.Manifest())
		if change(e.Manifest); e.Manifest.AppendOnly && !s.Manifest().AppendOnly {
			err = g.checkNothingHidden(ctx)
		}
		return e, err
	})
}

// checkNothingHidden is asked before tombstones cease to count.
func (g *group) checkNothingHidden(ctx context.Context) error {
	for _, lane := range g.allLanes() {
		hidden, err := read(ctx, lane, func(v index.View) ([]record.Key, error) { return v.Hidden(ctx, 1) })
		if err == nil && len(hidden) > 0 {
			err = fmt.Errorf("%w: objects that were deleted would come back; wait until the gateway of member %v has collected them, or have it run `gc`", ErrForbidden, lane.member)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Grant makes an owner a member, or changes its role. It then needs an Access.
func (s *Safe) Grant(ctx context.Context, id MemberID, role Role) error {
	if _, err := ParseRole(string(role)); err != nil {
		return err
	}
	if _, err := seal.For(id[:], nil, nil); err != nil {
		return fmt.Errorf("%w: %v: %w", ErrBadName, id, err)
	}
	g, err := s.ensureRoster(ctx)
	if err != nil {
		return err
	}
	return g.setRole(ctx, roster.Change{Member: id, Role: role})
}

// Revoke removes a member. When it returns, the keys are new, this owner's
// metadata is under them, and nothing more that the member writes will count.
// What the member added stays, in this owner's care.
func (s *Safe) Revoke(ctx context.Context, id MemberID) error {
	g := s.group.Load()
	if g == nil {
		return fmt.Errorf("%w: %v", ErrNoMember, id)
	}
	change := roster.Change{Member: id}
	err := g.setRole(ctx, change)
	// A member who jams the roster must not keep its way in by that.
	if err != nil && g.state.Load().Check(roster.Event{Author: g.store.me, Change: &change}) == nil && g.syncing.takeAsIs(ctx) == nil {
		defer g.syncing.give()
		g.withdrawPass(ctx, id)
	}
	return err
}

func (g *group) setRole(ctx context.Context, change roster.Change) error {
	if err := g.syncToWrite(ctx); err != nil {
		return err
	}
	state := g.state.Load()
	if err := state.Check(roster.Event{Author: g.store.me, Change: &change}); err != nil {
		return err
	}
	member := state.Member(change.Member)
	if member == nil && change.Role == "" {
		return fmt.Errorf("%w: %v", ErrNoMember, change.Member)
	}
	if member != nil && member.Role.AtLeast(RoleAdmin) && !change.Role.AtLeast(RoleAdmin) {
		lane := (*g.lanes.Load())[member.Lane]
		if change.Role.AtLeast(RoleAdd) && lane.log.Status().HeadHides { // A removal cannot wait.
			return fmt.Errorf("%w: %w; wait for its gateway, or revoke it", replica.ErrUnavailable, errUnconfirmed)
		}
		if err := g.repeatTombstones(ctx, lane); err != nil {
			return err
		}
	}
	// A second removal makes no event, and finishes what a first left undone.
	if member == nil || member.Role != "" || change.Role != "" {
		if err := g.amend(ctx, func() (roster.Event, error) { return g.keyEvent(&change) }); err != nil {
			return err
		}
	}
	return g.finishChange(ctx)
}

// amend publishes an event, and brings the lanes in line with it.
func (g *group) amend(ctx context.Context, decide func() (roster.Event, error)) error {
	err := g.withRoster(ctx, func() error {
		e, err := decide()
		if err != nil {
			return err
		}
		return g.publish(ctx, e)
	})
	if err != nil {
		return err
	}
	return g.sync(ctx, SyncOptions{})
}

// finishChange fails until this owner has taken over the lanes that fell to it,
// and rewrites the metadata that is under an old key.
func (g *group) finishChange(ctx context.Context) error {
	for _, m := range g.state.Load().Members {
		if len(m.Terms) == 0 || m.Writer() != g.store.me {
			continue
		}
		lane := (*g.lanes.Load())[m.Lane]
		err := g.writes(lane)
		if err != nil {
			err = errors.Join(err, joinProblems(g.report.Load().Problems))
		} else if lane.log.WantsRewriting() {
			err = lane.log.Shrink(ctx, false)
		}
		if err != nil {
			return fmt.Errorf("the role has changed, but not all that follows from it is done; repeat the command: %w", err)
		}
	}
	return nil
}

// repeatTombstones keeps what an admin deleted from coming back when it is one no
// more. A deletion that may have failed lapses, since a repeated one is for good.
func (g *group) repeatTombstones(ctx context.Context, lane *Safe) error {
	for after := (record.Key{}); ; {
		unconfirmed := map[record.Key]bool{}
		page, err := readTogether(ctx, lane, func(v index.View) ([]record.Key, error) {
			keys, err := journal.UnconfirmedTombstones(ctx, v)
			if err != nil {
				return nil, err
			}
			for _, key := range keys {
				unconfirmed[key] = true
			}
			return v.Tombstones(ctx, after, expirePage)
		})
		if err != nil || len(page) == 0 {
			return err
		}
		var changes record.Changes
		for _, after = range page {
			if !unconfirmed[after] {
				changes.Name(record.NameChange{Tombstone: new(after)})
			}
		}
		if err := g.own.commit(ctx, func(*journal.Tx) (record.Changes, error) { return changes, nil }); err != nil {
			return err
		}
	}
}

// charter is for a safe that this owner made.
func (s *Safe) charter() roster.Charter {
	return roster.Charter{Safe: s.laneID, Creator: s.store.me, Secret: seal.Derive(s.record.Secret, nil, "charter")}
}

// ensureRoster gives a safe its roster, unless it has one. The first event comes before
// the note, so a safe that is noted as shared and has no roster has lost it.
func (s *Safe) ensureRoster(ctx context.Context) (*group, error) {
	if err := s.store.creating.take(ctx); err != nil {
		return nil, err
	}
	defer s.store.creating.give()
	if g := s.group.Load(); g != nil {
		return g, nil
	}
	if s.Settings().ObjectLock {
		return nil, errLockAndRoster
	}
	if err := errors.Join(s.prepare(ctx), s.log.Status().Writable()); err != nil {
		return nil, err
	}
	ring := s.keys.Load()
	draft := &Safe{store: s.store, laneID: s.laneID, safeID: s.safeID, member: s.member, record: s.record, log: s.log, keys: newKeys(ring)}
	g, err := openGroup(ctx, draft, s.charter(), roster.Hash{})
	if err == nil {
		err = g.withRoster(ctx, func() error {
			if len(g.state.Load().Heads()) > 0 {
				return nil
			}
			return g.publish(ctx, roster.Event{Mirrors: g.changedMirrors(), NewKey: roster.Announce(0, g.secrets[0])})
		})
	}
	if err != nil {
		return nil, err
	}
	if err := s.store.updateSafeRecord(ctx, s.laneID, func(r *safeRecord) error {
		r.Anchor = g.state.Load().Heads()[0]
		return nil
	}); err != nil {
		return nil, err
	}
	if g = s.group.Load(); g == nil {
		return nil, ErrNoSafe
	}
	return g, nil
}

var errLockAndRoster = fmt.Errorf("%w: a safe with object lock has no members or manifest, as no gateway could hold another to a lock; an append-only safe can", ErrForbidden)

// Role returns this owner's, as of the last sync. It is empty after a removal.
func (s *Safe) Role() Role {
	if g := s.group.Load(); g != nil {
		return g.role()
	}
	return RoleSuperadmin
}

// MayDelete says, with ErrForbidden, why this owner's role or the manifest
// would stop Delete from removing a version. It asks no mirror.
func (s *Safe) MayDelete(o Object) error {
	g := s.group.Load()
	if g == nil {
		return nil
	}
	if err := g.writes(s); errors.Is(err, ErrForbidden) {
		return err
	}
	return s.mayDelete(record.Version{Lane: g.charter.LaneOf(o.Creator)})
}
