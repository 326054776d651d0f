package sftp

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"

	"github.com/p2cstore/p2cstore/backends/internal/driver"
	"github.com/p2cstore/p2cstore/internal/textfile"
)

// An identity is how we prove who we are.
type identity struct {
	key      ssh.Signer
	password string
	// locked is the public half of a key whose passphrase we lack, and which the agent may hold.
	locked ssh.PublicKey
}

func newIdentity(keyFile, password string) (identity, error) {
	if keyFile == "" {
		return identity{password: password}, nil
	}
	text, err := textfile.ReadLoosely(keyFile, driver.MaxKeyFile)
	if err != nil {
		return identity{}, fmt.Errorf("identity_file: %w", err)
	}
	key, err := ssh.ParsePrivateKey([]byte(text))
	locked, isLocked := errors.AsType[*ssh.PassphraseMissingError](err)
	switch {
	case err == nil:
		return identity{key: key, password: password}, nil
	case !isLocked:
		return identity{}, fmt.Errorf("identity_file %s is not a private key in OpenSSH or PEM format", keyFile)
	case password != "":
		if key, err = ssh.ParsePrivateKeyWithPassphrase([]byte(text), []byte(password)); err != nil {
			return identity{}, fmt.Errorf("password is not the passphrase of identity_file %s", keyFile)
		}
		return identity{key: key}, nil
	case os.Getenv("SSH_AUTH_SOCK") == "":
		return identity{}, fmt.Errorf("identity_file %s has a passphrase: give it as password, or add the key to an SSH agent", keyFile)
	}
	return identity{locked: locked.PublicKey}, nil
}

// methods returns the ways to log in, and a function to call once that is done.
func (id identity) methods(ctx context.Context, deadline time.Time) (methods []ssh.AuthMethod, release func()) {
	if id.key != nil {
		methods = append(methods, ssh.PublicKeys(id.key))
	}
	if id.password != "" {
		methods = append(methods, ssh.Password(id.password), ssh.KeyboardInteractive(id.answer))
	}
	ctx, release = context.WithDeadline(ctx, deadline)
	if len(methods) == 0 {
		// The library tries only one method of a kind, so all keys go in one.
		methods = append(methods, ssh.PublicKeys(id.ambientKeys(ctx)...))
	}
	return methods, release
}

// answer gives the password to a server that asks for it as one hidden prompt.
func (id identity) answer(_, _ string, questions []string, echoed []bool) ([]string, error) {
	answers := make([]string, len(questions))
	if len(questions) == 1 && !echoed[0] {
		answers[0] = id.password
	}
	return answers, nil
}

// ambientKeys returns the keys of the SSH agent, which work until ctx ends, and those in the usual files.
func (id identity) ambientKeys(ctx context.Context) []ssh.Signer {
	var keys []ssh.Signer
	if conn, err := new(net.Dialer).DialContext(ctx, "unix", os.Getenv("SSH_AUTH_SOCK")); err == nil {
		context.AfterFunc(ctx, func() { _ = conn.Close() })
		keys, _ = agent.NewClient(conn).Signers() // A broken agent leaves the files to try.
	}
	if id.locked != nil {
		for _, key := range keys {
			if ssh.FingerprintSHA256(key.PublicKey()) == ssh.FingerprintSHA256(id.locked) {
				return []ssh.Signer{key}
			}
		}
		return nil
	}
	for _, name := range []string{"id_ed25519", "id_ecdsa", "id_rsa"} {
		if found, err := newIdentity(inSSHFolder(name), ""); err == nil && found.key != nil {
			keys = append(keys, found.key)
		}
	}
	return keys
}

// inSSHFolder returns the path of a file in ~/.ssh, or "" if there is no home.
func inSSHFolder(name string) string {
	home, err := os.UserHomeDir()
	if err != nil {
		return ""
	}
	return filepath.Join(home, ".ssh", name)
}
