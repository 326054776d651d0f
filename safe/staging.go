package safe

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/journal"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// A long write logs its segments as it goes, this many at a time, so that no
// entry grows with the object.
const segmentsAhead = 256

var errCondemned = errors.New("the content was collected meanwhile; write it again")

// A staging is what a write has stored, or found stored, and has yet to
// commit. It is pinned until close.
type staging struct {
	safe     *Safe
	segments []replica.Segment
	contents []record.Content
	releases []func()
}

func (st *staging) close() {
	for _, release := range st.releases {
		release()
	}
}

// A stream writes ciphertext into a staging.
type stream struct {
	*replica.Writer
	ctx    context.Context
	staged *staging
}

func (st *staging) newStream(ctx context.Context, policy string, size int64) *stream {
	w := st.safe.store.replica.NewWriter(ctx, st.safe.laneID, policy, size)
	st.releases = append(st.releases, w.Close)
	return &stream{w, ctx, st}
}

func (w *stream) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	if w.staged.segments = append(w.staged.segments, w.TakeSegments()...); err == nil && len(w.staged.segments) >= segmentsAhead {
		err = w.staged.logSegments(w.ctx)
	}
	return n, err
}

func (w *stream) finish() ([]replica.Extent, error) {
	extents, err := w.Flush()
	w.staged.segments = append(w.staged.segments, w.TakeSegments()...)
	return extents, err
}

// logSegments commits the segments alone. If nothing comes to use them, they are collected.
func (st *staging) logSegments(ctx context.Context) error {
	err := st.safe.commit(ctx, func(tx *journal.Tx) (changes record.Changes, err error) {
		_, err = st.placeSegments(ctx, tx, &changes)
		return changes, err
	})
	st.segments = nil
	return err
}

// placeSegments skips those that a write which shares them has logged first.
func (st *staging) placeSegments(ctx context.Context, tx *journal.Tx, changes *record.Changes) (added map[replica.ID]bool, _ error) {
	added = map[replica.ID]bool{}
	for _, segment := range st.segments {
		if _, err := tx.Usable(ctx, segment.ID); errors.Is(err, index.ErrNone) && !added[segment.ID] {
			if err := st.safe.store.checkPinned(ctx, tx, segment.ID); err != nil {
				return nil, err
			}
			// The creator's drain cannot see, and so does not wait for, a member's writes in progress.
			if st.safe.Joined() && st.safe.store.replica.OnLeaving(segment) {
				return nil, fmt.Errorf("%w: a backend began to drain during the write; repeat it", replica.ErrUnavailable)
			}
			changes.Place(record.PlacementChange{Segment: &segment})
			added[segment.ID] = true
		} else if err != nil && !added[segment.ID] {
			return nil, err
		}
	}
	return added, nil
}

// place adds what the staged contents need. One that was deleted since it was
// pinned comes back, provided that its segments are not condemned.
func (st *staging) place(ctx context.Context, tx *journal.Tx, changes *record.Changes) error {
	usable, err := st.placeSegments(ctx, tx, changes)
	if err != nil {
		return err
	}
	for _, content := range st.contents {
		if live, err := tx.HasContent(ctx, content.ID); err != nil {
			return err
		} else if live {
			continue
		}
		if err := checkUsable(ctx, tx, content.Extents, usable); err != nil {
			return err
		}
		changes.Place(record.PlacementChange{Content: &content})
	}
	return nil
}

func checkUsable(ctx context.Context, tx *journal.Tx, extents []replica.Extent, usable map[replica.ID]bool) error {
	for _, extent := range extents {
		if usable[extent.Segment] {
			continue
		}
		ok, err := tx.Usable(ctx, extent.Segment)
		if errors.Is(err, index.ErrNone) || err == nil && !ok {
			return errCondemned
		} else if err != nil {
			return err
		}
		usable[extent.Segment] = true
	}
	return nil
}

// rewrite copies pinned ciphertext into new segments of a policy, as one stream.
func (st *staging) rewrite(ctx context.Context, extents []replica.Extent, policy string) ([]replica.Extent, error) {
	var size int64
	for _, extent := range extents {
		size += extent.Length
	}
	in := st.safe.store.replica.NewReader(ctx, st.safe.laneID, extents)
	defer in.Close()
	out := st.newStream(ctx, policy, size)
	if _, err := io.CopyBuffer(out, in, make([]byte, 256<<10)); err != nil {
		return nil, err
	}
	return out.finish()
}
