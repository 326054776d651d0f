package testgateway

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// The root S3 credentials of every gateway.
const (
	AccessKey = "TESTGATEWAYACCESSKEY"
	SecretKey = "test-gateway-secret-key-0123456789abcdef"
)

// A Home runs commands on one home. Its config file is kept outside, as by a
// user who means to survive the loss of the disk.
type Home struct {
	Program
	Dir, ConfigFile string
}

// NewHome prepares a home, which the first command makes. config is the text of its config file.
func (b *Binary) NewHome(t testing.TB, config string) *Home {
	t.Helper()
	return b.NewHomeIn(t, t.TempDir(), config)
}

// NewHomeIn is NewHome in a given folder.
func (b *Binary) NewHomeIn(t testing.TB, parent, config string) *Home {
	t.Helper()
	outside, dir := t.TempDir(), filepath.Join(parent, "home")
	configFile := filepath.Join(outside, "config.toml")
	Must(t, os.WriteFile(configFile, []byte(config), 0o600))
	return &Home{Dir: dir, ConfigFile: configFile, Program: NewProgram(t, b.Path(t), outside,
		"P2CSTORE_HOME="+dir, "P2CSTORE_CONFIG="+configFile, "P2CSTORE_ACCESS_KEY="+AccessKey, "P2CSTORE_SECRET_KEY="+SecretKey)}
}

// Lose deletes the home, and returns the path of a copy of its recovery key.
func (h *Home) Lose() (keyFile string) {
	h.t.Helper()
	key, err := os.ReadFile(filepath.Join(h.Dir, "recovery.key"))
	Must(h.t, err)
	keyFile = filepath.Join(h.dir, "saved.key")
	Must(h.t, os.WriteFile(keyFile, key, 0o600))
	Must(h.t, os.RemoveAll(h.Dir))
	return keyFile
}

// A Folder is the path of a backend, whose name is its last element.
type Folder string

// Folders are a gateway's backends.
type Folders []Folder

// NewFolders names count backends a, b, c and so on under parent.
func NewFolders(parent string, count int) (folders Folders) {
	for i := range count {
		folders = append(folders, Folder(filepath.Join(parent, string(rune('a'+i)))))
	}
	return folders
}

// TOML returns the folders' entries for a config file.
func (folders Folders) TOML() string {
	var entries strings.Builder
	for _, folder := range folders {
		fmt.Fprintf(&entries, "[[backend]]\nurl = %q\n", folder)
	}
	return entries.String()
}

// Name returns what the gateway calls the backend.
func (f Folder) Name() string { return filepath.Base(string(f)) }

// Files returns the size of each file in the folders, by path.
func (folders Folders) Files(t testing.TB) map[string]int64 {
	t.Helper()
	sizes := map[string]int64{}
	for _, folder := range folders {
		Must(t, filepath.WalkDir(string(folder), func(path string, entry fs.DirEntry, err error) error {
			if err == nil && !entry.IsDir() {
				var info fs.FileInfo
				if info, err = entry.Info(); err == nil {
					sizes[path] = info.Size()
				}
			}
			if errors.Is(err, fs.ErrNotExist) {
				return nil // Not made yet, or deleted meanwhile.
			}
			return err
		}))
	}
	return sizes
}

// Bytes returns the size of all files in the folders.
func (folders Folders) Bytes(t testing.TB) (total int64) {
	t.Helper()
	for _, size := range folders.Files(t) {
		total += size
	}
	return total
}

// With returns the same home, for commands that have further variables.
func (h *Home) With(env ...string) *Home {
	with := *h
	with.env = slices.Concat(h.env, env)
	return &with
}
