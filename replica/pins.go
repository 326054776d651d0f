package replica

import "sync"

// pins are the segments that reads and writes in progress depend on, and the
// shards that are being written for them, which no catalog knows yet.
type pins struct {
	mu       sync.Mutex
	segments map[ID]*pinned
	writing  map[ID]ID // shard name to backend
}

type pinned struct {
	count   int
	writing []ID
}

// Pin keeps the segments of some extents from collection until release is called.
func (s *Store) Pin(extents []Extent) (release func()) {
	for _, extent := range extents {
		s.pins.add(extent.Segment, 1)
	}
	return sync.OnceFunc(func() {
		for _, extent := range extents {
			s.pins.add(extent.Segment, -1)
		}
	})
}

// Pinned says whether a read or write in progress depends on a segment.
func (s *Store) Pinned(segment ID) bool {
	s.pins.mu.Lock()
	defer s.pins.mu.Unlock()
	return s.pins.segments[segment] != nil
}

func (p *pins) add(segment ID, n int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.segments == nil {
		p.segments, p.writing = map[ID]*pinned{}, map[ID]ID{}
	}
	pin := p.segments[segment]
	if pin == nil {
		pin = &pinned{}
		p.segments[segment] = pin
	}
	if pin.count += n; pin.count == 0 {
		for _, name := range pin.writing {
			delete(p.writing, name)
		}
		delete(p.segments, segment)
	}
}

// announce protects a shard of a pinned segment for as long as the pin lasts.
func (p *pins) announce(shard HeldShard) {
	p.mu.Lock()
	defer p.mu.Unlock()
	pin := p.segments[shard.Segment]
	pin.writing = append(pin.writing, shard.Name)
	p.writing[shard.Name] = shard.Backend
}

func (p *pins) announced(name ID) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	_, ok := p.writing[name]
	return ok
}

func (p *pins) writingTo(backend ID) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, id := range p.writing {
		if id == backend {
			return true
		}
	}
	return false
}
