package safe

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/roster"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// publish signs an event, and returns once it has its quorum. It is for withRoster's do.
func (g *group) publish(ctx context.Context, e roster.Event) error {
	return g.publishOn(ctx, e, g.state.Load().Mirrors.Set)
}

func (g *group) publishOn(ctx context.Context, e roster.Event, set replica.MirrorSet) error {
	state := g.state.Load()
	e.Author, e.Parents, e.At = g.store.me, state.Heads(), g.store.now().UnixNano()
	if err := state.Check(e); err != nil {
		return err
	}
	e, blob := g.charter.Seal(g.store.identity, e)
	signed := 0
	for _, old := range g.events {
		if old.Author == g.store.me {
			signed++
		}
	}
	if len(blob) > roster.MaxEventSize || signed >= roster.MaxEvents {
		return fmt.Errorf("a member signs at most %d events of %d bytes in a roster", roster.MaxEvents, roster.MaxEventSize)
	}
	mirrors := g.online()
	holders, errs := make([]replica.ID, len(mirrors)), make([]error, len(mirrors))
	parallel.Each(mirrors, func(i int, m replica.Mirror) {
		if errs[i] = m.Put(ctx, g.eventName(e.Hash), backends.Blob{blob}); errs[i] == nil {
			holders[i] = m.ID
		}
	})
	held := len(state.History) == 0 || set.Quorum(g.counting(holders))
	if !held || e.Mirrors != nil && !e.Mirrors.Set.Quorum(func(id replica.ID) bool { return slices.Contains(holders, id) }) {
		return errors.Join(append([]error{fmt.Errorf("%w: the change reached too few mirrors, and may or may not count; repeat it", replica.ErrUnavailable)}, errs...)...)
	}
	defer g.touch(ctx)
	return g.learn(ctx, sealedEvent{e, blob})
}

// keyEvent makes a change, if there is one, and hands each member the keys that
// it lacks. Where someone has a key that it should not, they include a new one.
func (g *group) keyEvent(change *roster.Change) (roster.Event, error) {
	state, e := g.state.Load(), roster.Event{Change: change}
	inUse, fit := state.WriteEpoch()
	rotate, roles, given := !fit || !g.secrets[inUse].Whole(), map[MemberID]Role{}, map[MemberID]seal.Secrets{}
	for _, m := range state.Members {
		roles[m.ID], given[m.ID] = m.Role, state.Lacking(m, g.secrets)
	}
	if change != nil {
		was := roles[change.Member]
		rotate = rotate || !change.Role.AtLeast(was) && !change.Role.AtLeast(RoleRead)
		roles[change.Member], given[change.Member] = change.Role, maps.Clone(g.secrets)
	}
	if rotate {
		// The number is random, since two members may make a key at the same time.
		epoch, secret := 1+rand.Uint32N(1<<32-1), seal.Secret{All: seal.Random(seal.KeySize)}
		e.NewKey = roster.Announce(epoch, secret)
		for _, secrets := range given {
			secrets[epoch] = secret
		}
	} else if !state.Vouched(inUse, g.store.me) {
		e.Vouches = inUse
		for _, secrets := range given {
			secrets[inUse] = g.secrets[inUse]
		}
	}
	for id, secrets := range given {
		if roles[id] != "" && len(secrets) > 0 {
			wrap, err := g.charter.WrapFor(id, roles[id], secrets)
			if err != nil {
				return e, err
			}
			e.Wraps = append(e.Wraps, wrap)
		}
	}
	return e, nil
}

// tendRoster publishes what the roster is waiting for: keys after changes that
// crossed, the creator's backends, and a senior's witness.
func (g *group) tendRoster(ctx context.Context) error {
	if !g.role().AtLeast(RoleAdd) || g.store.OnlyReads() {
		return nil
	}
	e, err := g.keyEvent(nil)
	if e.Mirrors = g.changedMirrors(); err != nil || len(e.Wraps) == 0 && e.Mirrors == nil && !g.state.Load().WantsWitness(g.store.me) {
		return err
	}
	return g.publish(ctx, e)
}

// acceptLoss takes what the mirrors in reach have for the whole roster, and moves it to them.
func (g *group) acceptLoss(ctx context.Context) error {
	if err := g.reading.take(ctx); err != nil {
		return err
	}
	defer g.reading.give()
	if err := g.readRoster(ctx); !errors.Is(err, replica.ErrUnavailable) || !g.state.Load().Has(g.anchor) {
		return err
	}
	g.levelRoster(ctx, g.listRoster(ctx))
	mirrors := roster.Mirrors{Backends: g.state.Load().Mirrors.Backends, Set: g.store.replica.ChooseOnlineMirrors(g.charter.Safe)}
	return g.publishOn(ctx, roster.Event{Mirrors: &mirrors}, mirrors.Set)
}

// changedMirrors returns the creator's backends, if the roster does not have them as they are.
func (g *group) changedMirrors() *roster.Mirrors {
	status := g.own.log.Status()
	if g.store.me != g.charter.Creator || status.Writable() != nil || g.store.writable() != nil {
		return nil
	}
	now := roster.Mirrors{Backends: g.store.replica.Records(), Set: status.Mirrors}
	slices.SortFunc(now.Backends, func(a, b replica.BackendRecord) int { return a.ID.Compare(b.ID) })
	if now.Equal(g.state.Load().Mirrors) {
		return nil
	}
	return &now
}
