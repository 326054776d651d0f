package local

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"sync"
)

// maxAnchored bounds how many folders are remembered.
const maxAnchored = 1 << 16

// folders creates folders and makes them durable. That a folder exists does not
// prove it durable, since another put or a killed process may have made it and
// not synced its parent yet. So each is anchored once, and then remembered.
type folders struct {
	root string

	mu       sync.Mutex
	anchored map[string]bool
}

// within runs act, and if it fails for lack of folder, creates that and runs it again.
func (f *folders) within(folder string, act func() error) error {
	err := act()
	if !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	f.mu.Lock()
	err = f.create(folder)
	f.mu.Unlock()
	if err != nil {
		return err
	}
	return act()
}

func (f *folders) create(folder string) error {
	parent := filepath.Dir(folder)
	err := os.Mkdir(folder, 0o700)
	if errors.Is(err, fs.ErrNotExist) && parent != folder {
		if err = f.create(parent); err == nil {
			err = os.Mkdir(folder, 0o700)
		}
	}
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	if err != nil {
		return err
	}
	delete(f.anchored, folder)
	return syncFolder(parent)
}

// sync makes the entries of folder durable, and the way to it from the root.
func (f *folders) sync(folder string) error {
	if err := syncFolder(folder); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.anchor(folder)
}

func (f *folders) anchor(folder string) error {
	if folder == f.root || f.anchored[folder] {
		return nil
	}
	parent := filepath.Dir(folder)
	if err := errors.Join(syncFolder(parent), f.anchor(parent)); err != nil {
		return err
	}
	if f.anchored == nil || len(f.anchored) >= maxAnchored {
		f.anchored = map[string]bool{}
	}
	f.anchored[folder] = true
	return nil
}
