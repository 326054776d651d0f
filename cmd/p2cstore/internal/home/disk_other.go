//go:build !unix

package home

import (
	"path/filepath"
	"strings"
)

// SharesDisk reports whether path is on the home's volume.
func (h Home) SharesDisk(path string) bool {
	return strings.EqualFold(filepath.VolumeName(string(h)), filepath.VolumeName(path))
}
