package replica

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

var (
	errNotProbed     = errors.New("it has not answered yet")
	errNotConfigured = errors.New("it is not in the configuration; add it again, or give it up with `backend drain`")
)

// A BackendRecord is what the owner's log keeps of a backend.
type BackendRecord struct {
	ID       ID       `cbor:"1,keyasint"`
	Name     string   `cbor:"2,keyasint"`
	Kind     string   `cbor:"3,keyasint"`
	Location string   `cbor:"4,keyasint"`
	Domain   string   `cbor:"5,keyasint,omitempty"`
	Tags     []string `cbor:"6,keyasint,omitempty"`
	Fallback bool     `cbor:"7,keyasint,omitempty"`
	Service  Service  `cbor:"8,keyasint,omitempty"`
}

// Service says whether a backend takes new shards.
type Service int

// The stages of leaving.
const (
	inService Service = iota
	draining
	Drained
)

// A Standing is what this index has seen of a backend. It is not logged.
type Standing struct {
	Distrust     float64   // 0 to 1, from failed checks
	OfflineSince time.Time // zero while online
	AuditMonth   int       // months since year 0
	AuditBytes   int64     // read by audits in that month
	GivenUp      bool      // the user has drained it, which the log may not say yet
	Scrubbed     [2]ID     // the safe and the shard that the scrub has reached
	Audits       Audits
	Bandwidth    Bandwidth `cbor:"Link"`
}

// Audits sum up the checks of a backend.
type Audits struct {
	Passed int64     `json:"passed"` // leaves or whole shards
	Failed int64     `json:"failed"` // shards, also those that a read or a sweep found bad
	Last   time.Time `json:"last,omitzero"`
}

// A Pool is an owner's backends and what is known of them.
type Pool struct {
	owner ID
	log   *slog.Logger
	now   func() time.Time

	current atomic.Pointer[view]
	changed chan struct{}

	probeCtx   context.Context // outlives the callers that wait for a probe
	stopProbes context.CancelFunc
	probes     sync.WaitGroup

	mu        sync.Mutex
	tuning    Tuning
	attached  []*attached
	records   map[ID]BackendRecord
	standings map[ID]Standing
}

func newPool(o Options) *Pool {
	p := &Pool{
		owner: o.Owner, tuning: o.Tuning, log: o.Logger, now: o.Now,
		records: map[ID]BackendRecord{}, standings: map[ID]Standing{}, changed: make(chan struct{}, 1),
	}
	p.probeCtx, p.stopProbes = context.WithCancel(context.Background())
	p.update(func() {})
	return p
}

// Close ends the probes. It does not close the drivers.
func (p *Pool) Close() {
	p.update(p.stopProbes)
	p.probes.Wait()
}

// Attach adds a backend, which is offline until it has been probed.
func (p *Pool) Attach(spec BackendSpec) {
	p.update(func() {
		if !slices.ContainsFunc(p.attached, func(b *attached) bool { return b.Location == spec.Location }) {
			p.attached = append(p.attached, &attached{BackendSpec: spec, pool: p, problem: errNotProbed, free: -1, traffic: new(traffic)})
		}
	})
}

// Replace gives the backend at a Location another driver or description. Calls
// in progress finish on the old driver.
func (p *Pool) Replace(spec BackendSpec) {
	p.update(func() {
		for i, old := range p.attached {
			if old.Location == spec.Location {
				p.attached[i] = &attached{BackendSpec: spec, pool: p, id: old.id, known: old.known, problem: old.problem, free: old.free, traffic: old.traffic}
			}
		}
	})
}

// Detach stops using the backend at a location. What it holds stays there, and counts as offline.
func (p *Pool) Detach(location string) {
	p.update(func() {
		p.attached = slices.DeleteFunc(p.attached, func(b *attached) bool { return b.Location == location })
	})
}

// Remember takes in records from the owner's log.
func (p *Pool) Remember(records ...BackendRecord) {
	p.update(func() {
		for _, record := range records {
			p.records[record.ID] = record
			if standing := p.standings[record.ID]; standing.GivenUp && record.Service != inService {
				standing.GivenUp = false // The log says it now, and may take it back.
				p.standings[record.ID] = standing
			}
		}
	})
}

// Records returns what the owner's log should say of each backend.
func (p *Pool) Records() []BackendRecord {
	var records []BackendRecord
	for _, m := range p.view().backends {
		if m.standIn == nil || m.Location != m.backend.Location { // A stand-in is no grounds for a record.
			records = append(records, m.BackendRecord)
		}
	}
	return records
}

// Standings returns what is worth keeping across a restart.
func (p *Pool) Standings() map[ID]Standing {
	p.mu.Lock()
	defer p.mu.Unlock()
	return maps.Clone(p.standings)
}

// RestoreStandings takes back what Standings returned.
func (p *Pool) RestoreStandings(standings map[ID]Standing) {
	p.update(func() { maps.Copy(p.standings, standings) })
}

func (p *Pool) updateStanding(id ID, change func(*Standing)) {
	p.update(func() {
		standing := p.standings[id]
		change(&standing)
		p.standings[id] = standing
	})
}

// judge moves a backend's reputation: down fast, up slowly.
func (p *Pool) judge(id ID, honest bool) {
	if p.view().backend(id).standIn != nil {
		return
	}
	p.updateStanding(id, func(s *Standing) {
		if honest {
			s.Distrust *= 0.95
		} else {
			s.Distrust += (1 - s.Distrust) * 0.2
		}
	})
}

