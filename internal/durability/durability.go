// Package durability estimates how likely a segment is to be lost in a year.
//
// Domains fail for good, each by itself and at a steady rate, and what each held
// is rebuilt after a time that is exponential too. A loss is far too rare to wait
// for, so only the spells with something broken are simulated, with further
// failures made likely and each outcome weighed by how unlikely it really was.
package durability

import (
	"maps"
	"math"
	"math/rand/v2"
	"slices"
)

const (
	hoursPerYear = 365.25 * 24
	spells       = 50_000
	// bias is the least chance that the next event of a spell is a failure.
	bias = 0.8
)

// A Layout gives its segment for as long as Needed shards are left.
type Layout struct {
	Needed         int
	ShardsByDomain map[string]int
}

// Rates are what an estimate assumes. Repair must be much quicker than failure.
type Rates struct {
	FailuresPerYear float64 `json:"domain_failures_per_year"` // of each domain
	RepairHours     float64 `json:"repair_hours"`             // on average, from the failure on
}

// Usual returns rates on the gloomy side for disks.
func Usual() Rates { return Rates{FailuresPerYear: 0.05, RepairHours: 72} }

// An Estimate is a chance of loss, with what it assumes.
type Estimate struct {
	YearlyChance float64 `json:"yearly_chance"`
	// StandardError is that of the simulation, as a share of YearlyChance.
	StandardError float64 `json:"relative_standard_error"`
	Rates
}

// Simulate estimates the chance that all of a segment's layouts are lost at
// once. The same question gets the same answer.
func Simulate(layouts []Layout, rates Rates) Estimate {
	w := newWorld(layouts, rates)
	if w.lost() {
		return Estimate{YearlyChance: 1, Rates: rates}
	}
	var losses, squares, years float64
	for range spells {
		loss, length := w.spell()
		losses, squares, years = losses+loss, squares+loss*loss, years+length
	}
	// Each spell follows a calm, which lasts until the first domain fails.
	years += spells / (float64(len(w.domains)) * w.failureRate)
	estimate := Estimate{YearlyChance: -math.Expm1(-losses / years), Rates: rates}
	if squares > 0 {
		estimate.StandardError = math.Sqrt(max(0, squares/losses/losses-1.0/spells))
	}
	return estimate
}

type world struct {
	failureRate, repairRate float64 // a year
	dice                    *rand.Rand
	// domains has each one's shards by layout. The first down of them have failed.
	domains [][]int
	down    int
	spare   []int // by layout: the shards left, less those needed
}

func newWorld(layouts []Layout, rates Rates) *world {
	w := &world{
		failureRate: rates.FailuresPerYear, repairRate: hoursPerYear / rates.RepairHours,
		dice: rand.New(rand.NewPCG(1, 2)), spare: make([]int, len(layouts)),
	}
	held := map[string][]int{}
	for i, layout := range layouts {
		w.spare[i] = -layout.Needed
		for domain, shards := range layout.ShardsByDomain {
			if held[domain] == nil {
				held[domain] = make([]int, len(layouts))
			}
			held[domain][i] = shards
			w.spare[i] += shards
		}
	}
	w.domains = slices.SortedFunc(maps.Values(held), slices.Compare) // So that their names do not matter.
	return w
}

func (w *world) lost() bool {
	return !slices.ContainsFunc(w.spare, func(spare int) bool { return spare >= 0 })
}

// spell runs from a first failure until all is whole or lost. It returns the
// weight of the loss, or 0, and its weighted length in years.
func (w *world) spell() (loss, years float64) {
	weight := 1.0
	for w.fail(); w.down > 0 && !w.lost(); {
		failing, mending := float64(len(w.domains)-w.down)*w.failureRate, float64(w.down)*w.repairRate
		years += weight / (failing + mending)
		chance := failing / (failing + mending)
		if played := max(chance, bias); w.dice.Float64() < played {
			weight *= chance / played
			w.fail()
		} else {
			weight *= (1 - chance) / (1 - played)
			w.mend()
		}
	}
	if w.lost() {
		loss = weight
	}
	for w.down > 0 {
		w.mend()
	}
	return loss, years
}

func (w *world) fail() {
	w.turn(w.down+w.dice.IntN(len(w.domains)-w.down), -1)
	w.down++
}

func (w *world) mend() {
	domain := w.dice.IntN(w.down)
	w.down--
	w.turn(domain, +1)
}

// turn takes away or gives back a domain's shards, and moves it to the border between the failed and the sound.
func (w *world) turn(domain, sign int) {
	for layout, shards := range w.domains[domain] {
		w.spare[layout] += sign * shards
	}
	w.domains[domain], w.domains[w.down] = w.domains[w.down], w.domains[domain]
}
