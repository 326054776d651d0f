package journal

import (
	"cmp"
	"context"
	"slices"

	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

// A snapshot is the index at one entry of the log.
type snapshot struct {
	sealer  sealer
	state   state
	view    index.View
	release func()
	also    record.Changes // placement that is written behind the index's
}

// snapshot is for the one writer to call.
func (l *Log) snapshot(ctx context.Context) (snapshot, error) {
	sealer, ring := *l.sealer(), l.sealer().keys()
	sealer.keys = func() *seal.Keyring { return ring } // One key for all its parts.
	view, release, err := l.db.Snapshot(ctx, l.sealer().lane)
	return snapshot{sealer: sealer, state: l.state, view: view.In(l.lane()), release: release}, err
}

// checkpoint writes the whole state through put while writes go on. If adopt
// is set, it then stands for the entries before it.
func (l *Log) checkpoint(ctx context.Context, put func(blob, []byte) error, adopt bool) error {
	var snap snapshot
	err := l.locked(ctx, func() (err error) {
		snap, err = l.snapshot(ctx)
		return err
	})
	if err != nil {
		return err
	}
	defer snap.release()
	written, err := snap.write(ctx, put)
	if err != nil || !adopt {
		return err
	}
	return l.locked(ctx, func() error { return l.adoptCheckpoint(ctx, snap, written) })
}

// write puts the parts, and then the checkpoint that names them.
func (s snapshot) write(ctx context.Context, put func(blob, []byte) error) ([]index.LogBlob, error) {
	var written []index.LogBlob
	var parts []string
	emit := func(h header, changes record.Changes) error {
		h.At, h.Prev, h.Clock = s.state.Head, s.state.Hash, s.state.Clock
		e, err := s.sealer.seal(h, changes)
		if err != nil {
			return err
		}
		b := newBlob(h.Kind, 1, h.At, e.raw)
		if h.Kind == kindPart {
			b.first = uint64(len(parts) + 1)
		}
		written, parts = append(written, b.indexed(len(e.raw))), append(parts, b.name())
		return cmp.Or(ctx.Err(), put(b, e.raw))
	}

	var changes record.Changes
	size := 0
	grow := func(by int) error {
		if size += by; size < blobTarget {
			return nil
		}
		full := changes
		changes, size = record.Changes{}, 0
		return emit(header{Kind: kindPart}, full)
	}
	err := s.view.Dump(ctx,
		func(c record.PlacementChange) error {
			changes.Place(c)
			return grow(len(record.Encode(c)))
		},
		func(c record.NameChange) error {
			changes.Name(c)
			return grow(len(record.Encode(c)))
		})
	if changes.Append(s.also); err == nil && changes.Len() > 0 {
		err = emit(header{Kind: kindPart}, changes)
	}
	if err == nil {
		err = emit(header{Kind: kindCheckpoint, Epochs: s.state.epochs, Abandoned: s.state.Abandoned, Parts: slices.Clone(parts), Lost: s.state.Lost}, record.Changes{})
	}
	return written, err
}

// adoptCheckpoint lets go of the blobs that a written checkpoint stands for.
// The next reconciliation deletes them.
func (l *Log) adoptCheckpoint(ctx context.Context, snap snapshot, written []index.LogBlob) error {
	old, err := l.kept(ctx)
	if err != nil {
		return err
	}
	l.shipper.behind.Store(true)
	return l.update(ctx, func(tx *index.Tx, s *state) error {
		old = slices.DeleteFunc(old, func(b kept) bool { return b.last.Seq > snap.state.Head.Seq })
		s.Logged, s.Dead = s.Logged-snap.state.Dead, s.Dead-snap.state.Dead
		s.BaseKey = snap.sealer.keys().Write
		// Whoever has taken over the care may have deleted it, as left from a failure.
		return cmp.Or(l.careLock.Check(ctx), replaceBlobs(ctx, tx, old, written...))
	})
}

func replaceBlobs(ctx context.Context, tx *index.Tx, old []kept, written ...index.LogBlob) error {
	for _, b := range old {
		if err := tx.DropLogBlob(ctx, b.name()); err != nil {
			return err
		}
	}
	for _, b := range written {
		if err := tx.AddLogBlob(ctx, b); err != nil {
			return err
		}
	}
	return nil
}
