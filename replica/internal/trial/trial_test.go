package trial

import (
	"context"
	"errors"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/local"
	"github.com/p2cstore/p2cstore/internal/backendtest"
)

const prefix = "owner/check/bench-"

// A hooked backend runs its hooks before a put and after a get.
type hooked struct {
	backends.Backend
	beforePut func()
	afterGet  func([]byte)
}

func (h hooked) Put(ctx context.Context, name string, blob backends.Blob) error {
	h.beforePut()
	return h.Backend.Put(ctx, name, blob)
}

func (h hooked) Get(ctx context.Context, name string, offset int64, dst []byte) error {
	defer h.afterGet(dst)
	return h.Backend.Get(ctx, name, offset, dst)
}

func newTrial(t *testing.T, beforePut func(), afterGet func([]byte)) *Trial {
	return New(hooked{local.New(t.TempDir()), beforePut, afterGet}, prefix, backendtest.Bytes(1, NoiseSize))
}

func wantOnly(t *testing.T, trial *Trial, want ...string) {
	t.Helper()
	var names []string
	backendtest.Must(t, trial.backend.List(t.Context(), "", func(info backends.Info) error {
		names = append(names, info.Name)
		return nil
	}))
	if !slices.Equal(names, want) {
		t.Errorf("the backend holds %q, want %q", names, want)
	}
}

func TestMovesExactlyTheSizeAndRemovesOnlyItsOwn(t *testing.T) {
	const size = 100_001
	trial := newTrial(t, func() {}, func([]byte) {})
	backendtest.Put(t, trial.backend, "owner/check/other", nil)
	backendtest.Put(t, trial.backend, prefix+"killed", nil)
	backendtest.Must(t, trial.ClearLeftovers(t.Context()))
	_, putErr := trial.PutRate(t.Context(), size, 1)
	_, getErr := trial.GetRate(t.Context(), 1)
	backendtest.Must(t, errors.Join(putErr, getErr, trial.Clear(t.Context())))
	if written, read := trial.Moved(); written != size || read != size {
		t.Errorf("wrote %d and read %d, want %d", written, read, size)
	}
	wantOnly(t, trial, "owner/check/other")
}

func TestAnInterruptionLetsPutsEndAndLeavesNothing(t *testing.T) {
	ctx, interrupt := context.WithCancel(t.Context())
	defer interrupt()
	var puts atomic.Int64
	trial := newTrial(t, func() { puts.Add(1); interrupt() }, func([]byte) {})
	_, err := trial.PutRate(ctx, 100*largeSize, 1)
	backendtest.WantError(t, "PutRate", err, context.Canceled)
	if written, _ := trial.Moved(); puts.Load() > maxLanes || written != puts.Load()*largeSize {
		t.Errorf("%d puts began, and wrote %d bytes", puts.Load(), written)
	}
	backendtest.Must(t, trial.Clear(ctx))
	wantOnly(t, trial)
}

func TestWrongBytesGiveNoFigure(t *testing.T) {
	trial := newTrial(t, func() {}, func(got []byte) { got[len(got)-1]++ })
	if _, _, err := trial.Latency(t.Context()); err == nil || !strings.Contains(err.Error(), "other bytes") {
		t.Errorf("got %v", err)
	}
}
