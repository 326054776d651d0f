package testserver

import "os"

// roomyScratch is what a test run may take of a folder in memory. A container's has far less.
const roomyScratch = 4 << 30

// Scratch returns a folder for temporary files that need not reach a disk. A test
// that makes many indexes spends a third of its time in the file system otherwise.
func Scratch() string {
	if freeBytes("/dev/shm") >= roomyScratch {
		return "/dev/shm"
	}
	return os.TempDir()
}
