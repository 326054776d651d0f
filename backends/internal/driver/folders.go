package driver

import (
	"errors"
	"io/fs"
	"sync"
)

// maxAnchored bounds how many folders are remembered.
const maxAnchored = 1 << 16

// Folders creates folders and makes them durable. That a folder exists does not
// prove it durable, since another put or a killed process may have made it and
// not synced its parent yet. So each is anchored once, and then remembered.
type Folders struct {
	Root string
	// Parent returns the folder above, or the folder itself at the top.
	Parent func(folder string) string
	// Make creates one folder, failing as os.Mkdir does.
	Make func(folder string) error
	// Sync makes the entries of one folder durable.
	Sync func(folder string) error

	mu       sync.Mutex
	anchored map[string]bool
}

// Within runs act, and if it fails for lack of folder, creates that and runs it again.
func (f *Folders) Within(folder string, act func() error) error {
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

func (f *Folders) create(folder string) error {
	parent := f.Parent(folder)
	err := f.Make(folder)
	if errors.Is(err, fs.ErrNotExist) && parent != folder {
		if err = f.create(parent); err == nil {
			err = f.Make(folder)
		}
	}
	if errors.Is(err, fs.ErrExist) {
		return nil
	}
	if err != nil {
		return err
	}
	delete(f.anchored, folder)
	return f.Sync(parent)
}

// Commit makes the entries of folder durable, and the way to it from the root.
func (f *Folders) Commit(folder string) error {
	if err := f.Sync(folder); err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.anchor(folder)
}

func (f *Folders) anchor(folder string) error {
	if folder == f.Root || f.anchored[folder] {
		return nil
	}
	parent := f.Parent(folder)
	if err := errors.Join(f.Sync(parent), f.anchor(parent)); err != nil {
		return err
	}
	if f.anchored == nil || len(f.anchored) >= maxAnchored {
		f.anchored = map[string]bool{}
	}
	f.anchored[folder] = true
	return nil
}
