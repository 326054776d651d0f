package safe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/gofrs/flock"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/local"
	"github.com/p2cstore/p2cstore/internal/durable"
	"github.com/p2cstore/p2cstore/internal/textfile"
	"github.com/p2cstore/p2cstore/replica"
)

const (
	// lockFile is also what the commands lock in a home.
	lockFile = "home.lock"
	// A new key has this suffix until its log has begun. So a key without it has
	// a log somewhere, and none is ever started for it.
	unusedKeySuffix = ".new"
	maxKeyFileSize  = 64 << 10
)

// Errors of OpenFolders.
var (
	ErrInUse   = errors.New("the index is in use by another store")
	ErrNoStore = errors.New("the folders hold nothing of this key's owner")
)

// A FolderStore is a Store that holds the lock on its Dir.
type FolderStore struct {
	*Store
	lock *flock.Flock
}

// OpenFolders opens the store of a key file's owner, with each folder as a
// backend, and catches up with it.
//
// If there is no key file, it makes one and starts a new store. Keep a copy:
// the key and the folders bring everything back. With a key file that exists it
// never starts a store, and fails with ErrNoStore if it finds none. If o.Dir was
// lost and too few folders are in reach, the store is read-only; see Status.
//
// o needs only Dir, which a second caller is refused with ErrInUse. It takes no
// Key or Recover. Grace periods that are zero become a day for collection, and
// an hour for a folder that is offline.
func OpenFolders(ctx context.Context, keyFile string, folders []string, o Options) (*FolderStore, error) {
	switch {
	case keyFile == "" || o.Dir == "" || len(folders) == 0 || slices.Contains(folders, ""):
		return nil, errors.New("OpenFolders needs a key file, Options.Dir and at least one folder, and none may be empty")
	case o.Key.secret != nil || o.Recover:
		return nil, errors.New("OpenFolders takes Options.Key and Recover from the key file; leave them out, or call Open")
	}
	specs, err := folderSpecs(folders)
	if err != nil {
		return nil, err
	}
	if err := os.MkdirAll(o.Dir, 0o700); err != nil {
		return nil, err
	}
	lock := flock.New(filepath.Join(o.Dir, lockFile), flock.SetPermissions(0o600))
	if got, err := lock.TryLock(); !got {
		return nil, fmt.Errorf("%s: %w", o.Dir, cmp.Or(err, ErrInUse))
	}
	o.CollectGrace, o.OfflineGrace = cmp.Or(o.CollectGrace, 24*time.Hour), cmp.Or(o.OfflineGrace, time.Hour)
	store, err := openWithKeyFile(ctx, keyFile, specs, o)
	if err != nil {
		return nil, errors.Join(err, lock.Unlock())
	}
	return &FolderStore{store, lock}, nil
}

// Close releases the index and its lock. Requests and Run must have ended.
func (s *FolderStore) Close() error { return errors.Join(s.Store.Close(), s.lock.Unlock()) }

func folderSpecs(folders []string) (specs []replica.BackendSpec, _ error) {
	for _, folder := range folders {
		folder, err := filepath.Abs(folder)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(specs, func(s replica.BackendSpec) bool { return s.Location == folder }) {
			return nil, fmt.Errorf("the folder %s is named twice; one place cannot count as two", folder)
		}
		name := filepath.Base(folder)
		for n := 2; slices.ContainsFunc(specs, func(s replica.BackendSpec) bool { return s.Name == name }); n++ {
			name = fmt.Sprintf("%s-%d", filepath.Base(folder), n)
		}
		specs = append(specs, replica.BackendSpec{Name: name, Kind: "local", Location: folder, Driver: backends.Harden(local.New(folder), backends.Limits{})})
	}
	return specs, nil
}

func openWithKeyFile(ctx context.Context, keyFile string, specs []replica.BackendSpec, o Options) (_ *Store, err error) {
	o.Key, err = readKey(keyFile)
	// A link that leads nowhere is a key that is out of reach, and not the lack of one.
	if _, absent := os.Lstat(keyFile); errors.Is(absent, fs.ErrNotExist) {
		o.Key, err = unusedKey(keyFile + unusedKeySuffix)
	} else {
		o.Recover = true
	}
	if err != nil {
		return nil, err
	}
	store, err := Open(ctx, o)
	if errors.Is(err, ErrWrongKey) {
		return nil, fmt.Errorf("%s was not made with the key file %s, which is absent or another: %w", o.Dir, keyFile, err)
	} else if err != nil {
		return nil, err
	}
	store.Attach(specs...)
	err = store.Sync(ctx)
	switch found := store.state.log.Status().Seq > 0; {
	case err != nil:
	case !found && o.Recover:
		err = fmt.Errorf("%w (%s): mount them, or name a key file that does not exist to start a new store", ErrNoStore, keyFile)
	case !found:
		err = store.explainRefusal(ctx, fmt.Errorf("%w: too few of the folders can be written to start a store", replica.ErrUnavailable))
	case !o.Recover:
		if err = os.Rename(keyFile+unusedKeySuffix, keyFile); err == nil {
			err = durable.SyncDir(filepath.Dir(keyFile))
		}
	}
	if err != nil {
		return nil, errors.Join(err, store.Close())
	}
	return store, nil
}

func readKey(file string) (RecoveryKey, error) {
	text, err := textfile.Read(file, maxKeyFileSize)
	if err != nil {
		return RecoveryKey{}, err
	}
	key, err := ParseRecoveryKey(text)
	if err != nil {
		return key, fmt.Errorf("%s: %w", file, err)
	}
	return key, nil
}

// unusedKey returns the key of a first run that did not finish, or else makes one.
func unusedKey(name string) (RecoveryKey, error) {
	if info, err := os.Stat(name); err == nil && info.Size() > 0 {
		return readKey(name)
	}
	key := NewRecoveryKey()
	if err := os.MkdirAll(filepath.Dir(name), 0o700); err != nil {
		return key, err
	}
	file, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE, 0o600)
	if err != nil {
		return key, err
	}
	_, err = file.WriteString(key.Text())
	return key, errors.Join(err, file.Sync(), file.Close(), durable.SyncDir(filepath.Dir(name)))
}
