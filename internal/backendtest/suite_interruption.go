package backendtest

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/p2cstore/p2cstore/backends"
)

func testCancelled(t *testing.T, b backends.Backend) {
	Put(t, b, "blob", []byte("kept"))
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	for call, err := range Calls(ctx, b, "blob") {
		WantError(t, "cancelled "+call, err, context.Canceled)
	}
	WantBlob(t, b, "blob", []byte("kept"))
}

// testInterruptedPut cancels puts while their bytes move. Each may still land,
// even late, but only whole.
func testInterruptedPut(t *testing.T, b backends.Backend) {
	const size = 3 << 20
	old, fresh := Bytes(7, size), Bytes(8, size)
	Put(t, b, "replaced", old)
	for _, name := range []string{"new", "replaced"} {
		for _, reports := range []int32{1, 2, 20} {
			ctx, cancel := context.WithCancel(t.Context())
			var seen atomic.Int32
			err := b.Put(backends.WithProgress(ctx, func() {
				if seen.Add(1) == reports {
					cancel()
				}
			}), name, backends.Blob{fresh})
			cancel()
			if err != nil {
				WantError(t, "interrupted Put", err, context.Canceled)
			}
			got := make([]byte, size)
			getErr := b.Get(t.Context(), name, 0, got)
			landed := getErr == nil && bytes.Equal(got, fresh)
			untouched := name == "new" && errors.Is(getErr, backends.ErrNotFound) || getErr == nil && bytes.Equal(got, old)
			if !landed && (err == nil || !untouched) {
				t.Fatalf("after Put(%q) = %v the blob is neither the old nor the new one: %v", name, err, getErr)
			}
		}
	}
	err := b.List(t.Context(), "", func(info backends.Info) error {
		if info.Size != size || info.Name != "new" && info.Name != "replaced" {
			return fmt.Errorf("an interrupted Put left %+v", info)
		}
		return nil
	})
	if err != nil {
		t.Error(err)
	}
}

func testConcurrentPuts(t *testing.T, b backends.Backend) {
	nameOf := func(i int) string { return fmt.Sprintf("safe-%d/data/%d/blob-%d", i/16, i%3, i) }
	putMany(t, b, 48, nameOf)
	for i := range 48 {
		wantRange(t, b, nameOf(i), 0, []byte(nameOf(i)))
	}
}
