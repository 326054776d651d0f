package local

import (
	"strconv"
	"sync/atomic"

	"github.com/p2cstore/p2cstore/backends/internal/driver"
)

// An ext4 without a journal gives a new file the first free inode near its folder, and
// looks at each one freed in the last minutes on the way. A busy log frees thousands. So
// puts move on through several staging folders, which lie apart, and each passes few.
const (
	stagingFolders = 64
	putsInAFolder  = 64
)

// A staging says where the next put is staged. The zero value is ready.
type staging struct{ puts atomic.Uint64 }

// next returns a folder relative to the root, and whether the put before had another.
func (s *staging) next() (folder string, moved bool) {
	before := s.puts.Add(1) - 1
	return stagingFolder(int(before / putsInAFolder % stagingFolders)), before > 0 && before%putsInAFolder == 0
}

// stagingFolder numbers them. A backend that is little used needs only the first.
func stagingFolder(number int) string {
	if number == 0 {
		return driver.TempFolder
	}
	return driver.TempFolder + "/" + strconv.Itoa(number)
}
