package replica

import (
	"fmt"
	"math/bits"
	"math/rand/v2"
	"slices"
	"testing"
	"time"
)

// Whatever the backends and the policy, no set of as many domains as the
// tolerance says is fatal; and for one layout, some set of one more is.
func TestToleranceAgainstEveryLoss(t *testing.T) {
	const domains = 6
	random := rand.New(rand.NewPCG(1, 1))
	for range 2000 {
		v := &view{byID: map[ID]*backendView{}, now: time.Now}
		for i := range 1 + random.IntN(10) {
			v.add(&backendView{free: -1, BackendRecord: BackendRecord{
				ID: ID{byte(i + 1)}, Domain: fmt.Sprint(random.IntN(domains)), Tags: []string{fmt.Sprint("tag", random.IntN(2))},
			}})
		}
		var policy Policy
		for range 1 + random.IntN(2) {
			policy.Place = append(policy.Place, Place{[]string{"any", "tag0", "tag1"}[random.IntN(3)], Code{1 + random.IntN(4), random.IntN(4)}})
		}
		p := v.place(policy, (*backendView).online)

		fewestFatal := domains
		for lost := range uint(1 << domains) {
			readable := slices.ContainsFunc(p.layouts, func(layout Layout) bool {
				left := map[ID]bool{}
				for _, shard := range layout.Shards {
					if m := v.backend(shard.Backend); lost&(1<<(m.Domain[0]-'0')) == 0 && m.matches(layout.On) {
						left[m.ID] = true
					}
				}
				return len(left) >= layout.Code.K
			})
			if !readable {
				fewestFatal = min(fewestFatal, bits.OnesCount(lost))
			}
		}
		if p.tolerance >= fewestFatal || len(p.layouts) == 1 && p.tolerance != fewestFatal-1 {
			t.Fatalf("%+v is said to survive %d domains, and %d are fatal", p, p.tolerance, fewestFatal)
		}
	}
}

func TestPlacementShunsTheDistrustedTheFullAndTheDear(t *testing.T) {
	v := &view{byID: map[ID]*backendView{}, now: time.Now}
	for i, m := range []*backendView{
		{free: -1}, {free: 1 << 40}, {free: -1, Standing: Standing{Distrust: 0.9}}, {free: 1 << 20}, {free: -1, price: Price{StorageTBMonth: 5}},
	} {
		m.ID = ID{byte(i + 1)}
		v.add(m)
	}
	for range 100 {
		shards := v.place(Policy{Place: []Place{{Code: Code{1, 1}}}}, (*backendView).online).layouts[0].Shards
		if shards[0].Backend[0]+shards[1].Backend[0] != 1+2 {
			t.Fatalf("got %v", shards)
		}
	}
}

// Indexes store shapes, so another function would need a migration.
func TestShapeIsStable(t *testing.T) {
	segment := Segment{Policy: "p", Layouts: []Layout{{Code{1, 1}, "any", []Shard{{Backend: ID{2}, Fault: faultMissing}, {Backend: ID{1}}}}}}
	if got := segment.Shape().String(); got != "a3f6c4812c2601e6b34eb23d2e7dc2c9" {
		t.Fatalf("got %s", got)
	}
}
