package blobs

import (
	"context"
	"errors"
	"testing"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
)

var errWrongDisk = errors.New("it is another disk")

// wrongDisk finds that out at the end of a listing, as the check of a marker does.
type wrongDisk struct{ backends.Backend }

func (d wrongDisk) List(ctx context.Context, prefix string, visit func(backends.Info) error) error {
	return errors.Join(d.Backend.List(ctx, prefix, visit), errWrongDisk)
}

func TestAFailedListingDeletesNothing(t *testing.T) {
	ctx, disk := t.Context(), wrongDisk{backendtest.NewMemory()}
	if err := disk.Put(ctx, "a/b", backends.Blob{{1}}); err != nil {
		t.Fatal(err)
	}
	if err := DeleteAll(ctx, disk, "a/", context.Context.Err); !errors.Is(err, errWrongDisk) {
		t.Errorf("got %v", err)
	}
	if _, err := disk.Stat(ctx, "a/b"); err != nil {
		t.Error(err)
	}
}
