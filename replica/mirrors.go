package replica

import (
	"cmp"
	"slices"

	"github.com/p2cstore/p2cstore/backends"
)

// Up to this many backends are all mirrors. Beyond it, a log has enough to
// lose a whole quorum and still find one.
const usualMirrors = 8

// A Mirror is a backend as a log uses it.
type Mirror struct {
	backends.Backend // nil unless Online
	ID               ID
	Name, Location   string
	Online           bool
	GivenUp          bool // the user has drained it, or is doing so

	standIn *StandIn
}

// StandsIn says whether it is a stand-in that answers for the backend.
func (m Mirror) StandsIn() bool { return m.standIn != nil }

// Serves says whether it is online for a safe or lane.
func (m Mirror) Serves(id ID) bool { return m.Online && (m.standIn == nil || m.standIn.Keeps(id)) }

// A MirrorSet is where a log is kept, and its write quorum: an entry counts
// once that many mirrors, in that many domains, hold it.
type MirrorSet struct {
	Mirrors []MirrorRecord `cbor:"1,keyasint"`
	Copies  int            `cbor:"2,keyasint"`
	Domains int            `cbor:"3,keyasint"`
}

// A MirrorRecord is one mirror of a MirrorSet.
type MirrorRecord struct {
	ID     ID     `cbor:"1,keyasint"`
	Domain string `cbor:"2,keyasint"`
}

// Quorum says whether the mirrors that counted accepts are a write quorum.
func (set MirrorSet) Quorum(counted func(ID) bool) bool {
	copies, domains := 0, map[string]bool{}
	for _, m := range set.Mirrors {
		if counted(m.ID) {
			copies++
			domains[m.Domain] = true
		}
	}
	return copies >= max(1, set.Copies) && len(domains) >= set.Domains
}

// Has says whether a backend is in the set.
func (set MirrorSet) Has(id ID) bool {
	return slices.ContainsFunc(set.Mirrors, func(m MirrorRecord) bool { return m.ID == id })
}

// Equal says whether two sets are the same.
func (set MirrorSet) Equal(other MirrorSet) bool {
	return set.Copies == other.Copies && set.Domains == other.Domains && slices.Equal(set.Mirrors, other.Mirrors)
}

// Mirrors returns every backend that has an id, cheapest to read first.
func (p *Pool) Mirrors() []Mirror {
	members := slices.Clone(p.view().backends)
	slices.SortStableFunc(members, func(a, b *backendView) int { return cmp.Compare(a.readCost(), b.readCost()) })
	mirrors := make([]Mirror, len(members))
	for i, m := range members {
		mirrors[i] = Mirror{ID: m.ID, Name: m.Name, Location: m.Location, Online: m.online(), GivenUp: m.Service != inService, standIn: m.standIn}
		if m.online() {
			mirrors[i].Backend = m.backend
		}
	}
	return mirrors
}

// ChooseMirrors returns the set for a log that must be as safe as the
// strictest of the policies. It keeps what it can of the current one.
func (s *Store) ChooseMirrors(log ID, current MirrorSet) MirrorSet {
	v := s.view().forLog(log)
	return v.chooseMirrors(current, v.awaited)
}

// ChooseOnlineMirrors is ChooseMirrors for a log that cannot wait for any backend.
func (s *Store) ChooseOnlineMirrors(log ID) MirrorSet {
	return s.view().forLog(log).chooseMirrors(MirrorSet{}, (*backendView).online)
}

func (v *view) chooseMirrors(current MirrorSet, usable func(*backendView) bool) MirrorSet {
	set := MirrorSet{Copies: 1, Domains: 1}
	for _, policy := range v.Policies {
		p, copies := v.place(policy, usable), 0
		for _, layout := range p.layouts {
			copies += layout.Code.M + 1
		}
		set.Copies, set.Domains = max(set.Copies, copies), max(set.Domains, p.tolerance+1)
	}

	// A backend that is down keeps its place for its grace, but gains none.
	candidates := v.ranked(anyBackend, func(m *backendView) bool {
		return m.online() || usable(m) && (current.Has(m.ID) || len(current.Mirrors) == 0)
	})
	slices.SortStableFunc(candidates, func(a, b *backendView) int {
		return cmp.Or(
			boolInt(a.distrusted())-boolInt(b.distrusted()),
			boolInt(current.Has(b.ID))-boolInt(current.Has(a.ID)),
			boolInt(b.online())-boolInt(a.online()))
	})
	var chosen Layout
	for range min(len(candidates), max(usualMirrors, 2*set.Copies+1)) {
		m := v.leastCrowded(candidates, chosen, nil)
		chosen.Shards = append(chosen.Shards, Shard{Backend: m.ID})
		set.Mirrors = append(set.Mirrors, MirrorRecord{m.ID, m.domain()})
	}
	slices.SortFunc(set.Mirrors, func(a, b MirrorRecord) int { return a.ID.Compare(b.ID) })
	// Names are worth a second copy even where the content has none.
	if len(set.Mirrors) >= 3 {
		set.Copies = max(set.Copies, 2)
	}
	set.Copies = min(set.Copies, len(set.Mirrors))
	set.Domains = min(set.Domains, len(v.shardsByDomain(chosen, everyShard)))
	return set
}

// MirrorTolerance returns how many more domains a level log can lose.
func (p *Pool) MirrorTolerance(set MirrorSet) int {
	v, copies := p.view(), Layout{Code: Code{K: 1}}
	for _, m := range set.Mirrors {
		copies.Shards = append(copies.Shards, Shard{Backend: m.ID})
	}
	return max(0, v.tolerance([]Layout{copies}, v.sound))
}
