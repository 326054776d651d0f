package safe

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// One step of a move rewrites at most about this much.
const (
	moveBytes  = 64 << 20
	movePieces = 4000
)

// A destination is where a move takes contents, and how.
type destination struct {
	policy string
	pace   replica.Pace
	// mayNarrow is for a write that is not acknowledged yet. Other data never gets less safe by a move.
	mayNarrow bool
}

func contentsOf(slices []record.Slice) []replica.ID {
	var contents []replica.ID
	for _, slice := range slices {
		if len(slice.Inline) == 0 {
			contents = append(contents, slice.Content)
		}
	}
	return contents
}

// moveContents brings contents under a policy, and returns how many had to move.
func (s *Safe) moveContents(ctx context.Context, contents []replica.ID, to destination) (int64, error) {
	moved := map[replica.ID]bool{}
	err := s.move(ctx, to, func(v index.View) ([]index.ContentExtent, error) {
		pieces, err := misplacedPieces(ctx, v, contents, to.policy)
		for _, piece := range pieces {
			moved[piece.Content] = true
		}
		return pieces, err
	})
	if err != nil {
		return 0, err
	}
	return int64(len(moved)), nil
}

func misplacedPieces(ctx context.Context, v index.View, contents []replica.ID, policy string) (misplaced []index.ContentExtent, _ error) {
	for _, content := range contents {
		pieces, err := v.ContentExtents(ctx, content, 0, math.MaxInt64)
		if err != nil {
			return nil, err
		}
		for _, piece := range pieces {
			segment, err := v.Segment(ctx, piece.Extent.Segment)
			if err == nil && segment.Policy != policy {
				misplaced = append(misplaced, piece)
			} else if err != nil && !errors.Is(err, index.ErrNone) {
				return nil, err
			}
		}
	}
	return misplaced, nil
}

// move rewrites the pieces that find returns into new segments. It copies
// ciphertext, and touches no name.
func (s *Safe) move(ctx context.Context, to destination, find func(index.View) ([]index.ContentExtent, error)) error {
	s.pinning.RLock()
	pieces, err := readTogether(ctx, s, find)
	release := s.store.replica.Pin(extentsOf(pieces))
	s.pinning.RUnlock()
	defer release()
	for len(pieces) > 0 && err == nil {
		n, size := 0, int64(0)
		for ; n < min(len(pieces), movePieces) && size < moveBytes; n++ {
			size += pieces[n].Extent.Length
		}
		if to.pace != nil {
			to.pace(ctx)
		}
		err, pieces = s.moveStep(ctx, pieces[:n], to), pieces[n:]
	}
	return err
}

func extentsOf(pieces []index.ContentExtent) []replica.Extent {
	extents := make([]replica.Extent, len(pieces))
	for i, piece := range pieces {
		extents[i] = piece.Extent
	}
	return extents
}

func (s *Safe) moveStep(ctx context.Context, pieces []index.ContentExtent, to destination) error {
	staged := &staging{safe: s}
	defer staged.close()
	written, err := staged.rewrite(ctx, extentsOf(pieces), to.policy)
	if err == nil && !to.mayNarrow {
		err = s.checkNoWeaker(ctx, pieces, staged.segments)
	}
	if err == nil {
		err = s.store.replica.ReadBack(ctx, staged.segments)
	}
	if err != nil {
		return err
	}
	moved, contents := map[index.ContentExtent][]replica.Extent{}, []replica.ID{}
	var at int64
	for _, piece := range pieces {
		moved[piece], at = cutExtents(written, at, piece.Extent.Length), at+piece.Extent.Length
		contents = append(contents, piece.Content)
	}
	slices.SortFunc(contents, replica.ID.Compare)

	return s.commit(ctx, func(tx *journal.Tx) (changes record.Changes, err error) {
		usable, err := staged.placeSegments(ctx, tx, &changes)
		if err == nil {
			err = checkUsable(ctx, tx, written, usable)
		}
		for _, content := range slices.Compact(contents) {
			if err == nil {
				err = relocate(ctx, tx, content, moved, &changes)
			}
		}
		return changes, err
	})
}

func (s *Safe) checkNoWeaker(ctx context.Context, pieces []index.ContentExtent, written []replica.Segment) error {
	var old []replica.Segment
	for _, piece := range pieces {
		if len(old) == 0 || old[len(old)-1].ID != piece.Extent.Segment {
			segment, err := s.store.db.Segment(ctx, s.laneID, piece.Extent.Segment)
			if err != nil {
				return err
			}
			old = append(old, segment)
		}
	}
	return s.store.replica.CheckNoWeaker(old, written)
}

// relocate points a content at the new place of those pieces that it still
// has. One that was deleted meanwhile stays deleted.
func relocate(ctx context.Context, tx *journal.Tx, id replica.ID, moved map[index.ContentExtent][]replica.Extent, changes *record.Changes) error {
	pieces, err := tx.ContentExtents(ctx, id, 0, math.MaxInt64)
	content, changed := record.Content{ID: id}, false
	for _, piece := range pieces {
		if extents, ok := moved[piece]; ok {
			content.Extents, changed = append(content.Extents, extents...), true
		} else {
			content.Extents = append(content.Extents, piece.Extent)
		}
	}
	if changed {
		changes.Place(record.PlacementChange{Content: &content})
	}
	return err
}
