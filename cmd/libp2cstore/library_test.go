package main_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/safe"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func run(t *testing.T, program string, args ...string) {
	t.Helper()
	command := exec.CommandContext(t.Context(), program, args...)
	command.Env = append(os.Environ(), "CGO_ENABLED=1")
	if output, err := command.CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", program, err, output)
	}
}

func TestFromPython(t *testing.T) {
	if testing.Short() || runtime.GOOS == "windows" {
		t.Skip("builds a shared object")
	}
	for _, tool := range []string{"gcc", "python3"} {
		_, err := exec.LookPath(tool)
		if err != nil && os.Getenv("CI") == "" {
			t.Skipf("install %s: %v", tool, err)
		}
		must(t, err)
	}
	// `go test` reuses a result until something changes that the test itself has read.
	for _, folder := range []string{".", "testdata"} {
		_, err := os.ReadDir(folder)
		must(t, err)
	}
	dir := t.TempDir()
	library := filepath.Join(dir, "libp2cstore.so")
	// A shared object needs every package compiled anew, and these flags make that quickest.
	run(t, "go", "build", "-buildmode=c-shared", "-gcflags=all=-N -l -dwarf=false", "-ldflags=-s -w", "-o", library, ".")
	run(t, "gcc", "-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic", "-fsyntax-only", "p2cstore.h")
	run(t, "python3", "testdata/use.py", library, dir)

	at := func(name string) string { return filepath.Join(dir, "files", name) }
	store, err := safe.OpenFolders(t.Context(), at("key"), []string{at("a"), at("b"), at("c")}, safe.Options{Dir: t.TempDir()})
	must(t, err)
	defer store.Close()
	docs, err := store.Safe("docs")
	must(t, err)
	var content strings.Builder
	if _, err := docs.Load(t.Context(), "héllo.txt", &content); err != nil || content.String() != "from\x00Python" {
		t.Errorf("Go reads %q, %v", content.String(), err)
	}
}
