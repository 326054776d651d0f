package replica

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/p2cstore/p2cstore/internal/parallel"
)

const (
	repairPage = 32
	// How long a pass keeps to one order before it looks for greater danger.
	reorderEvery = 10 * time.Second
	// A segment needs a few steps at most: shards, then its code, then its spread.
	repairRounds = 4
)

// A Pace slows background work. It is called between steps, and may block.
type Pace func(ctx context.Context)

func (p Pace) wait(ctx context.Context) error {
	if p != nil {
		p(ctx)
	}
	return ctx.Err()
}

// RepairOptions say how hard Repair tries.
type RepairOptions struct {
	// Urgent is for a user who asked: shards on offline backends are rebuilt on
	// spares without waiting, and lost segments are looked for once more.
	Urgent bool
	Pace   Pace
}

// Repaired is what Repair did.
type Repaired struct {
	Rebuilt, Recoded int64 // shards; segments
	Failed           int64 // segments
	FirstFailure     error
}

// Repair brings every live segment as close to its policy as the backends
// allow, the most endangered first. It keeps no state, so it resumes by itself
// after a crash. The caller runs one at a time.
func (s *Store) Repair(ctx context.Context, o RepairOptions) (Repaired, error) {
	r := &repair{store: s, RepairOptions: o}
	if o.Urgent {
		s.pardon()
		if err := r.recheckLost(ctx); err != nil {
			return r.Repaired, err
		}
	}
	for range repairRounds {
		before := r.Rebuilt + r.Recoded
		r.Failed, r.FirstFailure = 0, nil
		if err := r.round(ctx); err != nil || r.Rebuilt+r.Recoded == before {
			return r.Repaired, err
		}
	}
	return r.Repaired, nil
}

type repair struct {
	store *Store
	RepairOptions
	mu sync.Mutex
	Repaired
}

// round gives each segment in need one step.
func (r *repair) round(ctx context.Context) error {
	reached, finished := map[ID]Segment{}, map[ID]bool{}
	for {
		shapes, err := r.inNeed(ctx)
		shapes = slices.DeleteFunc(shapes, func(shape ID) bool { return finished[shape] })
		if err != nil || len(shapes) == 0 {
			return err
		}
		for start := time.Now(); len(shapes) > 0 && time.Since(start) < reorderEvery; {
			shape := shapes[0]
			page, err := r.store.catalog.SegmentsOfShape(ctx, shape, reached[shape], repairPage)
			if err != nil {
				return err
			}
			if err := r.mendAll(ctx, page); err != nil {
				return err
			}
			if len(page) < repairPage {
				finished[shape], shapes = true, shapes[1:]
			} else {
				reached[shape] = page[len(page)-1]
			}
		}
	}
}

// inNeed returns the shapes that something can be done for, weakest first.
func (r *repair) inNeed(ctx context.Context) ([]ID, error) {
	all, err := r.store.catalog.Shapes(ctx)
	v, tolerance := r.store.view(), map[ID]int{}
	var shapes []ID
	for _, shape := range all {
		var curable bool
		if shape.Example.Foreign {
			curable = len(v.restorable(shape.Example)) > 0
		} else {
			_, curable = v.prescribe(r.store.policyOf(shape.Example), shape.Example, v.ready, r.Urgent)
		}
		if curable {
			id := shape.Example.Shape()
			shapes, tolerance[id] = append(shapes, id), v.tolerance(shape.Example.Layouts, v.sound)
		}
	}
	slices.SortStableFunc(shapes, func(a, b ID) int { return cmp.Compare(tolerance[a], tolerance[b]) })
	return shapes, err
}

func (r *repair) mendAll(ctx context.Context, segments []Segment) error {
	var workers errgroup.Group
	workers.SetLimit(4)
	if r.Pace != nil {
		workers.SetLimit(1)
	}
	for _, segment := range segments {
		workers.Go(func() error {
			if err := r.Pace.wait(ctx); err != nil {
				return err
			}
			r.count(r.store.repairSegment(ctx, segment, r.Urgent))
			return ctx.Err()
		})
	}
	return workers.Wait()
}

func (r *repair) count(rebuilt int, recoded bool, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case err == nil:
		r.store.mended.Add(int64(boolInt(rebuilt > 0 || recoded)))
		r.Rebuilt, r.Recoded = r.Rebuilt+int64(rebuilt), r.Recoded+int64(boolInt(recoded))
	case !errors.Is(err, ErrNoSegment): // Deleted meanwhile.
		r.Failed++
		r.FirstFailure = cmp.Or(r.FirstFailure, err)
	}
}

// recheckLost gives the condemned shards of lost segments another chance: a
// backend may have been wrong only for a while.
func (r *repair) recheckLost(ctx context.Context) error {
	survey, err := r.store.Survey(ctx)
	for _, shape := range survey.LostShapes {
		for after := (Segment{}); err == nil; {
			var page []Segment
			if page, err = r.store.catalog.SegmentsOfShape(ctx, shape, after, repairPage); len(page) == 0 {
				break
			}
			for _, after = range page {
				parallel.Each(after.Held(), func(_ int, shard HeldShard) {
					if shard.Fault != faultNone && r.store.scrubShard(ctx, r.store.view().backend(shard.Backend), shard) == nil {
						r.store.acquit(ctx, shard)
					}
				})
			}
		}
	}
	return err
}

// acquit clears the fault of a shard that was seen whole.
func (s *Store) acquit(ctx context.Context, shards ...HeldShard) {
	if len(shards) == 0 {
		return
	}
	if _, err := s.catalog.SetFault(ctx, faultNone, shards...); err != nil {
		s.log.Warn("a sound shard could not be recorded", "error", err)
	}
}
