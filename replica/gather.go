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
	// A backend is slow if it usually takes this many times as long as k others, and this much longer.
	slowFactor = 3
	slowMargin = time.Millisecond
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
	patient        bool  // repair is in no hurry, and should read only k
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
	slow := g.view.slowShards(g.layout, g.length)
	k, queue := g.layout.Code.K, g.order(slow)
	results := make(chan fetched, len(queue))
	pieces := make([][]byte, len(queue))
	var failures []error

	// goal is how many fetches should have succeeded or be under way.
	goal, running, got := k, 0, 0
	if queue[0] == g.wanted {
		goal = 1
	}
	// A slow one is asked beside the others now and then, or it could never show that it is slow no more.
	if i := slices.IndexFunc(queue, func(i int) bool { return slow[i] }); i >= goal && goal == k && !g.patient &&
		g.view.backend(g.layout.Shards[queue[i]].Backend).backend.speed.retryDue() {
		queue[goal], queue[i], goal = queue[i], queue[goal], goal+1
	}
	delay := g.hedgeDelay()
	hedge := time.NewTimer(delay)
	defer hedge.Stop()
	for {
		for ; running+got < goal && len(queue) > 0; queue, running = queue[1:], running+1 {
			go func(index int) {
				shard := g.segment.held(g.layout, index)
				bytes, err := g.store.readShard(fetchCtx, g.view.backend(shard.Backend), shard, g.offset, g.length)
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

// order puts the sound shards of trusted backends that are not slow first: the wanted one, then the cheap ones.
func (g gathering) order(slow []bool) []int {
	order := make([]int, len(g.layout.Shards))
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(i, j int) int {
		a, b := g.layout.Shards[i], g.layout.Shards[j]
		return cmp.Or(
			boolInt(g.view.sound(b))-boolInt(g.view.sound(a)),
			boolInt(g.view.backend(a.Backend).distrusted())-boolInt(g.view.backend(b.Backend).distrusted()),
			boolInt(slow[i])-boolInt(slow[j]),
			boolInt(j == g.wanted)-boolInt(i == g.wanted),
			cmp.Compare(g.view.backend(a.Backend).readCost(), g.view.backend(b.Backend).readCost()))
	})
	return order
}

// hedgeDelay is a few times what the k fastest backends should take.
func (g gathering) hedgeDelay() time.Duration {
	var expected []time.Duration
	for _, shard := range g.layout.Shards {
		if m := g.view.backend(shard.Backend); m.online() {
			if mean, _ := m.backend.speed.expected(g.length); mean > 0 {
				expected = append(expected, mean)
			}
		}
	}
	if len(expected) == 0 {
		return unknownHedge
	}
	slices.Sort(expected)
	delay := max(minHedge, 4*expected[min(g.layout.Code.K, len(expected))-1])
	if g.length > requestCost { // Long reads are late when a link is full, and k more would only fill it further.
		delay *= 3
	}
	if g.patient {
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
