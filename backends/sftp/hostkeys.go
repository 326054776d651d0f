package sftp

import (
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/hostkeys"
)

// hostKeys is a known_hosts file. It is read for each connection, so that
// trusting a host takes no restart.
type hostKeys struct {
	file    string
	trusted *hostkeys.File
}

func loadHostKeys(file string) (*hostKeys, error) {
	trusted, err := hostkeys.Read(file)
	if err != nil {
		return nil, fmt.Errorf("%w: read known_hosts %s: %w", backends.ErrRefused, file, err)
	}
	return &hostKeys{file, trusted}, nil
}

// algorithms puts the kinds of key that are known for a host first. A server
// has several, and showing us another kind would look like a changed key.
func (h *hostKeys) algorithms(address string, remote net.Addr) []string {
	supported, known := ssh.SupportedAlgorithms().HostKeys, h.trusted.Listed(address, remote)
	rank := func(algorithm string) int {
		isCertificate := strings.Contains(algorithm, "-cert-")
		for _, key := range known {
			sameKind := algorithm == key.Type() || key.Type() == ssh.KeyAlgoRSA && strings.HasPrefix(algorithm, "rsa-sha2-")
			if key.Authority == isCertificate && (key.Authority || sameKind) {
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
	err := h.trusted.Check(address, remote, key)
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
