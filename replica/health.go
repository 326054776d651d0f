package replica

import (
	"context"
	"math"
)

// Health counts live segments.
type Health struct {
	Healthy  int64 `json:"healthy"`
	Degraded int64 `json:"degraded"` // readable, but less safe than their policy asks
	Lost     int64 `json:"lost"`     // not readable now
}

// Add takes in another count.
func (h *Health) Add(other Health) {
	*h = Health{h.Healthy + other.Healthy, h.Degraded + other.Degraded, h.Lost + other.Lost}
}

type state string

const (
	healthy  state = "healthy"
	degraded state = "degraded"
	lost     state = "lost"
)

// classify is the one judgement of a segment, for status and repair alike.
func (v *view) classify(policy Policy, segment Segment) (_ state, tolerance int) {
	tolerance = v.tolerance(segment.Layouts, v.sound)
	if tolerance < 0 {
		return lost, tolerance
	}
	if !v.allSound(segment.Layouts) {
		return degraded, tolerance
	}
	places, _ := v.resolve(policy)
	var asked, has Code
	for _, place := range places {
		asked = Code{asked.K + place.Code.K, asked.M + place.Code.M}
	}
	for _, layout := range segment.Layouts {
		has = Code{has.K + layout.Code.K, has.M + layout.Code.M}
	}
	narrowed := has.width() < asked.width() && has.M <= asked.M
	if narrowed || tolerance < v.place(policy, (*backendView).online).tolerance {
		return degraded, tolerance
	}
	return healthy, tolerance
}

// A Survey is the state of all that is stored.
type Survey struct {
	Health
	// Tolerance is how many more domains the weakest readable segment can
	// lose. With nothing stored it is math.MaxInt.
	Tolerance  int
	LostShapes []ID
}

// Survey judges every live segment by what is known now.
func (s *Store) Survey(ctx context.Context) (Survey, error) {
	shapes, err := s.catalog.Shapes(ctx)
	survey, v := Survey{Tolerance: math.MaxInt}, s.view()
	for _, shape := range shapes {
		state, tolerance := v.classify(s.policyOf(shape.Example), shape.Example)
		survey.Tolerance = min(survey.Tolerance, max(0, tolerance))
		switch state {
		case healthy:
			survey.Healthy += shape.Count
		case degraded:
			survey.Degraded += shape.Count
		case lost:
			survey.Lost += shape.Count
			survey.LostShapes = append(survey.LostShapes, shape.Example.Shape())
		}
	}
	return survey, err
}
