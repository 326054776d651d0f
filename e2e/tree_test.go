package e2e

import (
	"bytes"
	"io/fs"
	"os"
	"path/filepath"
	"testing"
)

// A tree is the files under a folder, by their path from it.
type tree map[string][]byte

func readTree(t *testing.T, root string) tree {
	t.Helper()
	files, folder := tree{}, os.DirFS(root)
	must(t, fs.WalkDir(folder, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			files[name], err = fs.ReadFile(folder, name)
		}
		return err
	}))
	return files
}

// write puts the files in a new folder, and returns its path.
func (files tree) write(t *testing.T) string {
	t.Helper()
	root := t.TempDir()
	for name, data := range files {
		path := filepath.Join(root, name)
		must(t, os.MkdirAll(filepath.Dir(path), 0o700))
		must(t, os.WriteFile(path, data, 0o600))
	}
	return root
}

// comesBack demands that download fills an empty folder with exactly these files.
func (files tree) comesBack(t *testing.T, download func(root string)) {
	t.Helper()
	root := t.TempDir()
	download(root)
	got := readTree(t, root)
	for name, want := range files {
		if data, ok := got[name]; !ok {
			t.Fatalf("%q did not come back", name)
		} else if !bytes.Equal(data, want) {
			t.Fatalf("%q came back changed, with %d bytes for %d", name, len(data), len(want))
		}
		delete(got, name)
	}
	for name := range got {
		t.Fatalf("%q came back, but should not be there", name)
	}
	must(t, os.RemoveAll(root))
}
