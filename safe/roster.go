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
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/roster"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

type sealedEvent struct {
	roster.Event
	blob []byte
}

func (g *group) rosterFolder() string { return g.charter.Safe.String() + "/roster/" }

func (g *group) eventName(hash roster.Hash) string { return g.rosterFolder() + hash.String() }

func (g *group) online() []replica.Mirror {
	return slices.DeleteFunc(g.store.replica.Mirrors(), func(m replica.Mirror) bool { return !m.Online })
}

// counting returns whether a mirror is among some, or was given up and is gone.
func (g *group) counting(answered []replica.ID) func(replica.ID) bool {
	for _, m := range g.store.replica.Mirrors() {
		if m.GivenUp && !m.Online {
			answered = append(slices.Clip(answered), m.ID)
		}
	}
	return func(id replica.ID) bool { return slices.Contains(answered, id) }
}

// enough fails if the mirrors that were not heard could hide something that had its quorum.
func (g *group) enough(heard []replica.ID, sets ...replica.MirrorSet) error {
	counted := g.counting(heard)
	if len(heard) == 0 || slices.ContainsFunc(sets, func(set replica.MirrorSet) bool { return set.Quorum(func(id replica.ID) bool { return !counted(id) }) }) {
		return fmt.Errorf("%w: %d of the safe's mirrors could be read, and the others could hold more", replica.ErrUnavailable, len(heard))
	}
	return nil
}

// refresh is readRoster, shared among the writes that wait together.
func (g *group) refresh(ctx context.Context) (err error) {
	g.refreshes.Do(&err, func(waiting []*error) int {
		err := g.withRoster(context.WithoutCancel(ctx), func() error { return nil })
		for _, outcome := range waiting {
			*outcome = err
		}
		return len(waiting)
	})
	return err
}

// withRoster runs do once the roster is known to be up to date.
func (g *group) withRoster(ctx context.Context, do func() error) error {
	if err := g.reading.take(ctx); err != nil {
		return err
	}
	defer g.reading.give()
	err := g.readRoster(ctx)
	if errors.Is(err, replica.ErrUnavailable) && g.store.replica.Revive(ctx) {
		err = g.readRoster(ctx)
	}
	if err != nil {
		return err
	}
	return do()
}

// A shelf is the roster's blobs on one mirror, with their sizes.
type shelf struct {
	replica.Mirror
	blobs map[string]int64
}

func (g *group) listRoster(ctx context.Context) []shelf {
	mirrors := g.online()
	shelves := make([]shelf, len(mirrors))
	parallel.Each(mirrors, func(i int, m replica.Mirror) {
		blobs := map[string]int64{}
		err := m.List(ctx, g.rosterFolder(), func(info backends.Info) error {
			if blobs[info.Name] = info.Size; len(blobs) > roster.MaxEvents {
				return fmt.Errorf("more than %d events", roster.MaxEvents)
			}
			return nil
		})
		if err == nil {
			shelves[i] = shelf{m, blobs}
		} else if ctx.Err() == nil {
			g.store.log.Warn("a roster could not be listed", "backend", m.Name, "error", err)
		}
	})
	return slices.DeleteFunc(shelves, func(s shelf) bool { return s.blobs == nil })
}

func (g *group) readRoster(ctx context.Context) error {
	shelves, known := g.listRoster(ctx), map[string]bool{}
	for hash := range g.events {
		known[g.eventName(hash)] = true
	}
	var news []sealedEvent
	garbage, failed := map[string]bool{}, map[replica.ID][]string{}
	for _, shelf := range shelves {
		for name, size := range shelf.blobs {
			if known[name] {
				continue
			}
			switch event, err := g.fetchEvent(ctx, shelf, name, size); {
			case err == nil:
				news, known[name] = append(news, event), true
			case errors.Is(err, errNoEvent):
				garbage[name] = true
			default:
				failed[shelf.ID] = append(failed[shelf.ID], name)
			}
		}
	}
	if err := g.learn(ctx, news...); err != nil {
		return err
	}
	maps.DeleteFunc(garbage, func(name string, _ bool) bool { return known[name] })
	g.garbage = garbage

	// What is no event here may be a damaged copy of one that is whole on a mirror that is down.
	allListed := !slices.ContainsFunc(g.state.Load().Mirrors.Set.Mirrors, func(m replica.MirrorRecord) bool {
		return !slices.ContainsFunc(shelves, func(s shelf) bool { return s.ID == m.ID })
	})
	var heard []replica.ID
	for _, shelf := range shelves {
		doubtful := slices.ContainsFunc(failed[shelf.ID], func(name string) bool { return !known[name] })
		for name := range garbage {
			_, has := shelf.blobs[name]
			doubtful = doubtful || has && !allListed
		}
		if !doubtful {
			heard = append(heard, shelf.ID)
		}
	}
	if err := errors.Join(ctx.Err(), g.enough(heard, g.state.Load().Mirrors.Set)); err != nil {
		return err
	}
	if g.anchor != (roster.Hash{}) && !g.state.Load().Has(g.anchor) {
		return fmt.Errorf("%w: the mirrors in reach lack part of the safe's roster", replica.ErrUnavailable)
	}
	g.levelRoster(ctx, shelves)
	return nil
}

var errNoEvent = errors.New("it is no event of this roster")

func (g *group) fetchEvent(ctx context.Context, from shelf, name string, size int64) (sealedEvent, error) {
	if size < 0 || size > roster.MaxEventSize {
		return sealedEvent{}, errNoEvent
	}
	blob := make([]byte, size)
	if err := from.Get(ctx, name, 0, blob); err != nil {
		return sealedEvent{}, err
	}
	event, err := g.charter.Open(blob)
	if !errors.Is(err, roster.ErrNewerFormat) && (err != nil || g.eventName(event.Hash) != name) {
		err = errNoEvent
	}
	return sealedEvent{event, blob}, err
}

// learn keeps events, so that a mirror cannot take them back.
func (g *group) learn(ctx context.Context, events ...sealedEvent) error {
	if len(events) == 0 {
		return nil
	}
	ctx = context.WithoutCancel(ctx) // Memory must follow the index, whoever gave up.
	err := g.store.db.Update(ctx, g.charter.Safe, func(tx *index.Tx) (err error) {
		for i := 0; i < len(events) && err == nil; i++ {
			err = tx.AddToRoster(ctx, events[i].Hash, events[i].blob)
		}
		return err
	})
	if err != nil {
		return err
	}
	for _, event := range events {
		g.events[event.Hash] = event
	}
	return g.fold(ctx)
}

// levelRoster copies events to the mirrors that lack them. One that fails is tried again next time.
func (g *group) levelRoster(ctx context.Context, shelves []shelf) {
	if !g.role().AtLeast(RoleAdd) {
		return
	}
	parallel.Each(shelves, func(_ int, shelf shelf) {
		for hash, event := range g.events {
			name := g.eventName(hash)
			if !shelf.GivenUp && shelf.blobs[name] != int64(len(event.blob)) && shelf.Put(ctx, name, backends.Blob{event.blob}) != nil {
				return
			}
		}
	})
}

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
	if len(blob) > roster.MaxEventSize || len(g.events) >= roster.MaxEvents {
		return fmt.Errorf("a roster has at most %d events of %d bytes", roster.MaxEvents, roster.MaxEventSize)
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
	if !g.role().AtLeast(RoleAdd) {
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
	mirrors := roster.Mirrors{Backends: g.state.Load().Mirrors.Backends, Set: g.store.replica.ChooseOnlineMirrors(g.own.policies())}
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
