// Package batch lets callers that arrive together share one slow operation.
package batch

import (
	"runtime"
	"slices"
	"sync"
)

const maxYields = 8

// A Queue runs one batch at a time. A batch waits on the one before it and
// never on a timer, so a lone caller pays nothing. The zero value is ready.
type Queue[T any] struct {
	mu      sync.Mutex
	waiting []waiter[T]
}

type waiter[T any] struct {
	item T
	// lead gets true when it is this caller's turn to run a batch, and false
	// when another's batch has taken its item.
	lead chan bool
}

// Do returns once item has been through a batch. That batch is run by this
// caller or another: run gets all that is waiting, oldest first, and returns
// how many it took, at least one.
func (q *Queue[T]) Do(item T, run func(waiting []T) (taken int)) {
	me := waiter[T]{item, make(chan bool, 1)}
	q.mu.Lock()
	q.waiting = append(q.waiting, me)
	first := len(q.waiting) == 1
	q.mu.Unlock()
	if !first && !<-me.lead {
		return
	}

	if !first {
		q.gather()
	}
	q.mu.Lock()
	items := make([]T, len(q.waiting))
	for i, w := range q.waiting {
		items[i] = w.item
	}
	q.mu.Unlock()

	taken := 1
	defer func() { q.finish(taken) }() // Also on a panic, or the rest would wait for ever.
	taken = run(items)
}

// gather lets callers who are ready to run join a batch, for as long as that brings more.
func (q *Queue[T]) gather() {
	for had, yields := 0, 0; yields < maxYields; yields++ {
		q.mu.Lock()
		has := len(q.waiting)
		q.mu.Unlock()
		if has == had {
			return
		}
		had = has
		runtime.Gosched()
	}
}

func (q *Queue[T]) finish(taken int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, w := range q.waiting[1:taken] {
		w.lead <- false
	}
	q.waiting = slices.Delete(q.waiting, 0, taken)
	if len(q.waiting) > 0 {
		q.waiting[0].lead <- true
	}
}

// Outcome lets callers who arrive together share one call and its error. None
// gets the outcome of a call that began before it came. The zero value is ready.
type Outcome struct{ queue Queue[*error] }

// Of returns the outcome of this call or another's.
func (o *Outcome) Of(call func() error) (err error) {
	o.queue.Do(&err, func(waiting []*error) int {
		outcome := call()
		for _, err := range waiting {
			*err = outcome
		}
		return len(waiting)
	})
	return err
}
