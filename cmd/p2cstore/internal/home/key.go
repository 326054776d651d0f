package home

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/p2cstore/p2cstore/internal/durable"
	"github.com/p2cstore/p2cstore/internal/textfile"
	"github.com/p2cstore/p2cstore/safe"
)

const maxKeyFile = 64 << 10

// ReadKey reads a recovery key, however an editor or a mail program saved it.
func ReadKey(path string) (safe.RecoveryKey, error) {
	text, err := textfile.Read(path, maxKeyFile)
	if err != nil {
		return safe.RecoveryKey{}, fmt.Errorf("read the recovery key: %w", err)
	}
	key, err := safe.ParseRecoveryKey(text)
	if err != nil {
		return safe.RecoveryKey{}, fmt.Errorf("%s: %w", path, err)
	}
	return key, nil
}

// KeyFile is where the home keeps its recovery key.
func (h Home) KeyFile() string { return h.path(keyFile) }

// Key returns the home's recovery key.
func (h Home) Key() (safe.RecoveryKey, error) {
	key, err := ReadKey(h.KeyFile())
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%s is missing, and nothing in this home can be read without it; put your copy of it back there", h.KeyFile())
	}
	return key, err
}

// Found gives the home a key, unless it has or has had one, and reports
// whether it did. The caller holds the lock.
func (h Home) Found(key safe.RecoveryKey, origin Origin) (bool, error) {
	state, err := h.State()
	if err != nil || h.Exists() || state.HasLog {
		return false, err
	}
	// The origin goes first: a key with no record beside it counts as adopted.
	if err := h.SaveState(State{Origin: origin}); err != nil {
		return false, err
	}
	if err := durable.WriteNew(h.path(keyFile), []byte(key.Text())); err != nil {
		return false, fmt.Errorf("write the recovery key: %w", err)
	}
	if origin == Generated {
		return true, nil
	}
	return true, h.MarkKeySaved()
}

// Adopt is Found for an existing owner's key. It refuses a home that has
// another key.
func (h Home) Adopt(key safe.RecoveryKey, origin Origin) (bool, error) {
	founded, err := h.Found(key, origin)
	if founded || err != nil {
		return founded, err
	}
	own, err := h.Key()
	if err == nil && !own.Identity().Equal(key.Identity()) {
		err = fmt.Errorf("the home %s belongs to another recovery key, and was left as it is; name an empty folder with --home", h)
	}
	return false, err
}

// KeySaved reports whether the user has a copy of the key elsewhere.
func (h Home) KeySaved() bool { return h.has(savedFile) }

// MarkKeySaved records that the user has a copy of the key elsewhere.
func (h Home) MarkKeySaved() error {
	return durable.WriteFile(h.path(savedFile), []byte("A copy of recovery.key is kept elsewhere.\n"))
}
