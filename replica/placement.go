package replica

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"math"
	"math/rand/v2"
	"slices"
)

const (
	// Past this, a backend gets and keeps shards only if there is no other.
	maxDistrust = 0.5
	nearlyFull  = 2 * maxSegmentSize
	// A segment's backends follow from one of this many draws. With a draw of its
	// own, nearly every segment of a large pool would be a shape of its own.
	placementGroups = 1024
)

// A placement is where a new segment's shards would go. Its shards have a
// backend and nothing else yet.
type placement struct {
	layouts                 []Layout
	tolerance, minTolerance int
	whole                   bool // nothing had to be narrowed or left out
}

func (p placement) writable() bool { return p.tolerance >= p.minTolerance }

// place lays a policy out over the backends that usable accepts. With too few
// of them a layout narrows, and keeps what parity it can.
func (v *view) place(policy Policy, usable func(*backendView) bool) placement {
	places, minTolerance := v.resolve(policy)
	p := placement{minTolerance: minTolerance, whole: true}
	group := rand.Uint64N(placementGroups)
	for _, place := range places {
		layout := Layout{On: place.On}
		candidates := v.rankedFor(group, place.On, policy.among(usable))
		for len(layout.Shards) < place.Code.width() {
			next := v.leastCrowded(candidates, layout, p.layouts)
			if next == nil {
				break
			}
			layout.Shards = append(layout.Shards, Shard{Backend: next.ID})
		}
		parity := min(place.Code.M, len(layout.Shards)-1)
		layout.Code = Code{len(layout.Shards) - parity, parity}
		p.whole = p.whole && layout.Code == place.Code
		if len(layout.Shards) > 0 {
			p.layouts = append(p.layouts, layout)
		}
	}
	// Where domains are few, a narrower layout puts fewer shards in each.
	narrowed := p
	narrowed.layouts = slices.Clone(p.layouts)
	p.tolerance = v.tolerance(p.layouts, everyShard)
	for narrowed.tolerance = p.tolerance; !narrowed.writable(); {
		if !narrow(narrowed.layouts) {
			return p
		}
		narrowed.whole, narrowed.tolerance = false, v.tolerance(narrowed.layouts, everyShard)
	}
	return narrowed
}

func narrow(layouts []Layout) (could bool) {
	for i, layout := range layouts {
		if layout.Code.K > 1 {
			layouts[i].Code.K--
			layouts[i].Shards = layout.Shards[:len(layout.Shards)-1]
			could = true
		}
	}
	return could
}

// ranked returns the usable backends, best first: trusted and with room, then
// cheap, then by a lottery that favours free space and reputation.
func (v *view) ranked(on string, usable func(*backendView) bool) []*backendView {
	return v.rankedFor(rand.Uint64N(placementGroups), on, usable)
}

// rankedFor gives a backend the same lot each time that a group is drawn.
func (v *view) rankedFor(group uint64, on string, usable func(*backendView) bool) []*backendView {
	var ranked []*backendView
	lots := map[*backendView]float64{}
	for _, m := range v.backends {
		if !m.leaving && m.standIn == nil && m.matches(on) && usable(m) {
			ranked = append(ranked, m)
			room := 1e12
			if m.free >= 0 {
				room = math.Max(1, math.Min(float64(m.free), 1e13))
			}
			lots[m] = m.lot(group) / (room * (1.01 - m.Distrust))
		}
	}
	now := v.now()
	shunned := func(m *backendView) int {
		return boolInt(m.distrusted() || m.free >= 0 && m.free < nearlyFull || now.Before(m.penalty.lastUntil))
	}
	slices.SortFunc(ranked, func(a, b *backendView) int {
		return cmp.Or(
			cmp.Compare(shunned(a), shunned(b)),
			cmp.Compare(a.price.StorageTBMonth, b.price.StorageTBMonth),
			cmp.Compare(lots[a], lots[b]))
	})
	return ranked
}

// leastCrowded returns the first of the candidates outside layout whose domain
// has the fewest of its shards, and then the fewest of all layouts' shards.
func (v *view) leastCrowded(candidates []*backendView, layout Layout, all []Layout) *backendView {
	inLayout, inAll := v.shardsByDomain(layout, everyShard), map[string]int{}
	for _, other := range all {
		for domain, count := range v.shardsByDomain(other, everyShard) {
			inAll[domain] += count
		}
	}
	var best *backendView
	for _, m := range candidates {
		if slices.ContainsFunc(layout.Shards, func(s Shard) bool { return s.Backend == m.ID }) {
			continue
		}
		if best == nil || cmp.Or(
			cmp.Compare(inLayout[m.domain()], inLayout[best.domain()]),
			cmp.Compare(inAll[m.domain()], inAll[best.domain()])) < 0 {
			best = m
		}
	}
	return best
}

// spare returns the best backend for shard i of a layout, or nil. It may be
// the one that the shard is on.
func (v *view) spare(layouts []Layout, layout Layout, i int, usable func(*backendView) bool) *backendView {
	layout.Shards = slices.Delete(slices.Clone(layout.Shards), i, i+1)
	return v.leastCrowded(v.ranked(layout.On, usable), layout, layouts)
}

// dataFirst gives the data pieces to the backends that are cheapest to read.
func (v *view) dataFirst(layout Layout) {
	rand.Shuffle(len(layout.Shards), func(i, j int) {
		layout.Shards[i], layout.Shards[j] = layout.Shards[j], layout.Shards[i]
	})
	slices.SortStableFunc(layout.Shards, func(a, b Shard) int {
		return cmp.Compare(v.backend(a.Backend).readCost(), v.backend(b.Backend).readCost())
	})
}

// lot is exponentially distributed over the groups.
func (m *backendView) lot(group uint64) float64 {
	var seed [32]byte
	binary.BigEndian.PutUint64(seed[copy(seed[:], m.ID[:]):], group)
	sum := sha256.Sum256(seed[:])
	return -math.Log((float64(binary.BigEndian.Uint32(sum[:])) + 1) / (1 << 32))
}

func (m *backendView) distrusted() bool { return m.Distrust > maxDistrust }

// readCost orders backends by egress price, and local before remote.
func (m *backendView) readCost() float64 {
	return m.price.EgressTB + 1e-6*float64(boolInt(m.Kind != kindLocal))
}
