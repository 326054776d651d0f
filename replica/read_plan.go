package replica

import (
	"cmp"
	"slices"
	"time"
)

// slowShards says which are better rebuilt from k others, that cost no more, than waited for.
func (v *view) slowShards(layout Layout, length int64) []bool {
	slow, usual := make([]bool, len(layout.Shards)), make([]time.Duration, len(layout.Shards))
	for i, shard := range layout.Shards {
		if v.sound(shard) {
			_, usual[i] = v.backend(shard.Backend).backend.speed.expected(length)
		}
	}
	for i, shard := range layout.Shards {
		faster := 0
		for j, other := range layout.Shards {
			// One that has not been read yet counts as fast, or parity would never get its chance.
			faster += boolInt(usual[i] > slowFactor*usual[j] && usual[i] > usual[j]+slowMargin && v.sound(other) &&
				v.backend(other.Backend).price.EgressTB <= v.backend(shard.Backend).price.EgressTB)
		}
		slow[i] = faster >= layout.Code.K && slices.ContainsFunc(usual, func(other time.Duration) bool { return other > 0 && usual[i] > slowFactor*other })
	}
	return slow
}

// byPreference returns a segment's layouts, the cheapest healthy one first.
func (v *view) byPreference(segment Segment) []Layout {
	if len(segment.Layouts) == 1 {
		return segment.Layouts
	}
	cost := func(layout Layout) (unreadable int, price float64) {
		sound := 0
		for i, shard := range layout.Shards {
			sound += boolInt(v.sound(shard))
			if i < layout.Code.K {
				price += v.backend(shard.Backend).readCost() / float64(layout.Code.K)
			}
		}
		return boolInt(sound < layout.Code.K), price
	}
	layouts := slices.Clone(segment.Layouts)
	slices.SortStableFunc(layouts, func(a, b Layout) int {
		unreadableA, priceA := cost(a)
		unreadableB, priceB := cost(b)
		return cmp.Or(unreadableA-unreadableB, cmp.Compare(priceA, priceB))
	})
	return layouts
}
