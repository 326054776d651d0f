//go:build unix

package disk

import (
	"fmt"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"
)

// identify sees through partitions on Linux. It takes a volume of LVM or RAID for a disk of its own.
func identify(folder string) string {
	var info unix.Stat_t
	if unix.Stat(folder, &info) != nil {
		return ""
	}
	number := uint64(info.Dev) //nolint:unconvert // Its type differs between systems.
	id := fmt.Sprintf("%d:%d", unix.Major(number), unix.Minor(number))
	device, err := filepath.EvalSymlinks("/sys/dev/block/" + id)
	if err != nil {
		return id
	}
	if _, err := os.Stat(filepath.Join(device, "partition")); err == nil {
		return filepath.Dir(device)
	}
	return device
}
