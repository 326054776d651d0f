//go:build !linux

package local

import (
	"context"
	"os"

	"github.com/p2cstore/p2cstore/backends"
)

// directWriter leaves all to the page cache.
type directWriter struct{}

func (*directWriter) write(context.Context, *os.File, backends.Blob) (int64, error) { return 0, nil }
