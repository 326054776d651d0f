package journal

import (
	"cmp"
	"slices"
	"time"

	"github.com/p2cstore/p2cstore/replica"
)

// While writers queue, an entry goes only to the quorum's worth of mirrors that
// answer fastest. The others get a merged run soon after: one blob for hundreds.
const (
	busyBatch = 4 // decisions in one entry
	owedFor   = 5 * time.Second
	// The other mirrors are asked after all if the first take this many times their usual time.
	lateFactor = 4
	minLate    = 20 * time.Millisecond
)

func (s *shipper) noteLatency(id replica.ID, took time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.latency[id] += (took - s.latency[id]) / 4
}

// fastestFirst sorts mirrors in place.
func (s *shipper) fastestFirst(mirrors []replica.Mirror) {
	s.mu.Lock()
	defer s.mu.Unlock()
	slices.SortStableFunc(mirrors, func(a, b replica.Mirror) int {
		return cmp.Or(cmp.Compare(s.outstanding[a.ID], s.outstanding[b.ID]), cmp.Compare(s.latency[a.ID], s.latency[b.ID]))
	})
}

// fewest sorts mirrors, and returns how many of them make the quorum and how long to wait for those.
func (s *shipper) fewest(mirrors []replica.Mirror, q quorum) (n int, patience time.Duration) {
	s.fastestFirst(mirrors)
	s.mu.Lock()
	defer s.mu.Unlock()
	for ; n < len(mirrors) && !q.met(ids(mirrors[:n])); n++ {
		patience = max(patience, minLate, lateFactor*s.latency[mirrors[n].ID])
	}
	return n, patience
}

// Owes says whether some mirrors were passed over, and are yet to get those entries.
func (l *Log) Owes() bool { return l.shipper.owedSince.Load() != 0 }

func (l *Log) owedLongEnough() bool {
	since := l.shipper.owedSince.Load()
	return since != 0 && time.Since(time.Unix(0, since)).Abs() >= owedFor
}
