package replica

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"encoding/hex"
	"sync"
	"time"
)

// An ID names a safe, a backend, a segment, a shard or a content.
type ID [16]byte

// NewID returns a random ID.
func NewID() ID {
	var id ID
	_, _ = rand.Read(id[:]) // It cannot fail.
	return id
}

// NewSortedID returns a unique ID that sorts near others of the same time,
// which keeps index inserts on few pages. Backends must not see it.
func NewSortedID() ID {
	id := NewID()
	copy(id[:6], binary.BigEndian.AppendUint64(nil, uint64(time.Now().UnixMilli()))[2:])
	return id
}

// ParseID reads what String wrote.
func ParseID(text string) (ID, bool) {
	var id ID
	if len(text) != hex.EncodedLen(len(id)) {
		return id, false
	}
	_, err := hex.Decode(id[:], []byte(text))
	return id, err == nil && id.String() == text
}

func (id ID) String() string { return hex.EncodeToString(id[:]) }

// Compare orders IDs by their bytes.
func (id ID) Compare(other ID) int { return bytes.Compare(id[:], other[:]) }

// How many shards in a row go to folders of one name.
const folderRun = 128

// A folderDraw makes random shard names whose first byte, and so whose folder,
// stays the same for a while. A young store then has few folders to make and sync.
type folderDraw struct {
	mu     sync.Mutex
	folder byte
	left   int
}

func (d *folderDraw) newName() ID {
	name := NewID()
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.left == 0 {
		d.folder, d.left = name[0], folderRun
	}
	name[0], d.left = d.folder, d.left-1
	return name
}
