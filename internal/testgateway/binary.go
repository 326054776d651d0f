// Package testgateway builds the p2cstore binary and drives it as a user would:
// nodes on loopback ports, commands on their homes, and S3 requests.
package testgateway

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"
)

// BinaryVariable names a binary to test instead of building one.
const BinaryVariable = "P2CSTORE_TEST_BINARY"

// Patience bounds every wait. It tells a hang from a slow machine, and is no measure of speed.
const Patience = 2 * time.Minute

// A Binary is built when a test first needs it. The zero value is ready to use.
type Binary struct {
	// Tag is a build tag. BinaryVariable, followed by an underscore and the tag, names such a build.
	Tag string

	once      sync.Once
	dir, path string
	err       error
}

// Installed returns a Binary that is not built here.
func Installed(path string) *Binary {
	b := &Binary{path: path}
	b.once.Do(func() {})
	return b
}

// Path returns the executable. It skips the test under -short.
func (b *Binary) Path(t testing.TB) string {
	t.Helper()
	if testing.Short() {
		t.Skip("needs the built binary")
	}
	b.once.Do(func() {
		if b.path = os.Getenv(strings.TrimSuffix(BinaryVariable+"_"+b.Tag, "_")); b.path == "" {
			b.err = b.build()
		}
	})
	Must(t, b.err)
	return b.path
}

// Remove deletes what was built. TestMain calls it last.
func (b *Binary) Remove() { _ = os.RemoveAll(b.dir) }

func (b *Binary) build() error {
	module, err := GoEnv("GOMOD")
	if err != nil {
		return err
	}
	root := filepath.Dir(module)
	if err := dependOn(root); err != nil {
		return err
	}
	if b.dir, err = os.MkdirTemp("", "testgateway-"); err != nil {
		return err
	}
	b.path = filepath.Join(b.dir, "p2cstore")
	build := exec.CommandContext(context.Background(), "go", "build", "-tags", b.Tag, "-o", b.path, "./cmd/p2cstore")
	build.Dir, build.Env = root, append(os.Environ(), "CGO_ENABLED=0")
	if output, err := build.CombinedOutput(); err != nil {
		return fmt.Errorf("build p2cstore: %w\n%s", err, output)
	}
	return nil
}

// dependOn lists the module's folders. `go test` watches what a test opens, but
// not what its children do, and would reuse a result after the product changed.
func dependOn(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && path != root && entry.IsDir() && strings.HasPrefix(entry.Name(), ".") {
			return fs.SkipDir
		}
		return err
	})
}

// GoEnv returns one of the Go tool's settings.
func GoEnv(name string) (string, error) {
	value, err := exec.CommandContext(context.Background(), "go", "env", name).Output()
	if err != nil {
		return "", fmt.Errorf("go env %s: %w", name, err)
	}
	return strings.TrimSpace(string(value)), nil
}

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Eventually waits until check returns nil.
func Eventually(t testing.TB, what string, check func() error) {
	t.Helper()
	deadline := time.Now().Add(Patience)
	for pause := 10 * time.Millisecond; ; pause = min(2*pause, 250*time.Millisecond) {
		err := check()
		if err == nil {
			return
		}
		if time.Now().After(deadline) {
			t.Fatalf("waited %v for %s: %v", Patience, what, err)
		}
		time.Sleep(pause)
	}
}
