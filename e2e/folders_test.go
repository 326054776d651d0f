package e2e

import (
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

// fourPlusTwo returns a home with a 4+2 policy over count folders. tables is more of its config file.
func fourPlusTwo(t *testing.T, count int, tables string) (*testgateway.Home, testgateway.Folders) {
	t.Helper()
	folders := testgateway.NewFolders(t.TempDir(), count)
	return binary.NewHome(t, "code = \"4+2\"\n"+noCache+tables+folders.TOML()), folders
}

// blobs returns the paths of the shards ("data") or the log blobs ("log") in folders, sorted.
func blobs(t *testing.T, kind string, folders ...testgateway.Folder) []string {
	t.Helper()
	paths := slices.Sorted(maps.Keys(testgateway.Folders(folders).Files(t)))
	return slices.DeleteFunc(paths, func(path string) bool { return !strings.Contains(path, "/"+kind+"/") })
}

// unplug takes folders away, each in one step as an unmount does, until plug is called.
func unplug(t *testing.T, folders ...testgateway.Folder) (plug func()) {
	t.Helper()
	away := t.TempDir()
	for _, folder := range folders {
		must(t, os.Rename(string(folder), filepath.Join(away, folder.Name())))
	}
	return func() {
		for _, folder := range folders {
			must(t, os.RemoveAll(string(folder))) // A mount hides what a write that was under way left there.
			must(t, os.Rename(filepath.Join(away, folder.Name()), string(folder)))
		}
	}
}

// destroy takes folders away for good.
func destroy(t *testing.T, folders ...testgateway.Folder) {
	t.Helper()
	unplug(t, folders...)
}
