package replica

import (
	"slices"
	"testing"
	"time"
)

func TestOnlyABackendThatStaysSlowIsPassedOver(t *testing.T) {
	const size, usual = 64 << 10, 10 * time.Millisecond
	v, layout := &view{byID: map[ID]*backendView{}}, Layout{Code: Code{4, 2}}
	for i := range byte(6) {
		v.add(&backendView{BackendRecord: BackendRecord{ID: ID{i}}, backend: &attached{}})
		v.backends[i].backend.speed.note(size, usual, true)
		layout.Shards = append(layout.Shards, Shard{Backend: ID{i}})
	}
	after := func(reads int, took time.Duration, finished bool, want int) {
		t.Helper()
		for range reads {
			v.backends[2].backend.speed.note(size, took, finished)
		}
		if got := slices.Index(v.slowShards(layout, size), true); got != want {
			t.Errorf("after %d reads of %v, the slow one is %d, want %d", reads, took, got, want)
		}
	}
	after(1, 100*usual, true, -1)
	after(30, usual, true, -1)
	after(3, 6*usual, false, 2) // Hedged, and given up.
	after(30, usual, false, 2)
	v.backends[0].price.EgressTB, v.backends[1].price.EgressTB = 9, 9
	after(0, 0, false, -1)
	v.backends[0].price.EgressTB = 0
	after(0, 0, false, 2)
	after(8, usual, true, -1)

	after(30, 10*usual, true, 2)
	v.backends[2].backend.speed.retryDue()
	after(1, usual, true, -1)
}
