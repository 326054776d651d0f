// Package blobs has what several packages do with a backend's five operations.
package blobs

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/p2cstore/p2cstore/backends"
)

// Read returns a whole blob of at most limit bytes.
func Read(ctx context.Context, b backends.Backend, name string, limit int64) ([]byte, error) {
	info, err := b.Stat(ctx, name)
	if err != nil {
		return nil, err
	}
	if info.Size < 0 || info.Size > limit {
		return nil, fmt.Errorf("%s has more than %d bytes", name, limit)
	}
	data := make([]byte, info.Size)
	return data, b.Get(ctx, name, 0, data)
}

// Sizes returns those of the blobs with a prefix, by name. More than limit blobs are an error.
func Sizes(ctx context.Context, b backends.Backend, prefix string, limit int) (map[string]int64, error) {
	sizes := map[string]int64{}
	return sizes, b.List(ctx, prefix, func(info backends.Info) error {
		if sizes[info.Name] = info.Size; len(sizes) > limit {
			return fmt.Errorf("%s has more than %d blobs", prefix, limit)
		}
		return nil
	})
}

// Under returns the backend that is one folder of another.
func Under(b backends.Backend, folder string) backends.Backend { return under{b, folder + "/"} }

type under struct {
	whole  backends.Backend
	prefix string
}

func (u under) Put(ctx context.Context, name string, blob backends.Blob) error {
	return u.whole.Put(ctx, u.prefix+name, blob)
}

func (u under) Get(ctx context.Context, name string, offset int64, dst []byte) error {
	return u.whole.Get(ctx, u.prefix+name, offset, dst)
}

func (u under) Stat(ctx context.Context, name string) (backends.Info, error) {
	info, err := u.whole.Stat(ctx, u.prefix+name)
	info.Name = strings.TrimPrefix(info.Name, u.prefix)
	return info, err
}

func (u under) List(ctx context.Context, prefix string, visit func(backends.Info) error) error {
	return u.whole.List(ctx, u.prefix+prefix, func(info backends.Info) error {
		info.Name = strings.TrimPrefix(info.Name, u.prefix)
		return visit(info)
	})
}

func (u under) Delete(ctx context.Context, name string) error {
	return u.whole.Delete(ctx, u.prefix+name)
}

// deleteBatch bounds the names that are held in memory.
const deleteBatch = 50_000

var errEnough = errors.New("enough for now")

// DeleteAll asks permit between listing blobs and deleting them.
func DeleteAll(ctx context.Context, b backends.Backend, prefix string, permit func(context.Context) error) error {
	for {
		var names []string
		listErr := b.List(ctx, prefix, func(info backends.Info) error {
			if names = append(names, info.Name); len(names) == deleteBatch {
				return errEnough
			}
			return nil
		})
		if listErr != nil && !errors.Is(listErr, errEnough) {
			return listErr // It may have been of another disk.
		}
		if err := permit(ctx); err != nil {
			return err
		}
		for _, name := range names {
			if err := b.Delete(ctx, name); err != nil {
				return err
			}
		}
		if !errors.Is(listErr, errEnough) {
			return listErr
		}
	}
}
