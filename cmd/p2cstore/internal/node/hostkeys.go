package node

import (
	"cmp"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/durable"
	"github.com/p2cstore/p2cstore/internal/textfile"
)

const maxKnownHosts = 16 << 20

// trustedHostKeys returns the keys that this owner's known_hosts pins for a
// backend. Without any, a member goes by its own file.
func trustedHostKeys(b config.Backend) (keys [][]byte) {
	userHome, _ := os.UserHomeDir()
	lookUp, err := readKnownHosts(cmp.Or(b.KnownHosts, filepath.Join(userHome, ".ssh", "known_hosts")))
	if err != nil {
		return nil
	}
	// A key that matches nothing makes the library list those that would.
	probe, _ := ssh.NewPublicKey(make(ed25519.PublicKey, ed25519.PublicKeySize))
	if mismatch, ok := errors.AsType[*knownhosts.KeyError](lookUp(b.Host, &net.TCPAddr{}, probe)); ok {
		for _, known := range mismatch.Want {
			if lookUp(b.Host, &net.TCPAddr{}, known.Key) == nil { // It may be revoked.
				keys = append(keys, known.Key.Marshal())
			}
		}
	}
	return keys
}

// readKnownHosts leaves out authorities, and the lines that OpenSSH passes over.
// The library reads only files, in plain UTF-8.
func readKnownHosts(file string) (ssh.HostKeyCallback, error) {
	text, err := textfile.Read(file, maxKnownHosts)
	if err != nil {
		return nil, err
	}
	var clean []byte
	for line := range strings.Lines(text) {
		fields := strings.Fields(line)
		entry := strings.Join(fields[:min(len(fields), 4)], " ") + "\n"
		if marker, _, _, _, _, err := ssh.ParseKnownHosts([]byte(entry)); err == nil && marker != "cert-authority" {
			clean = append(clean, entry...)
		}
	}
	dir, err := os.MkdirTemp("", "known-hosts-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(dir)
	if err := os.WriteFile(filepath.Join(dir, "clean"), clean, 0o600); err != nil {
		return nil, err
	}
	return knownhosts.New(filepath.Join(dir, "clean"))
}

// pinHostKeys returns a known_hosts file that trusts some keys for one host.
func pinHostKeys(dir, host string, keys [][]byte) (string, error) {
	var lines []byte
	for _, raw := range keys {
		key, err := ssh.ParsePublicKey(raw)
		if err != nil {
			return "", errors.New("the access string's host key for it is malformed")
		}
		lines = fmt.Appendln(lines, knownhosts.Line([]string{host}, key))
	}
	path := filepath.Join(dir, fmt.Sprintf("%.16x", sha256.Sum256(lines)))
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", err
	}
	file, err := durable.Create(path, 0o600)
	if err != nil {
		return "", err
	}
	defer file.Discard()
	if _, err := file.Write(lines); err != nil {
		return "", err
	}
	return path, file.Replace()
}
