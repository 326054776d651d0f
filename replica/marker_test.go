package replica

import (
	"context"
	"log/slog"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
)

// An emptiedDisk fails its listings with a problem of the test's choosing.
type emptiedDisk struct {
	backends.Backend
	problem error
}

func (d emptiedDisk) List(context.Context, string, func(backends.Info) error) error { return d.problem }

// A noMarkerError is errNoMarker, and calls a function whenever it is found to be that.
type noMarkerError struct{ found func() }

func (noMarkerError) Error() string { return errNoMarker.Error() }

func (e noMarkerError) Is(target error) bool {
	if target != errNoMarker {
		return false
	}
	e.found()
	return true
}

func TestResetKeepsTheIDWhileThePoolChanges(t *testing.T) {
	p := newPool(Options{Logger: slog.New(slog.DiscardHandler), Now: time.Now})
	defer p.Close()
	was := BackendRecord{ID: NewID(), Name: "b", Kind: kindLocal, Location: "/b"}
	var changed, refilled bool
	// Reset looks at the problem after it has found the backend, and before it chooses the id.
	disk := emptiedDisk{backendtest.NewMemory(), noMarkerError{func() {
		p.countChecks(was.ID, 1)
		changed = true
	}}}
	p.Remember(was)
	p.Attach(BackendSpec{Name: was.Name, Kind: was.Kind, Location: was.Location, Driver: disk})

	now, err := p.Reset(t.Context(), was.Name, func(Mirror) error {
		refilled = true
		return nil
	})
	if !changed {
		t.Fatal("the pool did not change")
	}
	if err != nil || now.ID != was.ID || !refilled {
		t.Errorf("got the id %v for %v, refilled: %v, error: %v", now.ID, was.ID, refilled, err)
	}
}
