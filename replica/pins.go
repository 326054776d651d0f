package replica

import (
	"maps"
	"sync"
)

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
	void    bool
}

// Pins are what one process, or several, had pinned at some moment.
type Pins struct {
	Segments map[ID]bool `cbor:"1,keyasint,omitempty"`
	Writing  map[ID]ID   `cbor:"2,keyasint,omitempty"` // shard name to backend
}

// Add takes in another process's.
func (p *Pins) Add(other Pins) {
	if p.Segments == nil {
		p.Segments, p.Writing = map[ID]bool{}, map[ID]ID{}
	}
	maps.Copy(p.Segments, other.Segments)
	maps.Copy(p.Writing, other.Writing)
}

// Pins returns this store's.
func (s *Store) Pins() Pins {
	s.pins.mu.Lock()
	defer s.pins.mu.Unlock()
	pins := Pins{map[ID]bool{}, maps.Clone(s.pins.writing)}
	for segment := range s.pins.segments {
		pins.Segments[segment] = true
	}
	return pins
}

// VoidPins marks the present pins as ones that other processes may have overlooked.
func (s *Store) VoidPins() {
	s.pins.mu.Lock()
	defer s.pins.mu.Unlock()
	for _, pin := range s.pins.segments {
		pin.void = true
	}
}

// Voided says whether shards that were written under a segment's pin may have been collected.
func (s *Store) Voided(segment ID) bool {
	s.pins.mu.Lock()
	defer s.pins.mu.Unlock()
	pin := s.pins.segments[segment]
	return pin != nil && pin.void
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
