// Package series sums two counts over the last steps of time, for a chart.
package series

import "time"

// A Point is one step.
type Point struct {
	Start  time.Time `json:"start"`
	Values [2]int64  `json:"values"`
}

// A Series is not safe for concurrent use.
type Series struct {
	step time.Duration
	ring []Point
}

// New returns a series that remembers some steps.
func New(step time.Duration, steps int) *Series { return &Series{step, make([]Point, steps)} }

func (s *Series) at(t time.Time) *Point {
	start := t.UTC().Truncate(s.step)
	point := &s.ring[uint64(start.UnixNano()/int64(s.step))%uint64(len(s.ring))]
	if !point.Start.Equal(start) {
		*point = Point{Start: start}
	}
	return point
}

// Add counts in the step that now lies in.
func (s *Series) Add(now time.Time, first, second int64) {
	point := s.at(now)
	point.Values[0] += first
	point.Values[1] += second
}

// Points returns every step up to now, the oldest first.
func (s *Series) Points(now time.Time) []Point {
	points := make([]Point, len(s.ring))
	for i := range points {
		points[i] = *s.at(now.Add(-time.Duration(len(points)-1-i) * s.step))
	}
	return points
}
