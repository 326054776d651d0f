package replica

import (
	"context"
	"errors"
	"slices"
)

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
	for _, m := range slices.Concat(v.backends, v.strays) {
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
