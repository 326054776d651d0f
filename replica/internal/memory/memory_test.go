package memory

import "testing"

func TestBuffersAreLargeEnoughAndNotMuchLarger(t *testing.T) {
	var buffers Buffers
	for n := int64(1 << smallestBits); n < 20<<20; n += n/7 + 1 {
		for _, n := range []int64{n, n + 1, n - 1} {
			buffer := buffers.Get(n)
			if room := int64(cap(buffer)); int64(len(buffer)) != n || room < n+Slack || room > n+n/4+Slack {
				t.Fatalf("asked for %d, got %d of %d", n, len(buffer), room)
			}
			buffers.Put(buffer)
			buffers.Put(make([]byte, n)) // Not one of its own.
		}
	}
}

func TestMoreThanTheBudgetTakesAllOfIt(t *testing.T) {
	budget := NewBudget(10)
	if err := budget.Take(t.Context(), 99); err != nil || budget.TryTake(1) {
		t.Fatalf("got %v, or room was left", err)
	}
	if budget.Give(99); !budget.TryTake(10) {
		t.Fatal("it was not given back")
	}
}
