package home

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/durable"
)

// sharedIndexFile is apart from the state, which a user may delete: without it,
// the home would build an index of its own beside the fleet's.
const sharedIndexFile = "index.json"

type sharedIndex struct {
	URL config.Secret `json:"url"`
}

// Index returns where the home's index is, or zero if it has none.
func (h Home) Index() (config.Index, error) {
	var index config.Index
	shared, err := readJSON[sharedIndex](h, sharedIndexFile)
	switch {
	case err == nil:
		index, err = config.ParseIndex(string(shared.URL))
	case !errors.Is(err, fs.ErrNotExist):
	case h.has(indexFile):
		return config.Index{Location: config.SQLite}, nil
	default:
		return index, nil
	}
	if err != nil {
		return index, fmt.Errorf("read %s: %w; mend it, or delete it and give --index again", h.path(sharedIndexFile), err)
	}
	return index, nil
}

// SetIndex switches the home to an index, in one step. The caller holds the lock.
func (h Home) SetIndex(index config.Index) error {
	if saved, err := h.Index(); err == nil && saved.URL == index.URL {
		return nil
	}
	if index.Shared() {
		return writeJSON(h, sharedIndexFile, sharedIndex{index.URL})
	}
	if err := os.Remove(h.path(sharedIndexFile)); err != nil {
		return err
	}
	return durable.SyncDir(string(h))
}

// DiscardSQLite removes the home's own index, and those of its joined safes.
func (h Home) DiscardSQLite() error {
	folders := []string{string(h)}
	joined, err := os.ReadDir(h.path("joined"))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	for _, safe := range joined {
		if safe.IsDir() {
			folders = append(folders, filepath.Join(h.path("joined"), safe.Name()))
		}
	}
	for _, folder := range folders {
		for _, suffix := range []string{"", "-wal", "-shm"} {
			if err := os.RemoveAll(filepath.Join(folder, indexFile+suffix)); err != nil {
				return err
			}
		}
	}
	return nil
}
