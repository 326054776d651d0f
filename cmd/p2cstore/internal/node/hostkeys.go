package node

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/durable"
	"github.com/p2cstore/p2cstore/internal/hostkeys"
)

// trustedHostKeys returns the keys that this owner's known_hosts pins for a
// backend. Without any, a member goes by its own file.
func trustedHostKeys(b config.Backend) (keys [][]byte) {
	userHome, _ := os.UserHomeDir()
	trusted, err := hostkeys.Read(cmp.Or(b.KnownHosts, filepath.Join(userHome, ".ssh", "known_hosts")))
	if err != nil {
		return nil
	}
	for _, key := range trusted.Listed(b.Host, &net.TCPAddr{}) {
		if !key.Authority && trusted.Check(b.Host, &net.TCPAddr{}, key.PublicKey) == nil { // It may be revoked.
			keys = append(keys, key.Marshal())
		}
	}
	return keys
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
	return path, durable.WriteFile(path, lines)
}
