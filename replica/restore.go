package replica

import (
	"context"
	"slices"
)

// Another member's segment cannot get a new record. But a shard that is missing
// or damaged can be put back under its own name: its root shows that it is right.

// restorable returns the shards of a foreign segment that can be put back now.
func (v *view) restorable(segment Segment) []HeldShard {
	if v.tolerance(segment.Layouts, v.sound) < 0 {
		return nil
	}
	return slices.DeleteFunc(segment.Held(), func(shard HeldShard) bool {
		m := v.backend(shard.Backend)
		return shard.Fault == faultNone || !v.ready(m) || m.leaving
	})
}

func (sp *spreader) restore(ctx context.Context, segment Segment) (restored int, _ error) {
	due := sp.store.view().restorable(segment)
	for _, layout := range segment.Layouts {
		for i, shard := range layout.Shards {
			if !slices.ContainsFunc(due, func(h HeldShard) bool { return h.Shard == shard }) {
				continue
			}
			if err := sp.restoreShard(ctx, segment, layout, i); err != nil {
				return restored, err
			}
			restored++
		}
	}
	return restored, nil
}

func (sp *spreader) restoreShard(ctx context.Context, segment Segment, layout Layout, i int) error {
	if err := sp.load(ctx, segment); err != nil {
		return err
	}
	pieces, parity, err := sp.encode(layout.Code)
	if err != nil {
		return err
	}
	defer sp.recycle(parity)
	shard := segment.held(layout, i)
	blob, err := blobOf(shard, pieces[i])
	if err != nil {
		return err
	}
	if err := sp.store.view().backend(shard.Backend).backend.putData(ctx, shard.blobName(), blob); err != nil {
		sp.fail(shard.Backend, err)
		return err
	}
	sp.store.acquit(ctx, shard)
	return nil
}
