package replica

import (
	"testing"
	"time"
)

func TestALargePoolHasFewShapesAndIsFilledEvenly(t *testing.T) {
	const backends, segments = 20, 3 * placementGroups
	v := &view{byID: map[ID]*backendView{}, now: time.Now}
	for i := range byte(backends) {
		v.add(&backendView{BackendRecord: BackendRecord{ID: ID{i}}, free: -1})
	}
	shapes, shards := map[ID]bool{}, map[ID]int{}
	for range segments {
		segment := Segment{Layouts: v.place(Policy{Place: []Place{{Code: Code{4, 2}}}}, (*backendView).online).layouts}
		shapes[segment.Shape()] = true
		for _, shard := range segment.Held() {
			shards[shard.Backend]++
		}
	}
	if len(shapes) > placementGroups {
		t.Errorf("%d shapes", len(shapes))
	}
	for _, m := range v.backends {
		if fair := segments * 6 / backends; shards[m.ID] < fair*2/3 || shards[m.ID] > fair*4/3 {
			t.Errorf("a backend got %d shards, and its share is %d", shards[m.ID], fair)
		}
	}
}