// countFaults holds nothing against a backend that its stand-in lacks, since a lender's pay hangs on it.
func (p *Pool) countFaults(id ID, faults int64) {
	if p.view().backend(id).standIn == nil {
		p.updateStanding(id, func(s *Standing) { s.Audits.Failed += faults })
	}
}

func (p *Pool) countChecks(id ID, passed int64) {
	p.updateStanding(id, func(s *Standing) { s.Audits.Passed, s.Audits.Last = s.Audits.Passed+passed, p.now().UTC() })
}

// pardon lets a user's command try every backend again.
func (p *Pool) pardon() {
	p.update(func() {
		for _, b := range p.attached {
			b.penalty = penalty{}
		}
	})
}

// GiveUp starts to drain a backend.
func (p *Pool) GiveUp(id ID) { p.updateStanding(id, func(s *Standing) { s.GivenUp = true }) }

// Reinstate puts a backend back in service, with a clean reputation.
func (p *Pool) Reinstate(record BackendRecord) {
	record.Service = inService
	p.updateStanding(record.ID, func(s *Standing) {
		s.GivenUp, s.Distrust, p.records[record.ID] = false, 0, record
	})
}

func (p *Pool) setProblem(b *attached, problem error) {
	switch {
	case problem == nil && b.problem != nil && !errors.Is(b.problem, errNotProbed):
		p.log.Info("backend is online", "backend", b.Name)
		b.penalty.lastUntil = time.Time{}
	case problem != nil && b.problem == nil:
		p.log.Warn("backend is offline", "backend", b.Name, "reason", problem)
	}
	if problem == nil && b.problem != nil {
		p.signal()
	}
	b.problem = problem
}

// Changed signals when a shard was found bad or a backend came online, so that
// repair can start at once.
func (p *Pool) Changed() <-chan struct{} { return p.changed }

func (p *Pool) signal() {
	select {
	case p.changed <- struct{}{}:
	default:
	}
}

// Generation changes whenever something known of a backend may have.
func (p *Pool) Generation() uint64 { return p.view().generation }

func (p *Pool) view() *view { return p.current.Load() }

// update makes a change under the lock, and publishes the view that results.
func (p *Pool) update(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
	p.presume()

	v := &view{byID: map[ID]*backendView{}, failing: map[ID]error{}, Tuning: p.tuning, now: p.now}
	for _, b := range p.attached {
		m := &backendView{
			BackendRecord: BackendRecord{b.id, b.Name, b.Kind, b.Location, b.Domain, b.Tags, b.Fallback, p.records[b.id].Service},
			backend:       b, price: b.Price, problem: b.problem, free: b.free, penalty: b.penalty,
		}
		if record, recorded := p.records[b.id]; b.standIn != nil && recorded {
			m.BackendRecord = record
		}
		if holder := p.holder(b.id); holder == b {
			m.standIn = b.standIn
			v.add(m)
		} else if b.standIn != nil {
			v.failing[b.id] = b.problem
		} else if holder == nil || holder.standIn == nil {
			v.strays = append(v.strays, m)
		}
	}
	for _, id := range slices.SortedFunc(maps.Keys(p.records), ID.Compare) {
		if v.byID[id] == nil {
			v.add(&backendView{BackendRecord: p.records[id], problem: errNotConfigured, free: -1})
		}
	}
	for _, m := range v.backends {
		m.Standing = p.standings[m.ID]
		if m.GivenUp && m.Service == inService {
			m.Service = draining
		}
		if m.online() {
			m.OfflineSince = time.Time{}
		} else if m.OfflineSince.IsZero() {
			m.OfflineSince = p.now()
		}
		p.standings[m.ID] = m.Standing
	}
	v.settleService()
	if last := p.view(); last != nil {
		v.generation = last.generation + 1
	}
	p.current.Store(v)
}

// presume gives a backend that has shown no marker the id last seen at its
// location or, failing that, under its name.
func (p *Pool) presume() {
	for _, b := range p.attached {
		if b.id != (ID{}) {
			continue
		}
		for _, record := range p.records {
			if record.Location == b.Location && (!b.known || record.Service != Drained) {
				b.id, b.known = record.ID, true
			}
		}
	}
	for _, b := range p.attached {
		for _, record := range p.records {
			if b.id == (ID{}) && record.Name == b.Name && record.Service != Drained && p.holder(record.ID) == nil {
				b.id, b.known = record.ID, true
			}
		}
	}
}

// holder returns the attached backend that stands for id: the online one, or
// an online stand-in, or else the one at its recorded location.
func (p *Pool) holder(id ID) *attached {
	var best *attached
	rank := func(b *attached) int {
		if b.standIn != nil {
			return 3*boolInt(b.problem == nil) - 1
		}
		return cmp.Or(3*boolInt(b.problem == nil), boolInt(p.records[id].Location == b.Location))
	}
	for _, b := range p.attached {
		if id != (ID{}) && b.id == id && (b.standIn == nil || p.records[id].Service != Drained) && (best == nil || rank(b) > rank(best)) {
			best = b
		}
	}
	return best
}

func boolInt(b bool) int {
	if b {
		return 1
	}
	return 0
}
