package replica

import (
	"math"
	"sync"
	"time"
)

const (
	// requestCost is the bytes that are taken to last as long as a bare request.
	requestCost = 256 << 10
	// A backend that is passed over for its slowness is still asked this often, to see if that has ended.
	retrySlowEvery = 250 * time.Millisecond
)

// speed is how long a backend's reads take, in nanoseconds a MiB.
type speed struct {
	mu sync.Mutex
	// mean follows the load, and says when a read is late. usual is a geometric
	// mean, which a few late reads do not move, and says whether the backend is slow.
	mean, usual float64
	asked       time.Time
	retrying    bool // it is passed over, and was asked all the same
}

func mebibytes(n int64) float64 { return float64(n+requestCost) / (1 << 20) }

// note takes in a read. One that was given up tells only that it would have taken longer.
func (s *speed) note(n int64, took time.Duration, finished bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	rate, weight := max(1, float64(took))/mebibytes(n), 1.0/8
	switch {
	case s.mean == 0 && finished:
		s.mean, s.usual = rate, rate
		return
	case s.mean == 0 || !finished && rate <= s.usual:
		return
	case finished && s.retrying: // Such reads are too few to wear a bad moment down.
		weight, s.retrying = 1, false
	case !finished && rate > 3*s.mean: // It was hedged, and lost in spite of its start.
		weight = 0.5
	}
	s.mean, s.usual = s.mean+(rate-s.mean)/8, s.usual*math.Pow(rate/s.usual, weight)
}

// expected returns how long a read of n bytes takes on average, and usually. Both are 0 if unknown.
func (s *speed) expected(n int64) (mean, usual time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Duration(s.mean * mebibytes(n)), time.Duration(s.usual * mebibytes(n))
}

// retryDue returns true once in retrySlowEvery.
func (s *speed) retryDue() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	due := time.Since(s.asked) >= retrySlowEvery
	if due {
		s.asked, s.retrying = time.Now(), true
	}
	return due
}
