package durable

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
)

// Resume is Create for a file that outlasts the process: the same tag opens it
// again, to read and to append.
func Resume(path, tag string, mode fs.FileMode) (*File, error) {
	temporary := filepath.Join(filepath.Dir(path), ".p2cstore-"+tag+".part")
	if info, err := os.Lstat(temporary); err == nil && !info.Mode().IsRegular() {
		return nil, fmt.Errorf("%q is in the way; remove it", temporary)
	}
	file, err := os.OpenFile(temporary, os.O_RDWR|os.O_CREATE, mode)
	if err != nil {
		return nil, fmt.Errorf("create %q: %w", path, err)
	}
	return &File{File: file, path: path}, nil
}
