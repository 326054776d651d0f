// Package driver holds what the drivers share: argument checks, the reading of
// settings, the layout of a tree of folders, and readers that report progress.
package driver

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/p2cstore/p2cstore/backends"
)

// CheckCall refuses a call on a bad name, or whose context has ended.
func CheckCall(ctx context.Context, name string) error {
	if err := backends.CheckName(name); err != nil {
		return err
	}
	return ctx.Err()
}

// CheckGet is CheckCall for a call that reads length bytes from offset on.
func CheckGet(ctx context.Context, name string, offset int64, length int) error {
	if offset < 0 || offset > math.MaxInt64-int64(length) {
		return fmt.Errorf("get %.80q: offset %d is out of range", name, offset)
	}
	return CheckCall(ctx, name)
}

// CheckList is CheckCall for a prefix.
func CheckList(ctx context.Context, prefix string) error {
	if err := backends.CheckPrefix(prefix); err != nil {
		return err
	}
	return ctx.Err()
}

// GetNothing answers a Get of no bytes, which few protocols can express.
func GetNothing(ctx context.Context, b backends.Backend, name string, offset int64) error {
	info, err := b.Stat(ctx, name)
	if err == nil && info.Size < offset {
		return fmt.Errorf("get %s: %w", name, backends.ErrShortBlob)
	}
	return err
}

// Fail says which operation failed on what, or returns nil if err is nil. Once
// ctx has ended it blames that, whatever a library made of the interruption.
func Fail(ctx context.Context, operation, name string, err error) error {
	if err == nil {
		return nil
	}
	if ended := ctx.Err(); ended != nil && !errors.Is(err, ended) {
		err = ended
	}
	return fmt.Errorf("%s %s: %w", operation, name, err)
}
