package replica

import "slices"

// A remedy is what to do for one segment. It is worked out without any I/O.
type remedy struct {
	// layouts is what the segment should have. A shard without a name is to be
	// written: as it was if it has a root, and by coding anew if not.
	layouts []Layout
	recode  bool
}

// prescribe returns the next step that brings a readable segment closer to its
// policy, if there is one. Unless urgent, offline backends get their grace.
func (v *view) prescribe(policy Policy, segment Segment, usable func(*backendView) bool, urgent bool) (remedy, bool) {
	tolerance := v.tolerance(segment.Layouts, v.sound)
	if tolerance < 0 {
		return remedy{}, false
	}
	goal, usable := v.place(policy, v.awaited), policy.among(usable)
	if !sameCodes(goal.layouts, segment.Layouts) {
		// Coding anew is dear, so it waits until what is awaited has come or gone.
		if now := v.place(policy, usable); sameCodes(now.layouts, goal.layouts) && v.improves(now, segment, tolerance) {
			if layouts := keepCommon(now.layouts, segment); v.allSound(layouts) && (now.whole || v.tolerance(layouts, v.sound) >= tolerance) {
				return remedy{layouts, true}, true
			}
		}
	}
	layouts, moved := segment.clone().Layouts, false
	for _, layout := range layouts {
		for i := range layout.Shards {
			moved = v.reseat(policy, layouts, layout, i, usable, urgent) || moved
		}
	}
	if !moved && tolerance < goal.tolerance {
		for _, layout := range layouts {
			moved = v.spreadOut(layouts, layout, usable) || moved
		}
	}
	return remedy{layouts: layouts}, moved
}

func (v *view) improves(p placement, segment Segment, tolerance int) bool {
	if !p.writable() {
		return false
	}
	if p.whole || p.tolerance > tolerance {
		return true
	}
	held := segment.Held()
	leaving := slices.ContainsFunc(held, func(h HeldShard) bool { return v.backend(h.Backend).leaving })
	return p.tolerance == tolerance && (leaving || len(Segment{Layouts: p.layouts}.Held()) > len(held))
}

func sameCode(a, b Layout) bool { return a.Code == b.Code && a.On == b.On }

func sameCodes(a, b []Layout) bool { return slices.EqualFunc(a, b, sameCode) }

// keepCommon puts the segment's own layouts in the place of planned ones of the same kind.
func keepCommon(planned []Layout, segment Segment) []Layout {
	have := segment.clone().Layouts
	for i, layout := range planned {
		if j := slices.IndexFunc(have, func(l Layout) bool { return sameCode(l, layout) }); j >= 0 {
			planned[i] = have[j]
			have = slices.Delete(have, j, j+1)
		}
	}
	return planned
}

// reseat finds a place for a shard that is bad or gone, or whose backend is
// the wrong one, too slow, only stood in for, or has lost our trust.
func (v *view) reseat(policy Policy, layouts []Layout, layout Layout, i int, usable func(*backendView) bool, urgent bool) bool {
	was := layout.Shards[i]
	m := v.backend(was.Backend)
	gone := was.Fault != faultNone || !m.online() && (urgent || m.leaving || !v.awaited(m))
	if !gone && !m.leaving && m.matches(layout.On) {
		if !m.distrusted() && m.standIn == nil && policy.fastEnough(m) {
			return false
		}
		anyUsable := usable
		usable = func(spare *backendView) bool { return anyUsable(spare) && !spare.distrusted() }
	}
	spare := v.spare(layouts, layout, i, usable)
	if spare == nil {
		return false
	}
	before := v.tolerance(layouts, v.sound)
	layout.Shards[i] = Shard{Backend: spare.ID, Root: was.Root}
	if v.tolerance(layouts, v.sound) < before {
		layout.Shards[i] = was
		return false
	}
	return true
}

// spreadOut moves shards from crowded domains to emptier ones.
func (v *view) spreadOut(layouts []Layout, layout Layout, usable func(*backendView) bool) (moved bool) {
	for i, was := range layout.Shards {
		spare := v.spare(layouts, layout, i, usable)
		counts := v.shardsByDomain(layout, everyShard)
		if spare != nil && !spare.distrusted() && counts[spare.domain()]+1 < counts[v.backend(was.Backend).domain()] {
			layout.Shards[i], moved = Shard{Backend: spare.ID, Root: was.Root}, true
		}
	}
	return moved
}
