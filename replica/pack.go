package replica

import (
	"context"
	"errors"

	"github.com/p2cstore/p2cstore/internal/batch"
)

// Stages up to this size share a segment with those that arrive beside them.
const packLimit = 1 << 20

// Only what belongs to one safe and one policy may share a segment.
type packKey struct {
	safe   ID
	policy string
}

type packed struct {
	stage  *stage
	result stored
}

var errInterrupted = errors.New("the write was interrupted")

// storeStage stores a stage and releases it.
func (s *Store) storeStage(ctx context.Context, key packKey, st *stage) stored {
	defer st.release()
	item := &packed{stage: st, result: stored{err: errInterrupted}}
	if st.size > packLimit {
		s.storePack(ctx, key, []*packed{item})
		return item.result
	}
	s.packQueue(key).Do(item, func(waiting []*packed) int {
		taken, size := 0, int64(0)
		for ; taken < len(waiting) && size+waiting[taken].stage.size <= maxSegmentSize; taken++ {
			size += waiting[taken].stage.size
		}
		// One client hanging up must not fail the others.
		s.storePack(context.WithoutCancel(ctx), key, waiting[:taken])
		return taken
	})
	return item.result
}

func (s *Store) packQueue(key packKey) *batch.Queue[*packed] {
	s.packsMu.Lock()
	defer s.packsMu.Unlock()
	if s.packs[key] == nil {
		s.packs[key] = &batch.Queue[*packed]{}
	}
	return s.packs[key]
}

func (s *Store) storePack(ctx context.Context, key packKey, items []*packed) {
	segment := Segment{Safe: key.safe, ID: NewSortedID(), Policy: key.policy}
	for _, item := range items {
		item.result.extent = Extent{segment.ID, segment.Size, item.stage.size}
		segment.Size += item.stage.size
	}
	s.pins.add(segment.ID, len(items))
	err := s.putPack(ctx, &segment, items)
	if err != nil {
		s.pins.add(segment.ID, -len(items))
	}
	for _, item := range items {
		item.result.segment, item.result.err = segment, err
	}
}

func (s *Store) putPack(ctx context.Context, segment *Segment, items []*packed) error {
	policy, err := s.policyToWrite(segment.Policy)
	if err != nil {
		return err
	}
	gather := len(items) > 1 || items[0].stage.file != nil
	need := s.paritySize(policy, segment.Size) + int64(boolInt(gather))*segment.Size
	if err := s.coding.Take(ctx, need); err != nil {
		return err
	}
	defer s.coding.Give(need)

	if !gather {
		st := items[0].stage
		out := s.newSpreader(segment, st.buffer[:st.size])
		err := out.spread(ctx, policy)
		if out.tainted {
			st.buffer = nil
		}
		return err
	}
	out := s.newSpreader(segment, s.buffers.Get(segment.Size))
	for _, item := range items {
		if err := item.stage.copyTo(out.data[item.result.extent.Offset:]); err != nil {
			return err
		}
	}
	err = out.spread(ctx, policy)
	out.recycle(out.data)
	return err
}

// paritySize returns the memory that coding a segment takes beside the segment.
func (s *Store) paritySize(policy Policy, size int64) int64 {
	places, _ := s.view().resolve(policy)
	var parity int64
	for _, place := range places {
		if place.Code.K > 1 {
			parity += size * int64(place.Code.M) / int64(place.Code.K)
		}
	}
	return parity
}
