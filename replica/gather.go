package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	minHedge     = 50 * time.Millisecond
	unknownHedge = 2 * time.Second
	anyK         = -1
)

// A gathering fetches the same range of a layout's shards until it has the
// wanted one, or any k. A shard that is slow or bad is made up for by others.
type gathering struct {
	store          *Store
	view           *view
	segment        Segment
	layout         Layout
	offset, length int64 // whole leaves
	wanted         int   // a shard's index, or anyK
}

type fetched struct {
	index int
	bytes []byte
	err   error
}

// run returns pooled buffers by shard index, nil where none was fetched.
func (g gathering) run(ctx context.Context) ([][]byte, error) {
	fetchCtx, cancel := context.WithCancel(ctx)
	defer cancel() // Ends the fetches that lost.
	k, queue := g.layout.Code.K, g.order()
	results := make(chan fetched, len(queue))
	pieces := make([][]byte, len(queue))
	var failures []error

	// goal is how many fetches should have succeeded or be under way.
	goal, running, got := k, 0, 0
	if queue[0] == g.wanted {
		goal = 1
	}
	delay := g.hedgeDelay()
	hedge := time.NewTimer(delay)
	defer hedge.Stop()
	for {
		for ; running+got < goal && len(queue) > 0; queue, running = queue[1:], running+1 {
			go func(index int) {
				shard := g.segment.held(g.layout, index)
				bytes, err := g.store.readShard(fetchCtx, g.view.member(shard.Backend), shard, g.offset, g.length)
				results <- fetched{index, bytes, err}
			}(queue[0])
		}
		if running == 0 {
			return nil, g.failure(failures)
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-hedge.C:
			goal = max(goal, k) + 1
			hedge.Reset(delay)
		case result := <-results:
			running--
			if result.err != nil {
				failures, goal = append(failures, result.err), max(goal, k)
				g.blame(ctx, result)
				continue
			}
			pieces[result.index] = result.bytes
			if got++; result.index == g.wanted || got == k {
				return pieces, nil
			}
		}
	}
}

func (g gathering) blame(ctx context.Context, result fetched) {
	shard := g.segment.held(g.layout, result.index)
	if fault := faultOf(result.err); fault != shard.Fault {
		g.store.blame(ctx, fault, shard)
	}
}

// order puts the sound shards of trusted backends first: the wanted one, then the cheap ones.
func (g gathering) order() []int {
	order := make([]int, len(g.layout.Shards))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(i, j int) int {
		a, b := g.layout.Shards[i], g.layout.Shards[j]
		return cmp.Or(
			boolInt(g.view.sound(b))-boolInt(g.view.sound(a)),
			boolInt(g.view.member(a.Backend).distrusted())-boolInt(g.view.member(b.Backend).distrusted()),
			boolInt(j == g.wanted)-boolInt(i == g.wanted),
			cmp.Compare(g.view.member(a.Backend).readCost(), g.view.member(b.Backend).readCost()))
	})
	return order
}

// hedgeDelay is a few times what the k fastest backends should take.
func (g gathering) hedgeDelay() time.Duration {
	var expected []time.Duration
	for _, shard := range g.layout.Shards {
		if m := g.view.member(shard.Backend); m.online() && m.backend.expected(g.length) > 0 {
			expected = append(expected, m.backend.expected(g.length))
		}
	}
	if len(expected) == 0 {
		return unknownHedge
	}
	slices.Sort(expected)
	delay := max(minHedge, 4*expected[min(g.layout.Code.K, len(expected))-1])
	if g.wanted == anyK { // Repair is in no hurry, and should read only k.
		delay = max(delay, unknownHedge)
	}
	return delay
}

func (g gathering) failure(failures []error) error {
	bad := 0
	for _, err := range failures {
		bad += boolInt(faultOf(err) != faultNone)
	}
	kind := ErrUnavailable
	if bad > g.layout.Code.M {
		kind = ErrLost
	}
	// The causes are text only: that a blob was not found is not the caller's news.
	return fmt.Errorf("%w: %d of the %d shards of a %v segment cannot be read: %s",
		kind, len(failures), len(g.layout.Shards), g.layout.Code, errors.Join(failures...).Error())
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
				price += v.member(shard.Backend).readCost() / float64(layout.Code.K)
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
