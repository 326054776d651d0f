package replica

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/pos"
)

// repairSegment takes one step for a segment, and returns how many shards it rebuilt or
// whether it coded the segment anew. The old shards stay where they are, as
// orphans, so a crash at any point loses nothing.
func (s *Store) repairSegment(ctx context.Context, segment Segment, urgent bool) (rebuilt int, recoded bool, err error) {
	s.pins.add(segment.ID, 1)
	defer s.pins.add(segment.ID, -1)
	// A segment, the k shards that it is read from, and its parity.
	need := 2*segment.Size + s.paritySize(s.policyOf(segment), segment.Size)
	if err := s.mending.Take(ctx, need); err != nil {
		return 0, false, err
	}
	defer s.mending.Give(need)

	mended := segment
	sp := s.newSpreader(&mended, nil)
	defer func() { sp.recycle(sp.data) }()
	if segment.Foreign {
		rebuilt, err = sp.restore(ctx, segment)
		return rebuilt, false, err
	}
	for { // Each round that fails rules out a backend.
		v := s.view()
		cure, ok := v.prescribe(s.policyOf(segment), segment, func(m *backendView) bool { return sp.usable(m) && v.ready(m) }, urgent)
		if !ok {
			return 0, false, err
		}
		failedBefore := len(sp.failed)
		if cure.recode {
			err = sp.recode(ctx, segment, cure.layouts)
		} else {
			rebuilt, err = sp.rebuild(ctx, segment, cure.layouts)
		}
		if err == nil {
			mended.Layouts = cure.layouts
			return rebuilt, cure.recode, s.catalog.Replace(ctx, segment, mended)
		}
		if len(sp.failed) == failedBefore || ctx.Err() != nil {
			return 0, false, err
		}
	}
}

func (sp *spreader) load(ctx context.Context, segment Segment) (err error) {
	if sp.data == nil {
		sp.data, err = sp.store.loadSegment(ctx, segment)
	}
	return err
}

func unwritten(s Shard) bool { return s.Name == ID{} }

// recode writes the layouts that are new. All that the segment will rely on is
// read back before the old ones are given up.
func (sp *spreader) recode(ctx context.Context, segment Segment, layouts []Layout) error {
	var fresh []Layout
	for _, layout := range layouts {
		if unwritten(layout.Shards[0]) {
			sp.store.view().dataFirst(layout)
			fresh = append(fresh, layout)
		}
	}
	if len(fresh) > 0 {
		if err := sp.load(ctx, segment); err != nil {
			return err
		}
	}
	planned := sp.store.view().tolerance(layouts, everyShard)
	err := sp.putLayouts(ctx, fresh)
	if err == nil && sp.store.view().tolerance(layouts, everyShard) < planned {
		err = errNoSpare
	}
	if err == nil {
		err = sp.readBack(ctx, Segment{Safe: segment.Safe, ID: segment.ID, Size: segment.Size, Layouts: layouts}.Held())
	}
	if err != nil {
		sp.withdraw(ctx, fresh)
	}
	return err
}

// ReadBack checks new segments that are to take the place of others.
func (s *Store) ReadBack(ctx context.Context, segments []Segment) error {
	for _, segment := range segments {
		if err := s.newSpreader(&segment, nil).readBack(ctx, segment.Held()); err != nil {
			return err
		}
	}
	return nil
}

// readBack checks shards that a segment is about to rely on.
func (sp *spreader) readBack(ctx context.Context, shards []HeldShard) error {
	errs := make([]error, len(shards))
	parallel.Each(shards, func(i int, shard HeldShard) {
		if errs[i] = sp.store.scrubShard(ctx, sp.store.view().backend(shard.Backend), shard); errs[i] == nil {
			return
		}
		if sp.store.pins.announced(shard.Name) {
			sp.fail(shard.Backend, errs[i])
		} else {
			sp.store.blame(ctx, faultOf(errs[i]), shard)
		}
	})
	return errors.Join(errs...)
}

// rebuild writes single shards again. Each must match its signed root.
func (sp *spreader) rebuild(ctx context.Context, segment Segment, layouts []Layout) (rebuilt int, err error) {
	for l, layout := range layouts {
		var due []int
		for i, shard := range layout.Shards {
			if unwritten(shard) {
				due = append(due, i)
			}
		}
		if err := sp.rebuildLayout(ctx, segment, segment.Layouts[l], layout, due); err != nil {
			return 0, err
		}
		rebuilt += len(due)
	}
	return rebuilt, nil
}

func (sp *spreader) rebuildLayout(ctx context.Context, segment Segment, was, layout Layout, due []int) error {
	pieces := sp.fetchMoving(ctx, segment, was, due)
	for _, piece := range pieces {
		defer sp.recycle(piece)
	}
	if slices.ContainsFunc(due, func(i int) bool { return pieces[i] == nil }) {
		if err := sp.load(ctx, segment); err != nil {
			return err
		}
		coded, parity, err := sp.encode(layout.Code)
		if err != nil {
			return err
		}
		defer sp.recycle(parity)
		pieces = coded
	}
	errs := make([]error, len(due))
	parallel.Each(due, func(n, i int) {
		var blob backends.Blob
		if blob, errs[n] = blobOf(segment.held(layout, i), pieces[i]); errs[n] == nil {
			errs[n] = sp.put(ctx, layout, i, blob)
		}
		// A good copy is given up only for one that was read back.
		if errs[n] == nil && sp.store.view().sound(was.Shards[i]) {
			errs[n] = sp.readBack(ctx, []HeldShard{segment.held(layout, i)})
		}
	})
	return errors.Join(errs...)
}

// blobOf returns a rebuilt shard as it is stored, provided that it matches its root.
func blobOf(shard HeldShard, piece []byte) (backends.Blob, error) {
	root, trailer := pos.Build(piece)
	if root != shard.Root {
		return nil, fmt.Errorf("rebuilding a shard of segment %v: %w", shard.Segment, errWrongBytes)
	}
	return backends.Blob{piece, trailer}, nil
}

// fetchMoving reads the due shards themselves if they are only being moved.
func (sp *spreader) fetchMoving(ctx context.Context, segment Segment, was Layout, due []int) [][]byte {
	v, pieces := sp.store.view(), make([][]byte, len(was.Shards))
	if slices.ContainsFunc(due, func(i int) bool { return !v.sound(was.Shards[i]) || v.backend(was.Shards[i].Backend).distrusted() }) {
		return pieces
	}
	parallel.Each(due, func(_, i int) {
		shard := segment.held(was, i)
		pieces[i], _ = sp.store.readShard(ctx, v.backend(shard.Backend), shard, 0, shard.Size) // On failure it is rebuilt.
	})
	return pieces
}
