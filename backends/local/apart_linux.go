package local

import "golang.org/x/sys/unix"

// topDirFlag is FS_TOPDIR_FL, which `chattr +T` sets.
const topDirFlag = 0x20000

// keepApart asks ext4 to place the folders that are made in one far from each
// other. It is a hint, which other file systems refuse.
func keepApart(parent string) {
	folder, err := openFolder(parent)
	if err != nil {
		return
	}
	defer folder.Close()
	if flags, err := unix.IoctlGetUint32(int(folder.Fd()), unix.FS_IOC_GETFLAGS); err == nil && flags&topDirFlag == 0 {
		_ = unix.IoctlSetPointerInt(int(folder.Fd()), unix.FS_IOC_SETFLAGS, int(flags|topDirFlag))
	}
}
