package safe

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
)

// Status is how a store stands.
type Status struct {
	Segments replica.Health          `json:"segments"`
	Backends []replica.BackendStatus `json:"backends"`
	Policies []replica.Plan          `json:"policies"`
	Safes    int                     `json:"safes"`
	// Tolerance is how many more domains may fail with all that is stored still there.
	Tolerance int `json:"tolerance"`
	// LostObjects are up to 1,000 that cannot be read now, as SAFE/NAME.
	LostObjects []string `json:"lost_objects"`
	Gateways    int      `json:"gateways"` // that share the index
	// RepairedSegments counts the segments that this gateway has repaired since it started.
	RepairedSegments int64 `json:"repaired_segments"`
	// Found is false while no log of this owner has been seen or started.
	Found    bool     `json:"found"`
	ReadOnly string   `json:"read_only"` // why, if it is
	Problems []string `json:"problems"`
	// Notices are worth knowing, and no fault of this store: see SyncReport.Ignored.
	Notices []string `json:"notices"`
}

// Degraded says whether anything needs attention.
func (s Status) Degraded() bool {
	return s.Segments.Degraded+s.Segments.Lost > 0 || s.ReadOnly != "" || len(s.Problems) > 0 ||
		slices.ContainsFunc(s.Backends, func(b replica.BackendStatus) bool { return !b.Online && !b.Drained }) ||
		slices.ContainsFunc(s.Policies, func(p replica.Plan) bool { return !p.Writable })
}

// Status probes the backends and judges everything by what is then known. It
// does not look for missing shards; Audit does.
func (s *Store) Status(ctx context.Context) (Status, error) {
	for _, store := range append([]*Store{s}, s.activeGuests()...) {
		store.replica.Probe(ctx)
	}
	return s.KnownStatus(ctx)
}

// KnownStatus is Status by what is known already. It asks no backend.
func (s *Store) KnownStatus(ctx context.Context) (Status, error) {
	survey, err := s.replica.Survey(ctx)
	if err != nil {
		return Status{}, err
	}
	status := Status{Segments: survey.Health, Safes: len(s.Safes()), Tolerance: survey.Tolerance, RepairedSegments: s.replica.RepairedSegments(), Notices: []string{}}
	status.Found = s.host != nil || s.state.log.Status().Seq > 0
	for _, g := range s.groups() {
		for _, ignored := range g.report.Load().Ignored {
			status.Notices = append(status.Notices, "safe "+g.own.title()+": ignored: "+ignored)
		}
	}
	status.ReadOnly, status.Problems = s.logProblems()
	s.addFleet(&status)
	planned := 0
	for _, policy := range s.tuned().names {
		plan := s.replica.Explain(policy, 0)
		status.Policies, planned = append(status.Policies, plan), max(planned, plan.Tolerance)
	}
	if survey.Health == (replica.Health{}) {
		status.Tolerance = planned
	}
	for _, safe := range s.ownLogs() {
		status.Tolerance = min(status.Tolerance, s.replica.MirrorTolerance(safe.log.Status().Mirrors))
	}
	if status.Backends, err = s.replica.Backends(ctx); err != nil {
		return Status{}, err
	}
	for _, b := range status.Backends {
		if b.StandIn != "" && s.host == nil {
			status.Notices = append(status.Notices, fmt.Sprintf("backend %q is gone, and a repair agent's stand-in answers for it, which takes no new shards; "+
				"add a backend, then run `backend drain`", b.Name))
		}
	}
	if status.LostObjects, err = s.lostObjects(ctx, survey.LostShapes); err != nil {
		return Status{}, err
	}
	err = s.addGuests(ctx, &status)
	return status, err
}

func (s *Store) logProblems() (readOnly string, problems []string) {
	problems = []string{}
	for _, safe := range s.ownLogs() {
		status := safe.log.Status()
		if readOnly == "" && status.ReadOnly != "" {
			if readOnly = status.ReadOnly; safe != s.state {
				readOnly = "safe " + safe.title() + ": " + readOnly
			}
		}
		for _, problem := range status.Problems {
			problems = append(problems, "safe "+safe.title()+": "+problem)
		}
	}
	for _, g := range s.groups() {
		for _, problem := range slices.Concat(g.report.Load().Problems, troubles(&g.upkeepTrouble), troubles(&g.agentTrouble)) {
			problems = append(problems, "safe "+g.own.title()+": "+problem)
		}
	}
	return readOnly, problems
}

func troubles(last *atomic.Pointer[error]) []string {
	if err := last.Load(); err != nil && *err != nil {
		return []string{(*err).Error()}
	}
	return nil
}

func (s *Store) lostObjects(ctx context.Context, shapes []replica.ID) ([]string, error) {
	titles, lost := map[replica.ID]string{}, map[string]bool{}
	for _, safe := range s.allLanes() {
		titles[safe.laneID] = safe.title()
	}
	for _, shape := range shapes {
		for after := (replica.Segment{}); len(lost) < maxPage; {
			page, err := s.db.SegmentsOfShape(ctx, shape, after, maxPage)
			if err != nil {
				return nil, err
			}
			if len(page) == 0 {
				break
			}
			for _, after = range page {
				names, err := index.Read(ctx, s.db, after.Safe, func(v index.View) ([]string, error) {
					return v.NamesIn(ctx, after.ID, maxPage-len(lost))
				})
				if err != nil {
					return nil, err
				}
				for _, name := range names {
					lost[titles[after.Safe]+"/"+name] = true
				}
			}
		}
	}
	return append([]string{}, slices.Sorted(maps.Keys(lost))...), nil
}
