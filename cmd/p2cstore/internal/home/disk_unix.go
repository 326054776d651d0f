//go:build unix

package home

import (
	"os"
	"syscall"
)

// SharesDisk reports whether path is on the home's file system.
func (h Home) SharesDisk(path string) bool {
	ours, err := os.Stat(string(h))
	if err != nil {
		return false
	}
	theirs, err := os.Stat(path)
	return err == nil && ours.Sys().(*syscall.Stat_t).Dev == theirs.Sys().(*syscall.Stat_t).Dev
}
