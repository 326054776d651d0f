package replica

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/p2cstore/p2cstore/internal/parallel"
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
	if narrowed || tolerance < v.place(policy, (*member).online).tolerance {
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

// BackendStatus describes one backend.
type BackendStatus struct {
	Name        string   `json:"name"`
	ID          string   `json:"id"`
	Kind        string   `json:"kind"`
	Location    string   `json:"location"`
	Domain      string   `json:"domain"`
	Tags        []string `json:"tags"`
	Online      bool     `json:"online"`
	Problem     string   `json:"problem"`
	Configured  bool     `json:"configured"`
	StandIn     string   `json:"stand_in"` // where a repair agent's copy answers for it, if one does
	Draining    bool     `json:"draining"`
	Drained     bool     `json:"drained"`
	UsedBytes   int64    `json:"used_bytes"`
	FreeBytes   *int64   `json:"free_bytes"` // nil if unknown
	Reputation  float64  `json:"reputation"` // 0 to 1
	Audits      Audits   `json:"audits"`
	MonthlyCost float64  `json:"monthly_cost"` // of storing UsedBytes
	// These count from the gateway's start.
	BytesWritten int64 `json:"bytes_written"`
	BytesRead    int64 `json:"bytes_read"`
	FailedCalls  int64 `json:"failed_calls"`
}

// Backends describes all backends, but for those drained and no longer configured.
func (s *Store) Backends(ctx context.Context) ([]BackendStatus, error) {
	v, all := s.view(), []BackendStatus{}
	for _, m := range slices.Concat(v.members, v.strays) {
		if m.Service == Drained && (m.backend == nil || m.Fallback) {
			continue
		}
		status := BackendStatus{
			Name: m.Name, Kind: m.Kind, Location: m.Location, Domain: m.Domain, Tags: append([]string{}, m.Tags...),
			Online: m.online(), Configured: m.backend != nil, Drained: m.Service == Drained, Reputation: 1 - m.Distrust,
			Audits: m.Audits,
		}
		if m.backend != nil {
			t := m.backend.traffic
			status.BytesWritten, status.BytesRead, status.FailedCalls = t.written.Load(), t.read.Load(), t.failures.Load()
		}
		if m.standIn != nil {
			status.StandIn = m.standIn.Location
		}
		if m.ID != (ID{}) {
			status.ID = m.ID.String()
		}
		switch {
		case status.Drained:
			status.Problem = "it was drained: remove it from the configuration, or run `backend reset` to use it again"
		case errors.Is(m.problem, errNoMarker) && m.backend.IfMissing != "":
			status.Problem = m.backend.IfMissing
		case !m.online():
			if status.Problem = m.problem.Error(); v.failing[m.ID] != nil {
				status.Problem += "; so is its stand-in: " + v.failing[m.ID].Error()
			}
		}
		if free := m.free; free >= 0 {
			status.FreeBytes = &free
		}
		if v.byID[m.ID] == m && !status.Drained {
			var err error
			if _, status.UsedBytes, err = s.catalog.Usage(ctx, m.ID); err != nil {
				return nil, err
			}
		}
		status.MonthlyCost = m.price.StorageTBMonth * float64(status.UsedBytes) / terabyte
		status.Draining = m.leaving && !status.Drained
		all = append(all, status)
	}
	return all, nil
}

// A SegmentReport shows where a segment lies.
type SegmentReport struct {
	ID        string         `json:"id"`
	Size      int64          `json:"size"`
	State     string         `json:"state"` // healthy, degraded or lost
	Tolerance int            `json:"tolerance"`
	Layouts   []LayoutReport `json:"layouts"`
}

// A LayoutReport is one layout of a SegmentReport.
type LayoutReport struct {
	Code   string        `json:"code"`
	Shards []ShardReport `json:"shards"`
}

// A ShardReport is one shard of a LayoutReport.
type ShardReport struct {
	Backend string `json:"backend"`
	Blob    string `json:"blob"`
	State   string `json:"state"` // ok, offline, missing or damaged
	Size    int64  `json:"size"`
}

// Locate asks each backend whether it has its shard of a pinned segment.
func (s *Store) Locate(ctx context.Context, safe ID, extent Extent) (SegmentReport, error) {
	segment, err := s.segmentOf(ctx, safe, extent)
	if err != nil {
		return SegmentReport{}, err
	}
	report := SegmentReport{ID: segment.ID.String(), Size: segment.Size}
	for _, layout := range segment.Layouts {
		shards := make([]ShardReport, len(layout.Shards))
		parallel.Each(layout.Shards, func(i int, _ Shard) {
			shard := segment.held(layout, i)
			m := s.view().member(shard.Backend)
			err := statShard(ctx, m, shard)
			if fault := faultOf(err); fault != faultNone {
				s.blame(ctx, fault, shard)
				layout.Shards[i].Fault = fault
			}
			shards[i] = ShardReport{m.Name, shard.blobName(), shardState(layout.Shards[i].Fault, err), shard.BlobSize()}
		})
		report.Layouts = append(report.Layouts, LayoutReport{layout.Code.String(), shards})
	}
	state, tolerance := s.view().classify(s.policyOf(segment), segment)
	report.State, report.Tolerance = string(state), max(0, tolerance)
	return report, ctx.Err()
}

func shardState(fault Fault, err error) string {
	switch {
	case fault == faultMissing:
		return "missing"
	case fault == faultDamaged:
		return "damaged"
	case err != nil:
		return "offline"
	}
	return "ok"
}

// Whole says whether every shard is where it should be.
func (r SegmentReport) Whole() bool {
	return !slices.ContainsFunc(r.Layouts, func(layout LayoutReport) bool {
		return slices.ContainsFunc(layout.Shards, func(shard ShardReport) bool { return shard.State != shardState(faultNone, nil) })
	})
}
