// Package disk tells which folders fail together.
package disk

import "path/filepath"

// Of returns the same text for all folders on one disk, or "" if that is unknown.
// A folder that is not there yet will lie on the disk of its parent.
func Of(folder string) string {
	for {
		id := identify(folder)
		if id != "" || folder == filepath.Dir(folder) {
			return id
		}
		folder = filepath.Dir(folder)
	}
}

// Same says whether two folders are known to lie on one disk.
func Same(a, b string) bool {
	id := Of(a)
	return id != "" && id == Of(b)
}
