package safe

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

const (
	defaultWatch        = 5 * time.Second
	defaultReplicaEvery = 10 * time.Minute
	// A sync that left problems is repeated after this many watches.
	retryWatches = 6
)

// A touch is a small blob that every writer replaces, so that one read a mirror
// tells whether anything has changed. It is only a hint.
type touch [16]byte

func (g *group) touchName() string { return g.charter.Safe.String() + "/touch" }

func (g *group) touch(ctx context.Context) {
	blob := backends.Blob{seal.Random(len(touch{}))}
	ctx, cancel := context.WithTimeout(ctx, defaultWatch)
	defer cancel()
	parallel.Each(g.online(), func(_ int, m replica.Mirror) {
		if !m.GivenUp {
			_ = m.Put(ctx, g.touchName(), blob) // The next full comparison makes up for it.
		}
	})
}

func (g *group) readTouches(ctx context.Context) map[replica.ID]touch {
	mirrors := g.online()
	found, errs := make([]touch, len(mirrors)), make([]error, len(mirrors))
	parallel.Each(mirrors, func(i int, m replica.Mirror) { errs[i] = m.Get(ctx, g.touchName(), 0, found[i][:]) })
	touches := map[replica.ID]touch{}
	for i, m := range mirrors {
		if errs[i] == nil {
			touches[m.ID] = found[i]
		}
	}
	return touches
}

// watch syncs if a touch has changed, or it is time to compare the mirrors anyway.
func (g *group) watch(ctx context.Context) error {
	if err := g.syncing.takeAsIs(ctx); err != nil {
		return err
	}
	defer g.syncing.give()
	manifest, now := g.state.Load().Manifest, g.store.now()
	watch, full := cmp.Or(manifest.WatchEvery, defaultWatch), cmp.Or(manifest.ReplicaEvery, defaultReplicaEvery)
	if len(g.report.Load().Problems)+len(troubles(&g.upkeepTrouble)) > 0 && g.role() != "" {
		full = min(full, retryWatches*watch)
	}
	due := g.store.OnDuty("mirrors") && g.changedMirrors() != nil
	if now.Sub(g.watchedAt).Abs() < watch || g.alone() && !due {
		return nil
	}
	g.watchedAt = now
	touches := g.readTouches(ctx)
	for id, seen := range touches {
		due = due || seen != g.touches[id]
	}
	if !due && now.Sub(g.syncedAt).Abs() < full {
		return nil
	}
	return g.syncSince(ctx, SyncOptions{}, touches)
}

func (s *Store) watchAll(ctx context.Context) error {
	errs := []error{s.askForwardings(ctx, true)}
	for _, g := range s.groups() {
		errs = append(errs, g.own.named(g.watch(ctx)))
	}
	return errors.Join(errs...)
}
