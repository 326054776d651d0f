package journal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
)

// A kept blob is one that the log consists of now.
type kept struct {
	blob
	size int64
}

func (k kept) standsFor(run blob) bool {
	return k.last.Seq >= run.last.Seq && (k.kind == kindCheckpoint || k.kind == kindRun && k.first <= run.first)
}

// kept returns the log's blobs in the order of their last entry.
func (l *Log) kept(ctx context.Context) ([]kept, error) {
	rows, err := index.Read(ctx, l.db, l.sealer().lane, func(v index.View) ([]index.LogBlob, error) { return v.LogBlobs(ctx) })
	blobs := make([]kept, len(rows))
	for i, row := range rows {
		blobs[i].blob, _ = parseBlob(row.Name)
		blobs[i].size = row.Size
	}
	return blobs, err
}

// whole says whether the blobs lead from a checkpoint, or the beginning, to the head.
func whole(blobs []kept, head uint64) bool {
	var reached uint64
	for _, b := range blobs {
		if b.kind == kindCheckpoint {
			reached = max(reached, b.last.Seq)
		}
	}
	runs := slices.DeleteFunc(slices.Clone(blobs), func(b kept) bool { return b.kind != kindRun })
	slices.SortFunc(runs, func(a, b kept) int { return cmp.Compare(a.first, b.first) })
	for _, b := range runs {
		if b.first <= reached+1 {
			reached = max(reached, b.last.Seq)
		}
	}
	return reached >= head
}

// levelled is the outcome of level.
type levelled struct {
	copied int64
	// short is set if some blob lacks its quorum, and lost if one has no good copy.
	short, lost bool
	failures    []error
}

// level copies blobs to the targets that lack them. If deep, it also reads
// every copy, and replaces those that were tampered with.
func (l *Log) level(ctx context.Context, ls listing, blobs []kept, targets []replica.Mirror, q quorum, deep bool) levelled {
	var result levelled
	broken := map[replica.ID]bool{}
	for _, b := range blobs {
		if ctx.Err() != nil {
			result.short, result.failures = true, append(result.failures, ctx.Err())
			break
		}
		good := slices.DeleteFunc(slices.Clone(ls.blobs[b.blob]), func(h holding) bool { return h.size != b.size })
		if deep {
			good = l.verified(ctx, b.blob, good)
		}
		holders := make([]replica.ID, len(good))
		for i, h := range good {
			holders[i] = h.mirror.ID
		}
		lacking := slices.DeleteFunc(slices.Clone(targets), func(m replica.Mirror) bool { return broken[m.ID] || slices.Contains(holders, m.ID) })
		if len(lacking) > 0 {
			data, err := l.fetch(ctx, b.blob, good)
			if err != nil {
				result.short, result.lost = true, true
				continue
			}
			errs := make([]error, len(lacking))
			parallel.Each(lacking, func(i int, m replica.Mirror) { errs[i] = m.Put(ctx, l.nameOf(b.blob), backends.Blob{data}) })
			for i, m := range lacking {
				if errs[i] != nil {
					broken[m.ID], result.failures = true, append(result.failures, fmt.Errorf("copying the log: %w", errs[i]))
				} else {
					holders, result.copied = append(holders, m.ID), result.copied+1
				}
			}
		}
		result.short = result.short || !q.met(holders)
	}
	return result
}

func (l *Log) verified(ctx context.Context, b blob, holdings []holding) []holding {
	errs := make([]error, len(holdings))
	parallel.Each(holdings, func(i int, h holding) { _, errs[i] = l.fetchFrom(ctx, b, h) })
	var good []holding
	for i, h := range holdings {
		if errs[i] == nil {
			good = append(good, h)
		} else if errors.Is(errs[i], errDamaged) {
			l.logger.Warn("a log blob is damaged", "backend", h.mirror.Name, "blob", l.nameOf(b))
		}
	}
	return good
}

// Refill copies the log to a backend that is about to count as a mirror again.
func (l *Log) Refill(ctx context.Context, m replica.Mirror) error {
	return l.caring(ctx, func() error { return l.refill(ctx, m) })
}

func (l *Log) refill(ctx context.Context, m replica.Mirror) error {
	if err := l.Status().Writable(); err != nil {
		return err
	}
	blobs, err := l.kept(ctx)
	if err != nil {
		return err
	}
	result := l.level(ctx, l.list(ctx, anyBackend), blobs, []replica.Mirror{m}, quorum{}, false)
	l.shipper.behind.Store(true)
	if !result.lost || len(result.failures) > 0 {
		return errors.Join(result.failures...)
	}
	// No mirror in reach has all of it, but the index has.
	return l.checkpoint(ctx, func(b blob, data []byte) error { return m.Put(ctx, l.nameOf(b), backends.Blob{data}) }, false)
}

// remove deletes blobs from the mirrors that hold them. What stays is found again.
func (l *Log) remove(ctx context.Context, blobs map[blob][]holding) {
	byMirror := map[replica.ID][]blob{}
	var mirrors []replica.Mirror
	for b, holdings := range blobs {
		for _, h := range holdings {
			if byMirror[h.mirror.ID] == nil {
				mirrors = append(mirrors, h.mirror)
			}
			byMirror[h.mirror.ID] = append(byMirror[h.mirror.ID], b)
		}
	}
	parallel.Each(mirrors, func(_ int, m replica.Mirror) {
		for _, b := range byMirror[m.ID] {
			if m.Delete(ctx, l.nameOf(b)) != nil {
				return
			}
		}
	})
}

// levelTail gives entries that were read from the mirrors their quorum, before
// an acknowledged one comes to rest on them.
func (l *Log) levelTail(ctx context.Context) error {
	if !l.state.Unlevelled {
		return nil
	}
	for _, set := range []replica.MirrorSet{l.state.Former, l.state.mirrors} {
		if len(set.Mirrors) == 0 {
			continue
		}
		if err := l.copyHistory(ctx, quorum{sets: []replica.MirrorSet{set}, excused: l.givenUp()}); err != nil {
			return err
		}
	}
	return l.markLevelled(ctx)
}

func (l *Log) markLevelled(ctx context.Context) error {
	return l.update(ctx, func(_ *index.Tx, s *state) error {
		s.Unlevelled = false
		return nil
	})
}

var errHistoryLost = fmt.Errorf("%w: part of the log is on no mirror in reach", replica.ErrUnavailable)

func (l *Log) copyHistory(ctx context.Context, q quorum) error {
	head := l.Status().Seq
	blobs, err := l.kept(ctx)
	if err != nil {
		return err
	}
	ls := l.list(ctx, anyBackend)
	targets := slices.DeleteFunc(slices.Clone(ls.mirrors), func(m replica.Mirror) bool { return !q.has(m.ID) })
	switch result := l.level(ctx, ls, blobs, targets, q, false); {
	case ctx.Err() != nil:
		return ctx.Err()
	case result.lost || !whole(blobs, head):
		return errHistoryLost
	case result.short:
		return errors.Join(append(result.failures, fmt.Errorf("%w: the log could not be copied to enough mirrors", replica.ErrUnavailable))...)
	}
	return nil
}
