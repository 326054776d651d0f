package sftp_test

import (
	"crypto/ed25519"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/agent"
	"golang.org/x/crypto/ssh/knownhosts"
	"golang.org/x/text/encoding/unicode"

	"github.com/p2cstore/p2cstore/backends/sftp"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

const secret = "very-secret"

func read(t *testing.T, file string) string {
	text, err := os.ReadFile(file)
	backendtest.Must(t, err)
	return string(text)
}

func write(t *testing.T, file, text string) string {
	backendtest.Must(t, os.MkdirAll(filepath.Dir(file), 0o700))
	backendtest.Must(t, os.WriteFile(file, []byte(text), 0o600))
	return file
}

func newSigner(t *testing.T) ssh.Signer {
	signer, err := ssh.NewSignerFromKey(ed25519.NewKeyFromSeed(backendtest.Bytes(1, ed25519.SeedSize)))
	backendtest.Must(t, err)
	return signer
}

// freshHome keeps a test away from the user's own keys and agent, and returns its ~/.ssh.
func freshHome(t *testing.T) string {
	home := t.TempDir()
	t.Setenv("HOME", home)
	t.Setenv("SSH_AUTH_SOCK", "")
	return filepath.Join(home, ".ssh")
}

func TestUntrustedHostKeys(t *testing.T) {
	server := testserver.SFTP(t)
	trusted := read(t, server.KnownHosts)
	_, _, key, _, _, err := ssh.ParseKnownHosts([]byte(trusted))
	backendtest.Must(t, err)
	options := optionsFor(server)
	options.KnownHosts = filepath.Join(t.TempDir(), "known_hosts")
	b := open(t, options)
	for _, want := range []string{"is unknown", ssh.FingerprintSHA256(key), options.KnownHosts + ": " + strings.TrimSpace(trusted)} {
		backendtest.WantRefused(t, b, want, secret)
	}
	write(t, options.KnownHosts, "# a comment\n"+knownhosts.Line([]string{server.Addr}, newSigner(t).PublicKey()))
	for _, want := range []string{"has changed", ssh.FingerprintSHA256(key), "replace line 2"} {
		backendtest.WantRefused(t, b, want, secret)
	}
	write(t, options.KnownHosts, "broken\n@revoked "+strings.TrimSpace(trusted)+" lost in a move\n"+trusted)
	backendtest.WantRefused(t, b, "revoked", secret)
	write(t, options.KnownHosts, trusted)
	backendtest.Put(t, b, "blob", nil)
}

func TestFilesSavedOnWindows(t *testing.T) {
	server := testserver.SFTP(t)
	write(t, server.KnownHosts, "not a host key\n"+strings.TrimSpace(read(t, server.KnownHosts))+" the one in the attic\n")
	for _, file := range []string{server.KnownHosts, server.IdentityFile} {
		text, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(read(t, file), "\n", "\r\n"))
		backendtest.Must(t, err)
		write(t, file, text)
	}
	backendtest.Put(t, open(t, optionsFor(server)), "blob", nil)
}

func TestDefaultFiles(t *testing.T) {
	server, folder := testserver.SFTP(t), freshHome(t)
	write(t, filepath.Join(folder, "known_hosts"), read(t, server.KnownHosts))
	b := open(t, sftp.Options{URL: server.URL})
	backendtest.WantRefused(t, b, "identity_file", secret)
	write(t, filepath.Join(folder, "id_ed25519"), read(t, server.IdentityFile))
	backendtest.Put(t, b, "blob", nil)
}

func TestPassphraseAndAgent(t *testing.T) {
	server := testserver.SFTP(t)
	freshHome(t)
	key, err := ssh.ParseRawPrivateKey([]byte(read(t, server.IdentityFile)))
	backendtest.Must(t, err)
	locked, err := ssh.MarshalPrivateKeyWithPassphrase(key, "", []byte(secret))
	backendtest.Must(t, err)
	write(t, server.IdentityFile, string(pem.EncodeToMemory(locked)))

	options := optionsFor(server)
	for _, options.Password = range []string{"", "not-" + secret} {
		_, err = sftp.New(options)
		backendtest.WantMessage(t, err, "passphrase", secret)
	}
	options.Password = secret
	backendtest.Put(t, open(t, options), "passphrase", nil)

	keyring := agent.NewKeyring()
	backendtest.Must(t, keyring.Add(agent.AddedKey{PrivateKey: key}))
	socket := filepath.Join(filepath.Dir(server.IdentityFile), "agent")
	testserver.Accept(t, "unix", socket, func(conn net.Conn) { _ = agent.ServeAgent(keyring, conn) })
	t.Setenv("SSH_AUTH_SOCK", socket)
	backendtest.Put(t, open(t, optionsFor(server)), "locked-file", nil)
	backendtest.Put(t, open(t, sftp.Options{URL: server.URL, KnownHosts: server.KnownHosts}), "agent", nil)
}

func TestBadOptions(t *testing.T) {
	for want, options := range map[string]sftp.Options{
		"sftp://user@host": {URL: "me:" + secret + "@host:/srv"},
		"absolute path":    {URL: "sftp://me:" + secret + "@host/~/p2c"},
		"identity_file":    {URL: "sftp://me@host/srv", IdentityFile: write(t, filepath.Join(t.TempDir(), "key"), secret)},
	} {
		_, err := sftp.New(options)
		backendtest.WantMessage(t, err, want, secret)
	}
}
