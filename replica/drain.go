package replica

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/p2cstore/p2cstore/internal/blobs"
)

// PlanDrain returns a backend's record if all that it holds can go elsewhere
// with no segment's tolerance lowered, and the reason if not.
func (s *Store) PlanDrain(ctx context.Context, name string) (BackendRecord, error) {
	v := s.view()
	m, err := v.named(name)
	if err != nil {
		return BackendRecord{}, err
	}
	if v.byID[m.ID] != m {
		return BackendRecord{}, fmt.Errorf("backend %q holds nothing of its own; remove it from the configuration", name)
	}
	without := &view{byID: map[ID]*backendView{}, Tuning: v.Tuning, now: v.now}
	for _, other := range v.backends {
		other := *other
		if other.ID == m.ID {
			other.Service = draining
		}
		without.add(&other)
	}
	without.settleService()
	if len(without.ranked(anyBackend, (*backendView).online)) == 0 {
		return BackendRecord{}, fmt.Errorf("backend %q cannot be drained: no other is online; add one first", name)
	}

	shapes, err := s.catalog.Shapes(ctx)
	for _, shape := range shapes {
		segment := shape.Example
		if !holdsShardOn(segment, m.ID) {
			continue
		}
		policy := s.policyOf(segment)
		now, after := v.tolerance(segment.Layouts, v.sound), without.place(policy, (*backendView).online)
		if now >= 0 && (!after.writable() || after.tolerance < now) {
			return BackendRecord{}, fmt.Errorf(
				"backend %q cannot be drained: data of policy %q survives the loss of %d domains (min_tolerance %d), and without it would survive %d; add another backend first",
				name, policy.Name, now, after.minTolerance, max(0, after.tolerance))
		}
	}
	return m.BackendRecord, err
}

func holdsShardOn(segment Segment, backend ID) bool {
	return slices.ContainsFunc(segment.Held(), func(h HeldShard) bool { return h.Backend == backend })
}

// OnLeaving says whether a segment has a shard on a backend that takes no more.
func (p *Pool) OnLeaving(segment Segment) bool {
	v := p.view()
	return slices.ContainsFunc(segment.Held(), func(h HeldShard) bool { return v.backend(h.Backend).leaving })
}

// Leaving returns the backends that are to be emptied and are not yet.
func (p *Pool) Leaving() []BackendRecord {
	var leaving []BackendRecord
	for _, m := range p.view().backends {
		if m.leaving && m.Service != Drained {
			leaving = append(leaving, m.BackendRecord)
		}
	}
	return leaving
}

// Needed returns how many live segments have a shard on a leaving backend and,
// if none, whether a read or write in progress still depends on it.
func (s *Store) Needed(ctx context.Context, backend ID, safes []ID) (live int64, pinned bool, err error) {
	// In the order that a write passes through: announced, pinned, live.
	elsewhere, err := s.catalog.PinsElsewhere(ctx)
	if err != nil {
		return 0, false, err
	}
	writing := s.pins.writingTo(backend) || slices.Contains(slices.Collect(maps.Values(elsewhere.Writing)), backend)
	if live, err = s.liveOn(ctx, backend); err != nil || live > 0 || writing {
		return live, writing, err
	}
	for _, safe := range safes {
		for shard, err := range s.shardsOn(ctx, backend, safe, ID{}, shardPage) {
			if err != nil {
				return 0, false, err
			}
			if s.Pinned(shard.Segment) || elsewhere.Segments[shard.Segment] {
				return 0, true, nil
			}
		}
	}
	live, err = s.liveOn(ctx, backend)
	return live, false, err
}

func (s *Store) liveOn(ctx context.Context, backend ID) (live int64, err error) {
	shapes, err := s.catalog.Shapes(ctx)
	for _, shape := range shapes {
		if holdsShardOn(shape.Example, backend) {
			live += shape.Count
		}
	}
	return live, err
}

// Empty deletes the safes from a leaving backend that nothing needs, if it is
// online. The marker goes before the logs, or a recovery could take the empty
// backend for a mirror that has nothing newer. permit must fail if the backend may
// have been put back in service.
func (p *Pool) Empty(ctx context.Context, backend ID, safes []ID, permit func(context.Context) error) error {
	m := p.view().backend(backend)
	if !m.online() || !m.leaving || m.standIn != nil { // A stand-in is for its agent to empty.
		return nil
	}
	for _, safe := range safes {
		if err := blobs.DeleteAll(ctx, m.backend, blobName(safe, ""), permit); err != nil {
			return err
		}
	}
	if err := m.backend.Delete(ctx, p.markerName(backend)); err != nil {
		return err
	}
	p.update(func() { m.backend.problem = errNoMarker })
	for _, safe := range safes {
		if err := blobs.DeleteAll(ctx, m.backend.Driver, safe.String()+"/", permit); err != nil {
			return err
		}
	}
	return nil
}
