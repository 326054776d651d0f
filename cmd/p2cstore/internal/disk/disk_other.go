//go:build !unix

package disk

import (
	"path/filepath"
	"strings"
)

func identify(folder string) string { return strings.ToUpper(filepath.VolumeName(folder)) }
