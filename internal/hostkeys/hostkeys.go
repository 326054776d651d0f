// Package hostkeys reads OpenSSH's known_hosts files.
package hostkeys

import (
	"crypto/ed25519"
	"errors"
	"io/fs"
	"net"
	"os"
	"strings"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/p2cstore/p2cstore/internal/textfile"
)

const maxFile = 16 << 20

// A File is the keys that are trusted, by host.
type File struct {
	// Check fails with the errors of package knownhosts.
	Check ssh.HostKeyCallback
	lines []string
}

// Read takes a missing file for one that trusts nobody.
func Read(path string) (*File, error) {
	text, err := textfile.ReadLoosely(path, maxFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	f := &File{lines: strings.Split(text, "\n")}
	if text == "" {
		f.Check, err = knownhosts.New()
		return f, err
	}
	if raw, _ := os.ReadFile(path); string(raw) == text {
		if f.Check, err = knownhosts.New(path); err == nil {
			return f, nil
		}
	}
	return f, f.parseCleanCopy()
}

// parseCleanCopy is needed because the library reads only files, in plain
// UTF-8, and gives up on lines that OpenSSH passes over.
func (f *File) parseCleanCopy() error {
	for i, line := range f.lines {
		// This parser allows no comment of many words, so it sees only what can be a marker, hosts and a key.
		fields := strings.Fields(line)
		if _, _, _, _, _, err := ssh.ParseKnownHosts([]byte(strings.Join(fields[:min(len(fields), 4)], " "))); err != nil {
			f.lines[i] = ""
		}
	}
	cleaned, err := os.CreateTemp("", "known-hosts-")
	if err != nil {
		return err
	}
	defer os.Remove(cleaned.Name())
	_, err = cleaned.WriteString(strings.Join(f.lines, "\n"))
	if err = errors.Join(err, cleaned.Close()); err == nil {
		f.Check, err = knownhosts.New(cleaned.Name())
	}
	return err
}

// A Key is a host's own, or that of an authority that may vouch for it.
type Key struct {
	ssh.PublicKey
	Authority bool
}

// Listed returns the keys that the file has for a host, also revoked ones.
func (f *File) Listed(address string, remote net.Addr) (keys []Key) {
	// A key that matches nothing makes the library list those that would.
	probe, _ := ssh.NewPublicKey(make(ed25519.PublicKey, ed25519.PublicKeySize))
	if mismatch, ok := errors.AsType[*knownhosts.KeyError](f.Check(address, remote, probe)); ok {
		for _, known := range mismatch.Want {
			authority := known.Line <= len(f.lines) && strings.HasPrefix(strings.TrimSpace(f.lines[known.Line-1]), "@cert-authority")
			keys = append(keys, Key{known.Key, authority})
		}
	}
	return keys
}
