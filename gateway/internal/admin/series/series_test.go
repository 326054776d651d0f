package series

import (
	"testing"
	"time"
)

func TestOldStepsFallOut(t *testing.T) {
	s, start := New(time.Minute, 3), time.Unix(6e8, 0)
	for i, seconds := range []time.Duration{0, 60, 119, 180} {
		s.Add(start.Add(seconds*time.Second), 1<<i, 1)
	}
	for i, want := range [][2]int64{{6, 2}, {0, 0}, {8, 1}} {
		if got := s.Points(start.Add(200 * time.Second))[i]; got.Values != want || !got.Start.Equal(start.Add(time.Duration(i+1)*time.Minute)) {
			t.Errorf("point %d is %v, want %v", i, got, want)
		}
	}
}
