package replica

import (
	"cmp"
	"maps"
	"slices"
)

func everyShard(Shard) bool { return true }

// sound accepts the shards that can be read now, as far as is known.
func (v *view) sound(s Shard) bool { return s.Fault == faultNone && v.backend(s.Backend).online() }

func (v *view) allSound(layouts []Layout) bool {
	return !slices.ContainsFunc(layouts, func(layout Layout) bool {
		return slices.ContainsFunc(layout.Shards, func(s Shard) bool { return !v.sound(s) })
	})
}

// tolerance returns how many domains may fail before the counted shards no
// longer give the segment, or -1 if they do not give it now.
//
// A segment dies when all its layouts do. Layouts that share a domain are not
// added up, so the figure may be low but is never high.
func (v *view) tolerance(layouts []Layout, counted func(Shard) bool) int {
	type weighed struct {
		domains map[string]int
		fatal   int
	}
	var all []weighed
	for _, layout := range layouts {
		domains := v.shardsByDomain(layout, counted)
		all = append(all, weighed{domains, fatalLosses(domains, layout.Code.K)})
	}
	slices.SortStableFunc(all, func(a, b weighed) int { return cmp.Compare(b.fatal, a.fatal) })
	fatal, taken := 0, map[string]int{}
	for _, layout := range all {
		before := len(taken)
		maps.Copy(taken, layout.domains)
		if len(taken) == before+len(layout.domains) {
			fatal += layout.fatal
		}
	}
	return fatal - 1
}

// fatalLosses returns the fewest domains whose loss leaves under k shards.
func fatalLosses(shardsByDomain map[string]int, k int) int {
	counts, left := slices.Sorted(maps.Values(shardsByDomain)), 0
	for _, count := range counts {
		left += count
	}
	losses := 0
	for ; left >= k; losses++ {
		left -= counts[len(counts)-1-losses]
	}
	return losses
}

func (v *view) shardsByDomain(layout Layout, counted func(Shard) bool) map[string]int {
	domains := make(map[string]int, len(layout.Shards))
	for _, shard := range layout.Shards {
		if counted(shard) {
			domains[v.backend(shard.Backend).domain()]++
		}
	}
	return domains
}
