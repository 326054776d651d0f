package replica

import (
	"context"
	"slices"
)

// Preflight fails a long read at its start, while the client can still be told
// why, if one of its first segments lacks the shards. It trusts what is known
// of remote backends, and asks local ones.
func (r *Reader) Preflight(segments int) error {
	var total int64
	for _, extent := range r.unplanned {
		total += extent.Length
	}
	if total <= smallWindow {
		return nil
	}
	for _, extent := range r.unplanned[:min(len(r.unplanned), segments)] {
		segment, err := r.store.segmentOf(r.ctx, r.safe, extent)
		if err != nil {
			return err
		}
		if err := r.preflight(segment, extent); err != nil {
			return err
		}
	}
	return nil
}

// preflight reads a byte of each piece that is in doubt.
func (r *Reader) preflight(segment Segment, extent Extent) error {
	v := r.store.view()
	layout := v.byPreference(segment)[0]
	size := segment.pieceSize(layout)
	for at := extent.Offset; at < extent.Offset+extent.Length; at += size - at%size {
		shard := segment.held(layout, int(at/size))
		m := v.backend(shard.Backend)
		if v.sound(shard.Shard) && (m.Kind != kindLocal || !r.seemsMissing(m, shard)) {
			continue
		}
		if m.Kind != kindLocal && v.tolerance(segment.Layouts, v.sound) >= 0 {
			continue
		}
		w, err := r.store.readSegment(r.ctx, segment, at, 1)
		if err != nil {
			return err
		}
		r.store.buffers.Put(w.buffer)
	}
	return nil
}

// seemsMissing does not wait for a slow disk: the read itself will hedge that.
func (r *Reader) seemsMissing(m *backendView, shard HeldShard) bool {
	if slices.Contains(r.slow, m.ID) {
		return false
	}
	ctx, cancel := context.WithTimeout(r.ctx, 4*minHedge)
	defer cancel()
	err := statShard(ctx, m, shard)
	if ctx.Err() != nil {
		r.slow = append(r.slow, m.ID)
		return false
	}
	return err != nil
}
