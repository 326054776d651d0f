package replica

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/blobs"
	"github.com/p2cstore/p2cstore/internal/parallel"
)

const parallelDeletes = 16

// collectOrphans deletes the listed shards that have had no segment for the grace period.
func (s *Store) collectOrphans(ctx context.Context, m *backendView, safe ID, sizes map[ID]int64, o SweepOptions, swept *Swept) error {
	orphans, err := s.orphansAmong(ctx, safe, slices.Collect(maps.Keys(sizes)))
	if err != nil || len(orphans) == 0 {
		return err
	}
	now := s.now()
	since, err := s.catalog.FirstSeen(ctx, m.ID, orphans, now)
	if err != nil {
		return err
	}
	var due []ID
	for i, name := range orphans {
		if o.Grace == 0 || now.Sub(since[i]) >= o.Grace {
			due = append(due, name)
		} else {
			swept.WaitingBytes += sizes[name]
		}
	}
	if len(due) > 0 && !o.DryRun {
		elsewhere, err := s.catalog.PinsElsewhere(ctx)
		if err != nil {
			return err
		}
		due = slices.DeleteFunc(due, func(name ID) bool { return elsewhere.Writing[name] != ID{} })
		if err := o.Permit(ctx); err != nil {
			return err
		}
		// Permit may have caught up with entries that name some of them.
		if due, err = s.orphansAmong(ctx, safe, due); err != nil {
			return err
		}
	}
	for names := range slices.Chunk(due, parallelDeletes) {
		if !o.DryRun {
			errs := make([]error, len(names))
			parallel.Each(names, func(i int, name ID) { errs[i] = m.backend.Delete(ctx, blobName(safe, name.String())) })
			if err := errors.Join(errs...); err != nil {
				return err
			}
		}
		for _, name := range names {
			swept.Orphans, swept.FreedBytes = swept.Orphans+1, swept.FreedBytes+sizes[name]
		}
	}
	if o.DryRun {
		return nil
	}
	return s.catalog.ForgetOrphans(ctx, m.ID, due)
}

// orphansAmong looks at the pins before the catalog. A write enters the
// catalog before it lets go of its pins, so it is seen in one or the other.
func (s *Store) orphansAmong(ctx context.Context, safe ID, names []ID) ([]ID, error) {
	var orphans []ID
	for _, name := range names {
		if s.pins.announced(name) {
			continue
		}
		named, err := s.catalog.HasShard(ctx, safe, name)
		if err != nil {
			return nil, err
		}
		if !named {
			orphans = append(orphans, name)
		}
	}
	return orphans, nil
}

// DeleteShards deletes the blobs of condemned segments whose grace is over,
// and returns their size. What it cannot reach is found later as orphans.
func (s *Store) DeleteShards(ctx context.Context, segments []Segment) (freed int64) {
	var held []HeldShard
	for _, segment := range segments {
		held = append(held, segment.Held()...)
	}
	for shards := range slices.Chunk(held, parallelDeletes) {
		sizes := make([]int64, len(shards))
		parallel.Each(shards, func(i int, shard HeldShard) {
			if m := s.view().backend(shard.Backend); m.online() && m.backend.Delete(ctx, shard.blobName()) == nil {
				sizes[i] = shard.BlobSize()
			}
		})
		for _, size := range sizes {
			freed += size
		}
	}
	return freed
}

// Erase deletes all of a deleted safe from every backend, its log too. It
// fails while one that may hold something is offline.
func (p *Pool) Erase(ctx context.Context, safe ID) error {
	members := p.view().backends
	errs := make([]error, len(members))
	parallel.Each(members, func(i int, m *backendView) {
		switch {
		case m.standIn != nil:
			errs[i] = &offlineError{m.Name, errors.New("only its stand-in answers; give it up with `backend drain`")}
		case m.online():
			errs[i] = blobs.DeleteAll(ctx, m.backend, safe.String()+"/", context.Cause)
		case m.Service != Drained:
			errs[i] = &offlineError{m.Name, m.problem}
		}
	})
	return errors.Join(errs...)
}

// Tidy removes the temporary files of puts that were cut off more than age ago.
func (p *Pool) Tidy(ctx context.Context, age time.Duration) {
	parallel.Each(p.view().backends, func(_ int, m *backendView) {
		if !m.online() {
			return
		}
		if tidier, ok := m.backend.Driver.(backends.Tidier); ok {
			if err := tidier.Tidy(ctx, age); err != nil && !errors.Is(err, errors.ErrUnsupported) && ctx.Err() == nil {
				p.log.Warn("temporary files could not be removed", "backend", m.Name, "error", err)
			}
		}
	})
}
