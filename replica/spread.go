package replica

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/pos"
)

// A spreader codes one pinned segment and puts its shards.
type spreader struct {
	store   *Store
	segment *Segment
	data    []byte

	mu     sync.Mutex
	failed map[ID]error // backends not to try again for this segment
	// tainted is set once a put has failed. That call may still be reading,
	// so no buffer of this segment may be used for another.
	tainted bool
}

func (s *Store) newSpreader(segment *Segment, data []byte) *spreader {
	return &spreader{store: s, segment: segment, data: data, failed: map[ID]error{}}
}

func (sp *spreader) usable(m *backendView) bool {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	return m.online() && sp.failed[m.ID] == nil
}

func (sp *spreader) recycle(buffer []byte) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	if !sp.tainted {
		sp.store.buffers.Put(buffer)
	}
}

func (s *Store) placeOrRefuse(ctx context.Context, policy Policy, usable func(*backendView) bool, causes []error) (*view, placement, error) {
	v := s.view()
	p := v.place(policy, func(m *backendView) bool { return usable(m) && v.ready(m) })
	if !p.writable() {
		p = v.place(policy, usable)
	}
	if !p.writable() {
		s.Revive(ctx)
		v = s.view()
		p = v.place(policy, usable)
	}
	if !p.writable() {
		return v, p, v.refusal(policy, p, usable, causes)
	}
	return v, p, nil
}

// spread stores the segment as widely as the backends allow. Each round that
// fails rules out a backend, so it ends.
func (sp *spreader) spread(ctx context.Context, policy Policy) error {
	for {
		v, p, err := sp.store.placeOrRefuse(ctx, policy, sp.usable, slices.Collect(maps.Values(sp.failed)))
		if err != nil {
			return err
		}
		for _, layout := range p.layouts {
			v.dataFirst(layout)
		}
		err = sp.putLayouts(ctx, p.layouts)
		// A spare may have been in a domain that had shards already.
		if err == nil && (len(sp.failed) == 0 || sp.store.view().tolerance(p.layouts, everyShard) >= p.minTolerance) {
			sp.segment.Layouts = p.layouts
			return nil
		}
		sp.withdraw(ctx, p.layouts)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err != nil && !errors.Is(err, errNoSpare) {
			return err
		}
	}
}

var errNoSpare = errors.New("a shard could not be stored, and no backend is spare")

// putLayouts codes and puts new layouts side by side, and fills in their shards.
func (sp *spreader) putLayouts(ctx context.Context, layouts []Layout) error {
	type job struct {
		layout Layout
		index  int
		piece  []byte
	}
	var jobs []job
	for _, layout := range layouts {
		pieces, parity, err := sp.encode(layout.Code)
		if err != nil {
			return err
		}
		defer sp.recycle(parity)
		for i, piece := range pieces {
			jobs = append(jobs, job{layout, i, piece})
		}
	}
	blobs := make([]backends.Blob, len(jobs))
	errs := make([]error, len(jobs))
	parallel.Each(jobs, func(i int, j job) {
		root, trailer := pos.Build(j.piece)
		j.layout.Shards[j.index].Root, blobs[i] = root, backends.Blob{j.piece, trailer}
		errs[i] = sp.put(ctx, j.layout, j.index, blobs[i])
	})
	for i, j := range jobs {
		for errs[i] != nil {
			spare := sp.store.view().spare(layouts, j.layout, j.index, sp.store.policyOf(*sp.segment).among(sp.usable))
			if spare == nil || ctx.Err() != nil {
				return errors.Join(errNoSpare, errs[i])
			}
			j.layout.Shards[j.index].Backend = spare.ID
			errs[i] = sp.put(ctx, j.layout, j.index, blobs[i])
		}
	}
	return nil
}

func (sp *spreader) encode(code Code) (pieces [][]byte, parity []byte, err error) {
	if code.K == 1 { // Its parity is plain copies.
		return slices.Repeat([][]byte{sp.data}, code.width()), nil, nil
	}
	data := sp.data
	sp.mu.Lock()
	if sp.tainted {
		data = append(sp.store.buffers.Get(int64(len(data)))[:0], data...) // Coding writes the padding.
	}
	sp.mu.Unlock()
	parity = sp.store.buffers.Get(sp.segment.pieceSize(Layout{Code: code}) * int64(code.M))
	pieces, err = sp.store.codecs.Encode(data, parity, code.K, code.M)
	return pieces, parity, err
}

// put stores shard i of a layout under a new name.
func (sp *spreader) put(ctx context.Context, layout Layout, i int, blob backends.Blob) error {
	layout.Shards[i].Name, layout.Shards[i].Fault = sp.store.folders.newName(), faultNone
	shard := sp.segment.held(layout, i)
	// Announce first: a drain that starts later waits for this shard.
	sp.store.pins.announce(shard)
	m := sp.store.view().backend(shard.Backend)
	err := fmt.Errorf("backend %q takes no more shards", m.Name)
	if m.backend != nil && !m.leaving && m.standIn == nil {
		err = m.backend.putData(ctx, shard.blobName(), blob)
	}
	if err != nil {
		sp.fail(shard.Backend, err)
	}
	return err
}

func (sp *spreader) fail(backend ID, err error) {
	sp.mu.Lock()
	defer sp.mu.Unlock()
	sp.failed[backend], sp.tainted = err, true
}

// withdraw deletes shards that nothing has named. Any it misses are orphans.
func (sp *spreader) withdraw(ctx context.Context, layouts []Layout) {
	attempt := *sp.segment
	attempt.Layouts = layouts
	parallel.Each(attempt.Held(), func(_ int, shard HeldShard) {
		if m := sp.store.view().backend(shard.Backend); sp.usable(m) {
			_ = m.backend.Delete(ctx, shard.blobName())
		}
	})
}
