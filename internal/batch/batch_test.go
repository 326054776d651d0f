package batch

import (
	"slices"
	"sync"
	"testing"
	"testing/synctest"
)

func TestThoseWhoWaitShareTheNextBatch(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var queue Queue[int]
		var batches [][]int
		var callers sync.WaitGroup
		gate := make(chan struct{})
		for i := range 6 {
			callers.Go(func() {
				queue.Do(i, func(waiting []int) int {
					<-gate
					batches = append(batches, waiting[:min(3, len(waiting))])
					return min(3, len(waiting))
				})
			})
			synctest.Wait()
		}
		close(gate)
		callers.Wait()
		if want := [][]int{{0}, {1, 2, 3}, {4, 5}}; !slices.EqualFunc(batches, want, slices.Equal) {
			t.Fatalf("got %v, want %v", batches, want)
		}
	})
}
