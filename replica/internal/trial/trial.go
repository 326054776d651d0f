// Package trial times a backend with test blobs, and removes them again.
package trial

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/p2cstore/p2cstore/backends"
)

const (
	smallSize   = 4 << 10
	smallRounds = 5
	largeSize   = 2 << 20
	// NoiseSize lets each blob start at another offset, so that no two are alike.
	NoiseSize = largeSize + offsets
	offsets   = 4096

	// maxLanes calls run at once on a backend, and allLanes on all, which bounds memory.
	maxLanes = 4
	allLanes = 64
	// After stepTime a step begins no more calls, so a slow link moves fewer bytes.
	stepTime = 5 * time.Second
	// graceTime is how long a put, and then the clearing, may outlast the context.
	graceTime = 30 * time.Second
)

// A Trial is one backend's test. Its methods are called one after the other.
type Trial struct {
	backend       backends.Backend
	prefix        string
	noise         []byte
	written, read atomic.Int64

	mu sync.Mutex
	// begun has every blob that may exist, and large those that the last PutRate stored.
	begun, large []blob
}

type blob struct {
	name string
	data []byte
}

// New returns a Trial that owns all names with prefix. noise has NoiseSize random bytes.
func New(backend backends.Backend, prefix string, noise []byte) *Trial {
	return &Trial{backend: backend, prefix: prefix, noise: noise}
}

// Moved returns the bytes put and got so far.
func (t *Trial) Moved() (written, read int64) { return t.written.Load(), t.read.Load() }

// Latency returns the median time of a small put and of a small get.
func (t *Trial) Latency(ctx context.Context) (put, get time.Duration, err error) {
	var puts, gets []time.Duration
	for range smallRounds {
		start := time.Now()
		b, err := t.put(ctx, smallSize)
		if err != nil {
			return 0, 0, err
		}
		puts, start = append(puts, time.Since(start)), time.Now()
		if err := t.get(ctx, b, make([]byte, smallSize)); err != nil {
			return 0, 0, err
		}
		gets = append(gets, time.Since(start))
	}
	slices.Sort(puts)
	slices.Sort(gets)
	return puts[smallRounds/2], gets[smallRounds/2], nil
}

// PutRate stores up to size bytes, and returns the bytes a second. trials is
// how many run at once.
func (t *Trial) PutRate(ctx context.Context, size int64, trials int) (float64, error) {
	t.large = nil
	piece := min(largeSize, (size+maxLanes-1)/maxLanes)
	return rate(ctx, int((size+piece-1)/piece), trials, &t.written, func(_, i int) error {
		b, err := t.put(ctx, min(piece, size-int64(i)*piece))
		if err == nil {
			t.mu.Lock()
			defer t.mu.Unlock()
			t.large = append(t.large, b)
		}
		return err
	})
}

// GetRate reads back what PutRate has stored.
func (t *Trial) GetRate(ctx context.Context, trials int) (float64, error) {
	var buffers [maxLanes][]byte
	for lane := range lanes(trials) {
		buffers[lane] = slices.Clone(t.noise) // Unlike a fresh one, it has its pages already.
	}
	return rate(ctx, len(t.large), trials, &t.read, func(lane, i int) error {
		return t.get(ctx, t.large[i], buffers[lane][:len(t.large[i].data)])
	})
}

func lanes(trials int) int { return min(max(allLanes/trials, 1), maxLanes) }

func rate(ctx context.Context, count, trials int, moved *atomic.Int64, move func(lane, i int) error) (float64, error) {
	var taken atomic.Int64
	group, failed := errgroup.WithContext(ctx)
	before, start := moved.Load(), time.Now()
	for lane := range lanes(trials) {
		group.Go(func() error {
			for failed.Err() == nil {
				i := int(taken.Add(1) - 1)
				if i >= count || i > 0 && time.Since(start) > stepTime {
					break
				}
				if err := move(lane, i); err != nil {
					return err
				}
			}
			return nil
		})
	}
	err := cmp.Or(group.Wait(), ctx.Err())
	return float64(moved.Load()-before) / max(time.Since(start), time.Microsecond).Seconds(), err
}

func (t *Trial) put(ctx context.Context, size int64) (blob, error) {
	if err := ctx.Err(); err != nil {
		return blob{}, err
	}
	t.mu.Lock()
	b := blob{t.prefix + strings.ToLower(rand.Text()), t.noise[len(t.begun)%offsets:][:size]}
	t.begun = append(t.begun, b)
	t.mu.Unlock()
	// A put that is given up could land after Clear.
	ctx, cancel := withGrace(ctx)
	defer cancel()
	if err := t.backend.Put(ctx, b.name, backends.Blob{b.data}); err != nil {
		return blob{}, fmt.Errorf("writing a test blob: %w", err)
	}
	t.written.Add(size)
	return b, nil
}

func (t *Trial) get(ctx context.Context, b blob, buffer []byte) error {
	if err := t.backend.Get(ctx, b.name, 0, buffer); err != nil {
		return fmt.Errorf("reading a test blob: %w", err)
	}
	if t.read.Add(int64(len(buffer))); !bytes.Equal(buffer, b.data) {
		return errors.New("it returned other bytes than it was given")
	}
	return nil
}

// ClearLeftovers removes the blobs of an earlier Trial that was killed.
func (t *Trial) ClearLeftovers(ctx context.Context) error {
	err := t.backend.List(ctx, t.prefix, func(info backends.Info) error {
		t.begun = append(t.begun, blob{name: info.Name})
		return nil
	})
	if err != nil {
		return fmt.Errorf("looking for old test blobs: %w", err)
	}
	return t.Clear(ctx)
}

// Clear removes the blobs, even if ctx has ended.
func (t *Trial) Clear(ctx context.Context) error {
	ctx, cancel := withGrace(ctx)
	defer cancel()
	var group errgroup.Group
	group.SetLimit(allLanes)
	for _, b := range t.begun {
		group.Go(func() error { return t.backend.Delete(ctx, b.name) })
	}
	t.begun = nil
	if err := group.Wait(); err != nil {
		return fmt.Errorf("test blobs are left, which the next run removes: %w", err)
	}
	return nil
}

// withGrace returns a context that ends graceTime after ctx.
func withGrace(ctx context.Context) (context.Context, context.CancelFunc) {
	longer, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() {
		select {
		case <-time.After(graceTime):
			cancel()
		case <-longer.Done():
		}
	})
	return longer, func() {
		stop()
		cancel()
	}
}
