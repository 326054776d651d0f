// Package testserver starts WebDAV, SFTP and PostgreSQL servers, and fakes of S3 and GCS,
// on loopback for tests. Each ends with its test, even one that is killed.
package testserver

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// A Server is one running service. Its fields are the keys of a backend in
// config.toml; those that its kind does not use are empty.
type Server struct {
	URL                          string
	Endpoint                     string
	Region, AccessKey, SecretKey string
	Username, Password           string
	IdentityFile, KnownHosts     string

	// Addr is the host and port, which stay the same across Stop and Start.
	Addr string
	// Dir is where a WebDAV or SFTP server keeps what is under URL. The first put creates it.
	Dir string

	t     testing.TB
	start func() (stop func())
	blobs func() (map[string][]byte, error)

	mu   sync.Mutex
	stop func()
}

func newServer(t testing.TB) *Server {
	t.Helper()
	s := &Server{t: t, Addr: reserveAddress(t)}
	s.blobs = func() (map[string][]byte, error) { return readFiles(s.Dir) }
	return s
}

// run starts the server for the first time.
func (s *Server) run(start func() (stop func())) *Server {
	s.t.Helper()
	s.start = start
	s.t.Cleanup(s.Stop)
	s.Start()
	return s
}

// Start starts a stopped server again, on the same port and with the same data.
func (s *Server) Start() {
	s.t.Helper()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stop == nil {
		s.stop = s.start()
	}
}

// Stop stops the server and cuts its connections.
func (s *Server) Stop() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stop != nil {
		s.stop()
		s.stop = nil
	}
}

// Blobs returns all that is stored under URL, temporary files too, by name. It
// works while the server is stopped.
func (s *Server) Blobs() map[string][]byte {
	s.t.Helper()
	blobs, err := s.blobs()
	must(s.t, err)
	return blobs
}

// TOML returns the server's [[backend]] entry for a config.toml.
func (s *Server) TOML(name string) string {
	var entry strings.Builder
	entry.WriteString("[[backend]]\n")
	for _, key := range [][2]string{
		{"name", name}, {"url", s.URL}, {"endpoint", s.Endpoint}, {"region", s.Region},
		{"access_key", s.AccessKey}, {"secret_key", s.SecretKey}, {"username", s.Username}, {"password", s.Password},
		{"identity_file", s.IdentityFile}, {"known_hosts", s.KnownHosts},
	} {
		if key[1] != "" {
			fmt.Fprintf(&entry, "%s = %q\n", key[0], key[1])
		}
	}
	return entry.String()
}

func (s *Server) listen() net.Listener {
	s.t.Helper()
	listener, err := new(net.ListenConfig).Listen(s.t.Context(), "tcp", s.Addr)
	must(s.t, err)
	return listener
}

func readFiles(root string) (map[string][]byte, error) {
	files := map[string][]byte{}
	tree := os.DirFS(root)
	err := fs.WalkDir(tree, ".", func(name string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			var data []byte
			if data, err = fs.ReadFile(tree, name); err == nil {
				files[name] = data
			}
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil // Not created yet, or deleted meanwhile.
		}
		return err
	})
	return files, err
}

// program finds a server's executable, or ends the test.
func program(t testing.TB, name, debianPackage string) string {
	t.Helper()
	if testing.Short() {
		t.Skipf("needs %s", name)
	}
	if !filepath.IsAbs(name) {
		name = filepath.Join("/usr/sbin", name)
	}
	path, err := exec.LookPath(name)
	if err != nil && os.Getenv("CI") == "" {
		t.Skipf("install %s: %v", debianPackage, err)
	}
	must(t, err)
	return path
}

func writeFile(t testing.TB, dir, name, content string, mode fs.FileMode) string {
	t.Helper()
	path := filepath.Join(dir, name)
	must(t, os.WriteFile(path, []byte(content), mode))
	must(t, os.Chmod(path, mode))
	return path
}

// plainTempDir is t.TempDir without the test's name, whose punctuation
// configuration files and URLs would have to escape.
func plainTempDir(t testing.TB, in string) string {
	t.Helper()
	dir, err := os.MkdirTemp(in, "testserver-")
	must(t, err)
	t.Cleanup(func() {
		if err := os.RemoveAll(dir); err != nil {
			t.Error(err)
		}
	})
	return dir
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatalf("test server: %v", err)
	}
}
