package sftp

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/internal/driver"
)

// hostKeys is a known_hosts file. It is read for each connection, so that
// trusting a host takes no restart.
type hostKeys struct {
	file   string
	lines  []string
	lookUp ssh.HostKeyCallback
}

func loadHostKeys(file string) (*hostKeys, error) {
	text, err := driver.ReadText(file)
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	h := &hostKeys{file: file, lines: strings.Split(string(text), "\n")}
	if err == nil {
		err = h.parse()
	}
	if err != nil {
		return nil, fmt.Errorf("%w: read known_hosts %s: %w", backends.ErrRefused, file, err)
	}
	return h, nil
}

// parse falls back on a cleaned copy, because the library reads only files, in
// plain UTF-8, and gives up on lines that OpenSSH passes over.
func (h *hostKeys) parse() (err error) {
	text := strings.Join(h.lines, "\n")
	if text == "" {
		h.lookUp, err = knownhosts.New()
		return err
	}
	if info, statErr := os.Stat(h.file); statErr == nil && info.Size() == int64(len(text)) {
		if h.lookUp, err = knownhosts.New(h.file); err == nil {
			return nil
		}
	}
	for i, line := range h.lines {
		// This parser allows no comment of many words, so it sees only what can be a marker, hosts and a key.
		fields := strings.Fields(line)
		if _, _, _, _, _, err := ssh.ParseKnownHosts([]byte(strings.Join(fields[:min(len(fields), 4)], " "))); err != nil {
			h.lines[i] = ""
		}
	}
	cleaned, err := os.CreateTemp("", "known-hosts-")
	if err != nil {
		return err
	}
	defer os.Remove(cleaned.Name())
	_, err = cleaned.WriteString(strings.Join(h.lines, "\n"))
	if err = errors.Join(err, cleaned.Close()); err == nil {
		h.lookUp, err = knownhosts.New(cleaned.Name())
	}
	return err
}

// algorithms puts the kinds of key that are known for a host first. A server
// has several, and showing us another kind would look like a changed key.
func (h *hostKeys) algorithms(address string, remote net.Addr) []string {
	supported := ssh.SupportedAlgorithms().HostKeys
	var known []knownhosts.KnownKey
	// A key that matches nothing makes the library list those that would.
	if probe, err := ssh.NewPublicKey(make(ed25519.PublicKey, ed25519.PublicKeySize)); err == nil {
		if mismatch, ok := errors.AsType[*knownhosts.KeyError](h.lookUp(address, remote, probe)); ok {
			known = mismatch.Want
		}
	}
	rank := func(algorithm string) int {
		isCertificate := strings.Contains(algorithm, "-cert-")
		for _, key := range known {
			isAuthority := key.Line <= len(h.lines) && strings.HasPrefix(strings.TrimSpace(h.lines[key.Line-1]), "@cert-authority")
			sameKind := algorithm == key.Key.Type() || key.Key.Type() == ssh.KeyAlgoRSA && strings.HasPrefix(algorithm, "rsa-sha2-")
			if isAuthority == isCertificate && (isAuthority || sameKind) {
				return 0
			}
		}
		switch {
		case algorithm == ssh.KeyAlgoED25519:
			return 1
		case isCertificate:
			return 3
		}
		return 2
	}
	slices.SortStableFunc(supported, func(a, b string) int { return rank(a) - rank(b) })
	return supported
}

// check is an ssh.HostKeyCallback whose errors say what to do.
func (h *hostKeys) check(address string, remote net.Addr, key ssh.PublicKey) error {
	err := h.lookUp(address, remote, key)
	if err == nil {
		return nil
	}
	shown := fmt.Sprintf("the host key of %s (%s %s)", address, key.Type(), ssh.FingerprintSHA256(key))
	line := knownhosts.Line([]string{address}, key)
	mismatch, ok := errors.AsType[*knownhosts.KeyError](err)
	switch {
	case !ok:
		return fmt.Errorf("%w: %s is not trusted by %s: %w", backends.ErrRefused, shown, h.file, err)
	case len(mismatch.Want) == 0:
		return fmt.Errorf("%w: %s is unknown. If `ssh-keygen -lf` shows that fingerprint for the server's key in /etc/ssh, "+
			"trust it by adding this line to %s: %s", backends.ErrRefused, shown, h.file, line)
	}
	return fmt.Errorf("%w: %s has changed, so someone may be posing as the server. If you know that it has a new key, "+
		"replace line %d of %s with: %s", backends.ErrRefused, shown, mismatch.Want[0].Line, h.file, line)
}
