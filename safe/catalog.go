package safe

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// catalog is what package replica knows of the safes: the index to read, and
// their logs to write.
type catalog struct {
	*index.DB
	store *Store
}

func (c catalog) PinsElsewhere(ctx context.Context) (replica.Pins, error) {
	return c.store.pinsElsewhere(ctx)
}

func (c catalog) Replace(ctx context.Context, was, now replica.Segment) error {
	lanes := c.store.ownLanes()
	i := slices.IndexFunc(lanes, func(lane *Safe) bool { return lane.laneID == was.Safe })
	if i < 0 {
		return replica.ErrNoSegment
	}
	return lanes[i].commitEvenIfDeleted(ctx, func(tx *journal.Tx) (changes record.Changes, err error) {
		current, err := tx.Segment(ctx, was.ID)
		if errors.Is(err, index.ErrNone) || err == nil && (current.Condemned != 0 || !bytes.Equal(record.Encode(current.Segment), record.Encode(was))) {
			err = replica.ErrNoSegment
		}
		changes.Place(record.PlacementChange{Segment: &now})
		return changes, cmp.Or(err, c.store.checkPinned(ctx, tx, now.ID))
	})
}
