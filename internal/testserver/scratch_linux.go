package testserver

import "golang.org/x/sys/unix"

func freeBytes(folder string) uint64 {
	var info unix.Statfs_t
	if unix.Statfs(folder, &info) != nil || unix.Access(folder, unix.W_OK) != nil {
		return 0
	}
	return info.Bavail * uint64(info.Bsize)
}
