package safe

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/blobs"
	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/roster"
)

type sealedEvent struct {
	roster.Event
	blob []byte
}

func (g *group) rosterFolder() string { return g.charter.Safe.String() + "/roster/" }

func (g *group) eventName(hash roster.Hash) string { return g.rosterFolder() + hash.String() }

func (g *group) online() []replica.Mirror {
	return slices.DeleteFunc(g.store.replica.Mirrors(), func(m replica.Mirror) bool { return !m.Serves(g.charter.Safe) })
}

// counting returns whether a mirror is among some, or was given up and is gone.
func (g *group) counting(answered []replica.ID) func(replica.ID) bool {
	for _, m := range g.store.replica.Mirrors() {
		if m.GivenUp && !m.Serves(g.charter.Safe) {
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
func (g *group) refresh(ctx context.Context) error {
	return g.refreshes.Of(func() error { return g.withRoster(context.WithoutCancel(ctx), func() error { return nil }) })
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
		sizes, err := blobs.Sizes(ctx, m, g.rosterFolder(), maxLogBlobs)
		if err == nil {
			shelves[i] = shelf{m, sizes}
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
	var listed []replica.ID
	for _, shelf := range shelves {
		listed = append(listed, shelf.ID)
	}
	counted := g.counting(listed)
	allListed := !slices.ContainsFunc(g.state.Load().Mirrors.Set.Mirrors, func(m replica.MirrorRecord) bool { return !counted(m.ID) })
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
	if size <= 0 || size > roster.MaxEventSize {
		return sealedEvent{}, errNoEvent
	}
	blob := make([]byte, size)
	if err := from.Get(ctx, name, 0, blob); err != nil {
		return sealedEvent{}, err
	}
	event, err := g.charter.Open(blob)
	// Any reader can sign something of a later format, and must not hold up all writes by that.
	newer := errors.Is(err, roster.ErrNewerFormat) && g.state.Load().Role(event.Author).AtLeast(RoleAdmin)
	if !newer && (err != nil || g.eventName(event.Hash) != name) {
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
