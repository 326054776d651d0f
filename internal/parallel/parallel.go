// Package parallel asks several backends at once.
package parallel

import "sync"

// Each runs do on all items side by side, and waits.
func Each[T any](items []T, do func(i int, item T)) {
	var running sync.WaitGroup
	for i, item := range items {
		running.Go(func() { do(i, item) })
	}
	running.Wait()
}
