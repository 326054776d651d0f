package replica

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"
)

// A view is the pool at one moment. It never changes, so that placement and
// health are pure functions of it.
type view struct {
	generation uint64
	backends   []*backendView
	byID       map[ID]*backendView
	strays     []*backendView // attached, but with no id of their own
	// failing says why the stand-in of an offline backend does not answer for it.
	failing map[ID]error

	admitted sync.Map // names of the policies that can be written
	Tuning
	now func() time.Time
}

// A backendView is one backend in a view.
type backendView struct {
	BackendRecord
	Standing
	backend *attached // nil if it is only on record
	price   Price
	problem error
	free    int64
	penalty penalty
	standIn *StandIn // if that answers for it now
	leaving bool     // takes no new shards, and gives up those it has
}

func (v *view) add(m *backendView) {
	v.backends = append(v.backends, m)
	v.byID[m.ID] = m
}

func (v *view) settleService() {
	others := map[string]bool{}
	for _, m := range v.backends {
		if m.leaving = m.Service != inService; !m.leaving && !m.Fallback {
			others[m.domain()] = true
		}
	}
	for _, m := range v.backends {
		m.leaving = m.leaving || m.Fallback && len(others) >= 2
	}
}

// backend never returns nil: an id that nothing is known of is offline for good.
func (v *view) backend(id ID) *backendView {
	if m := v.byID[id]; m != nil {
		return m
	}
	return &backendView{BackendRecord: BackendRecord{ID: id, Name: id.String()}, problem: errNotConfigured, leaving: true}
}

// named prefers a configured backend to one that is only on record.
func (v *view) named(name string) (*backendView, error) {
	var found *backendView
	var names []string
	for _, m := range slices.Concat(v.backends, v.strays) {
		if strings.EqualFold(m.Name, name) && (found == nil || found.backend == nil && m.Service != Drained) {
			found = m
		}
		if m.backend != nil || m.Service != Drained {
			names = append(names, m.Name)
		}
	}
	if found == nil {
		return nil, fmt.Errorf("%w: %q (there are: %q)", ErrNoBackend, name, names)
	}
	return found, nil
}

// awaited says whether a backend is online, or may still be expected back.
func (v *view) awaited(m *backendView) bool {
	return m.online() || !m.OfflineSince.IsZero() && v.now().Sub(m.OfflineSince) < v.OfflineGrace
}

// ready says whether a backend is online, and not resting after a put that hung or found it full.
func (v *view) ready(m *backendView) bool { return m.online() && !v.now().Before(m.penalty.restUntil) }

func (m *backendView) online() bool { return m.problem == nil }

// domain tells named domains from the backends that are their own.
func (m *backendView) domain() string {
	named := m.Domain
	if m.standIn != nil {
		named = m.standIn.Domain
	}
	if named != "" {
		return "domain " + strings.ToLower(named)
	}
	return string(m.ID[:])
}

func (m *backendView) matches(on string) bool {
	is := func(label string) bool { return strings.EqualFold(label, on) }
	return is(anyBackend) || is(m.Name) || is(m.Kind) || slices.ContainsFunc(m.Tags, is)
}
