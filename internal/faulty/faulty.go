// Package faulty wraps a Backend so that tests can make any call go wrong.
package faulty

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/p2cstore/p2cstore/backends"
)

// ErrInjected is what a failed call returns.
var ErrInjected = errors.New("injected fault")

// An Op is one of a Backend's five operations.
type Op string

// The operations.
const (
	Put    Op = "put"
	Get    Op = "get"
	Stat   Op = "stat"
	List   Op = "list"
	Delete Op = "delete"
)

// A Call is one use of a Backend.
type Call struct {
	Op   Op
	Name string // or prefix
}

// Is says whether the call is op on a name that contains text.
func (c Call) Is(op Op, text string) bool { return c.Op == op && strings.Contains(c.Name, text) }

// A Fault is how a call goes wrong. One that does not apply to the operation is None.
type Fault int

// The faults.
const (
	None      Fault = iota
	Fail            // an error, and no effect
	FailAfter       // the effect, and then an error
	Stall           // nothing, until the context ends
	Full            // a put finds no space
	Torn            // a put stores half, and succeeds
	Lost            // a put stores nothing, and succeeds
	Flip            // a get returns one wrong bit
	Stale           // a listing lacks its last half, and succeeds
	Cut             // a listing fails half way
)

// A Backend asks its plan before each call.
type Backend struct {
	Inner backends.Backend
	// BytesRead and Calls count what has been asked of it.
	BytesRead, Calls atomic.Int64

	mu   sync.Mutex
	plan func(Call) Fault
}

// Plan sets what goes wrong from now on; nil is nothing. It is called on the
// caller's goroutine, so it may also block a call.
func (b *Backend) Plan(plan func(Call) Fault) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.plan = plan
}

// Always is the plan in which every call has the same fault.
func Always(fault Fault) func(Call) Fault { return func(Call) Fault { return fault } }

// On is the plan in which calls of op on names that contain text have a fault.
func On(op Op, text string, fault Fault) func(Call) Fault {
	return func(c Call) Fault {
		if c.Is(op, text) {
			return fault
		}
		return None
	}
}

func (b *Backend) do(ctx context.Context, call Call, effect func(Fault) error) error {
	b.Calls.Add(1)
	b.mu.Lock()
	plan := b.plan
	b.mu.Unlock()
	fault := None
	if plan != nil {
		fault = plan(call)
	}
	switch fault {
	case Fail:
		return ErrInjected
	case Stall:
		<-ctx.Done()
		return ctx.Err()
	}
	if err := effect(fault); err != nil || fault != FailAfter {
		return err
	}
	return ErrInjected
}

// Put implements backends.Backend.
func (b *Backend) Put(ctx context.Context, name string, blob backends.Blob) error {
	return b.do(ctx, Call{Put, name}, func(fault Fault) error {
		switch fault {
		case Full:
			return backends.ErrFull
		case Lost:
			return nil
		case Torn:
			blob = backends.Blob{slices.Concat(blob...)[:blob.Size()/2]}
		}
		return b.Inner.Put(ctx, name, blob)
	})
}

// Get implements backends.Backend.
func (b *Backend) Get(ctx context.Context, name string, offset int64, dst []byte) error {
	return b.do(ctx, Call{Get, name}, func(fault Fault) error {
		if err := b.Inner.Get(ctx, name, offset, dst); err != nil {
			return err
		}
		if b.BytesRead.Add(int64(len(dst))); fault == Flip && len(dst) > 0 {
			dst[len(dst)/2] ^= 1
		}
		return nil
	})
}

// Stat implements backends.Backend.
func (b *Backend) Stat(ctx context.Context, name string) (info backends.Info, err error) {
	err = b.do(ctx, Call{Stat, name}, func(Fault) error {
		info, err = b.Inner.Stat(ctx, name)
		return err
	})
	return info, err
}

// List implements backends.Backend.
func (b *Backend) List(ctx context.Context, prefix string, visit func(backends.Info) error) error {
	return b.do(ctx, Call{List, prefix}, func(fault Fault) error {
		var all []backends.Info
		err := b.Inner.List(ctx, prefix, func(info backends.Info) error {
			all = append(all, info)
			return nil
		})
		if fault == Stale || fault == Cut {
			slices.SortFunc(all, func(a, b backends.Info) int { return strings.Compare(a.Name, b.Name) })
			all = all[:len(all)/2]
		}
		for i := 0; i < len(all) && err == nil; i++ {
			err = visit(all[i])
		}
		if err == nil && fault == Cut {
			return ErrInjected
		}
		return err
	})
}

// Delete implements backends.Backend.
func (b *Backend) Delete(ctx context.Context, name string) error {
	return b.do(ctx, Call{Delete, name}, func(Fault) error { return b.Inner.Delete(ctx, name) })
}
