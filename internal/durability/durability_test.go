package durability

import (
	"fmt"
	"math"
	"testing"
)

// spread deals the shards of k+m over some domains.
func spread(k, m, domains int, prefix string) Layout {
	layout := Layout{Needed: k, ShardsByDomain: map[string]int{}}
	for shard := range k + m {
		layout.ShardsByDomain[fmt.Sprint(prefix, shard%domains)]++
	}
	return layout
}

// chain is the closed form for domains that are all alike: the mean time for
// a birth-and-death chain to get from no failure to one more than is tolerated.
func chain(domains, tolerance int, rates Rates) float64 {
	var step, years float64
	for down := range tolerance + 1 {
		step = (1 + float64(down)*hoursPerYear/rates.RepairHours*step) / (float64(domains-down) * rates.FailuresPerYear)
		years += step
	}
	return -math.Expm1(-1 / years)
}

func TestTheSimulationAgreesWithTheMarkovChain(t *testing.T) {
	for _, rates := range []Rates{Usual(), {0.5, 168}, {0.01, 1}} {
		for _, c := range []struct {
			layouts            []Layout
			domains, tolerance int
		}{
			{[]Layout{spread(1, 0, 1, "")}, 1, 0},
			{[]Layout{spread(4, 0, 4, "")}, 4, 0},
			{[]Layout{spread(2, 1, 3, "")}, 3, 1},
			{[]Layout{spread(4, 2, 6, "")}, 6, 2},
			{[]Layout{spread(10, 5, 15, "")}, 15, 5},
			{[]Layout{spread(4, 2, 3, "")}, 3, 1}, // Domains count, not shards.
			{[]Layout{spread(4, 2, 1, "")}, 1, 0},
			{[]Layout{spread(1, 1, 2, "a"), spread(1, 0, 1, "b")}, 3, 2},
			{[]Layout{spread(1, 1, 2, "a"), spread(1, 0, 1, "a")}, 2, 1}, // A copy in the same domain adds nothing.
		} {
			got, want := Simulate(c.layouts, rates), chain(c.domains, c.tolerance, rates)
			if got.StandardError > 0.02 || math.Abs(got.YearlyChance/want-1) > 4*got.StandardError+0.001 {
				t.Errorf("%v: got %+v, want %g", c.layouts, got, want)
			}
		}
	}
}

func TestUnevenDomainsCountForWhatTheyHold(t *testing.T) {
	// Losing the large one is fatal, and the others only matter all together.
	uneven := []Layout{{Needed: 4, ShardsByDomain: map[string]int{"large": 3, "a": 1, "b": 1, "c": 1}}}
	got, want := Simulate(uneven, Usual()), chain(1, 0, Usual())
	if math.Abs(got.YearlyChance/want-1) > 0.03 || got != Simulate(uneven, Usual()) {
		t.Errorf("got %+v, want %g each time", got, want)
	}
	if got := Simulate(nil, Usual()); got.YearlyChance != 1 {
		t.Errorf("with no layout: got %+v", got)
	}
}

// The table of docs/scaling.md.
func ExampleSimulate() {
	row := func(name string, layouts ...Layout) {
		fmt.Printf("%s: %.0e %.0e\n", name, Simulate(layouts, Usual()).YearlyChance, Simulate(layouts, Rates{0.5, 168}).YearlyChance)
	}
	for _, code := range [][2]int{{1, 0}, {1, 1}, {2, 1}, {1, 2}, {2, 2}, {3, 2}, {4, 2}, {6, 3}, {8, 4}, {10, 5}} {
		row(fmt.Sprint(code[0], "+", code[1]), spread(code[0], code[1], code[0]+code[1], ""))
	}
	row("4+2 in three domains", spread(4, 2, 3, ""))
	row("4+2 and 1+0", spread(4, 2, 6, "peer"), spread(1, 0, 1, "cloud"))
	// Output:
	// 1+0: 5e-02 4e-01
	// 1+1: 4e-05 9e-03
	// 2+1: 1e-04 3e-02
	// 1+2: 3e-08 1e-04
	// 2+2: 1e-07 5e-04
	// 3+2: 3e-07 1e-03
	// 4+2: 5e-07 3e-03
	// 6+3: 2e-09 2e-04
	// 8+4: 6e-12 1e-05
	// 10+5: 2e-14 1e-06
	// 4+2 in three domains: 1e-04 3e-02
	// 4+2 and 1+0: 3e-10 3e-05
}
