package replica

import (
	"fmt"
	"os"
)

// A stage holds one writer's ciphertext until there is enough for a segment:
// in memory if the budget allows, and in the spool if not.
type stage struct {
	store          *Store
	size, capacity int64
	buffer         []byte
	file           *os.File
}

// stageInMemory returns nil if the budget is used up.
func (s *Store) stageInMemory(capacity int64) *stage {
	if !s.filling.TryTake(capacity) {
		return nil
	}
	return &stage{store: s, capacity: capacity, buffer: s.buffers.Get(capacity)}
}

func (s *Store) stageInSpool(capacity int64) (*stage, error) {
	file, err := os.CreateTemp(s.spoolDir, "")
	if err != nil {
		return nil, fmt.Errorf("spooling a write: %w", err)
	}
	return &stage{store: s, capacity: capacity, file: file}, nil
}

// fill takes as much of p as there is room for.
func (st *stage) fill(p []byte) (int, error) {
	p = p[:min(int64(len(p)), st.capacity-st.size)]
	if st.file == nil {
		copy(st.buffer[st.size:], p)
	} else if _, err := st.file.Write(p); err != nil {
		return 0, fmt.Errorf("spooling a write: %w", err)
	}
	st.size += int64(len(p))
	return len(p), nil
}

func (st *stage) copyTo(dst []byte) error {
	if st.file == nil {
		copy(dst, st.buffer[:st.size])
		return nil
	}
	_, err := st.file.ReadAt(dst[:st.size], 0)
	return err
}

func (st *stage) release() {
	if st.file != nil {
		_ = st.file.Close()
		_ = os.Remove(st.file.Name())
		return
	}
	st.store.buffers.Put(st.buffer)
	st.store.filling.Give(st.capacity)
}
