package backendtest

import (
	"bytes"
	"context"
	"fmt"
	"strings"
	"sync"

	"github.com/p2cstore/p2cstore/backends"
)

// Memory is a Backend that keeps its blobs in memory.
type Memory struct {
	mu    sync.RWMutex
	blobs map[string][]byte
}

// NewMemory returns an empty Memory.
func NewMemory() *Memory { return &Memory{blobs: map[string][]byte{}} }

func checkCall(ctx context.Context, name string) error {
	if err := backends.CheckName(name); err != nil {
		return err
	}
	return ctx.Err()
}

// Put implements backends.Backend.
func (m *Memory) Put(ctx context.Context, name string, blob backends.Blob) error {
	if err := checkCall(ctx, name); err != nil {
		return err
	}
	data := bytes.Join(blob, nil)
	backends.Progress(ctx)
	m.mu.Lock()
	defer m.mu.Unlock()
	m.blobs[name] = data
	return nil
}

func (m *Memory) find(ctx context.Context, name string) ([]byte, error) {
	if err := checkCall(ctx, name); err != nil {
		return nil, err
	}
	m.mu.RLock()
	defer m.mu.RUnlock()
	data, ok := m.blobs[name]
	if !ok {
		return nil, fmt.Errorf("%s: %w", name, backends.ErrNotFound)
	}
	return data, nil
}

// Get implements backends.Backend.
func (m *Memory) Get(ctx context.Context, name string, offset int64, dst []byte) error {
	data, err := m.find(ctx, name)
	switch {
	case err != nil:
		return err
	case offset < 0:
		return fmt.Errorf("%s: offset %d is out of range", name, offset)
	case offset > int64(len(data)-len(dst)):
		return fmt.Errorf("%s: %w", name, backends.ErrShortBlob)
	}
	copy(dst, data[offset:])
	backends.Progress(ctx)
	return nil
}

// Stat implements backends.Backend.
func (m *Memory) Stat(ctx context.Context, name string) (backends.Info, error) {
	data, err := m.find(ctx, name)
	if err != nil {
		return backends.Info{}, err
	}
	return backends.Info{Name: name, Size: int64(len(data))}, nil
}

// List implements backends.Backend. Its order is random, to catch callers that rely on one.
func (m *Memory) List(ctx context.Context, prefix string, visit func(backends.Info) error) error {
	if err := backends.CheckPrefix(prefix); err != nil {
		return err
	}
	var found []backends.Info
	m.mu.RLock()
	for name, data := range m.blobs {
		if strings.HasPrefix(name, prefix) {
			found = append(found, backends.Info{Name: name, Size: int64(len(data))})
		}
	}
	m.mu.RUnlock()
	for _, info := range found {
		if err := ctx.Err(); err != nil {
			return err
		}
		if err := visit(info); err != nil {
			return err
		}
	}
	return ctx.Err()
}

// Delete implements backends.Backend.
func (m *Memory) Delete(ctx context.Context, name string) error {
	if err := checkCall(ctx, name); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	delete(m.blobs, name)
	return nil
}
