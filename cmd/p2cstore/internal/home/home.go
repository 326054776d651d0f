// Package home keeps the folder of one node: its recovery key, what it
// remembers between runs, and the lock that gives it one holder at a time.
package home

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"slices"

	"github.com/p2cstore/p2cstore/internal/durable"
)

const (
	configFile  = "config.toml"
	keyFile     = "recovery.key"
	savedFile   = "recovery.saved"
	stateFile   = "state.json"
	holderFile  = "holder.json"
	lockFile    = "home.lock"
	serveFile   = "serve.lock"
	indexFile   = "index.db"
	fallbackDir = "data"
	p2pDir      = "p2p"
	lentDir     = "lent"
	hostKeysDir = "host-keys"
)

// A Home is the absolute path of a home, which need not exist.
type Home string

// At returns the home in dir, or the default one if dir is empty.
func At(dir string) (Home, error) {
	if dir == "" {
		data, err := userData()
		if err != nil {
			return "", fmt.Errorf("find your data folder: %w; name a home with --home", err)
		}
		dir = filepath.Join(data, "p2cstore")
	}
	if info, err := os.Stat(dir); err == nil && !info.IsDir() {
		return "", fmt.Errorf("the home %s is a file; name a folder with --home", dir)
	}
	dir, err := filepath.Abs(dir)
	return Home(dir), err
}

func userData() (string, error) {
	switch runtime.GOOS {
	case "windows":
		return os.UserCacheDir() // %LocalAppData%, which does not roam
	case "darwin":
		return os.UserConfigDir()
	}
	if dir := os.Getenv("XDG_DATA_HOME"); filepath.IsAbs(dir) {
		return dir, nil
	}
	dir, err := os.UserHomeDir()
	return filepath.Join(dir, ".local", "share"), err
}

func (h Home) path(name string) string { return filepath.Join(string(h), name) }

// has takes a file that cannot be looked at for present, so that doubt never
// starts a home anew.
func (h Home) has(name string) bool {
	_, err := os.Lstat(h.path(name))
	return !errors.Is(err, fs.ErrNotExist)
}

// ConfigFile is read when no other file is named.
func (h Home) ConfigFile() string { return h.path(configFile) }

// FallbackDir holds the data while there is no backend.
func (h Home) FallbackDir() string { return h.path(fallbackDir) }

// LentDir holds what the node keeps for its peers.
func (h Home) LentDir() string { return h.path(lentDir) }

// HostKeysDir holds the SSH host keys that access strings have brought.
func (h Home) HostKeysDir() string { return h.path(hostKeysDir) }

// P2PDir holds the node's key and its peers.
func (h Home) P2PDir() string { return h.path(p2pDir) }

// Exists reports whether the home has an owner.
func (h Home) Exists() bool { return h.HasKey() || h.HasIndex() }

// Starting reports whether a process has at least begun to make the home.
func (h Home) Starting() bool { return h.has(lockFile) }

// HasKey reports whether the home has a recovery key.
func (h Home) HasKey() bool { return h.has(keyFile) }

// HasIndex reports whether a store was ever opened in the home, wherever its index is.
func (h Home) HasIndex() bool { return h.has(indexFile) || h.has(sharedIndexFile) }

// HasConfig reports whether the home has a config file of its own.
func (h Home) HasConfig() bool { return h.has(configFile) }

// HasFallback reports whether FallbackDir exists.
func (h Home) HasFallback() bool { return h.has(fallbackDir) }

// HasP2P reports whether the node has ever been on the peer network.
func (h Home) HasP2P() bool { return h.has(p2pDir) }

// Create makes the folder, for its user alone. A folder that already holds
// other things keeps its mode.
func (h Home) Create() error {
	if err := os.MkdirAll(string(h), 0o700); err != nil {
		return fmt.Errorf("make the home: %w; name another folder with --home", err)
	}
	entries, err := os.ReadDir(string(h))
	if err != nil {
		return fmt.Errorf("read the home: %w", err)
	}
	if slices.ContainsFunc(entries, func(e fs.DirEntry) bool { return e.Name() != configFile && e.Name() != keyFile }) {
		return nil
	}
	_ = os.Chmod(string(h), 0o700) // A mounted volume may be another user's; the files have modes of their own.
	return durable.SyncDir(filepath.Dir(string(h)))
}

// DiscardStore removes the index and the state, after a recovery that has found nothing.
func (h Home) DiscardStore() error {
	return h.discard(indexFile, indexFile+"-wal", indexFile+"-shm", sharedIndexFile, stateFile)
}

// Unfounding returns what will undo the Found that follows, with its key. It spares a peers' folder that is there now.
func (h Home) Unfounding() func() error {
	made := []string{savedFile, keyFile}
	if !h.HasP2P() {
		made = slices.Insert(made, 0, p2pDir)
	}
	return func() error {
		if err := h.DiscardStore(); err != nil {
			return err
		}
		return h.discard(made...)
	}
}

func (h Home) discard(names ...string) error {
	for _, name := range names {
		if err := os.RemoveAll(h.path(name)); err != nil {
			return err
		}
	}
	return nil
}

func writeJSON[T any](h Home, name string, value T) error {
	content, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	return durable.WriteFile(h.path(name), append(content, '\n'))
}

func readJSON[T any](h Home, name string) (T, error) {
	var value T
	content, err := os.ReadFile(h.path(name))
	if err == nil {
		err = json.Unmarshal(content, &value)
	}
	return value, err
}
