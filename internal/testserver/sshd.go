package testserver

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/pem"
	"fmt"
	"io"
	"net"
	"net/url"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"sync"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"
)

const sshdConfig = `HostKey %[1]s/host_ecdsa
HostKey %[1]s/host_ed25519
AuthorizedKeysFile %[1]s/authorized_keys
StrictModes no
UsePAM no
PasswordAuthentication no
KbdInteractiveAuthentication no
PermitRootLogin prohibit-password
PermitUserRC no
DisableForwarding yes
ForceCommand internal-sftp
Subsystem sftp internal-sftp
LogLevel ERROR
`

// SFTP starts OpenSSH's sshd for the current user. Like a real server it has
// several host keys, of which KnownHosts lists only the Ed25519 one. It skips
// the test under -short.
func SFTP(t testing.TB) *Server {
	t.Helper()
	sshd, dir := program(t, "sshd", "openssh-server"), plainTempDir(t, "")
	if os.Geteuid() == 0 {
		must(t, os.MkdirAll("/run/sshd", 0o755)) // Run by root, sshd insists on it.
	}
	account, err := user.Current()
	must(t, err)
	ecdsaKey, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	writeKey(t, dir, "host_ecdsa", ecdsaKey)
	hostKey := writeKey(t, dir, "host_ed25519", newEd25519(t))
	writeFile(t, dir, "authorized_keys", string(ssh.MarshalAuthorizedKey(writeKey(t, dir, "identity", newEd25519(t)))), 0o600)
	config := writeFile(t, dir, "sshd_config", fmt.Sprintf(sshdConfig, dir), 0o600)

	s := newServer(t)
	s.Dir, s.IdentityFile = filepath.Join(dir, "data", "p2c"), filepath.Join(dir, "identity")
	s.URL = (&url.URL{Scheme: "sftp", User: url.User(account.Username), Host: s.Addr, Path: s.Dir}).String()
	s.KnownHosts = writeFile(t, dir, "known_hosts", knownhosts.Line([]string{s.Addr}, hostKey)+"\n", 0o600)
	return s.run(func() func() {
		listener := s.listen()
		ctx, cut := context.WithCancel(context.Background())
		var running sync.WaitGroup
		running.Go(func() {
			for {
				conn, err := listener.Accept()
				if err != nil {
					return
				}
				running.Go(func() {
					if err := serveSSH(ctx, conn, sshd, config, t.Output()); err != nil {
						t.Errorf("test server: sshd: %v", err)
					}
				})
			}
		})
		return func() {
			_ = listener.Close()
			cut()
			running.Wait()
		}
	})
}

// serveSSH runs one sshd for one connection, as inetd would, but through pipes:
// when they close, because ctx ends or this process dies, sshd ends too.
func serveSSH(ctx context.Context, conn net.Conn, sshd, config string, log io.Writer) error {
	defer conn.Close()
	command := exec.CommandContext(ctx, sshd, "-i", "-e", "-f", config)
	command.Cancel = conn.Close
	command.Stdout, command.Stderr = conn, log
	input, err := command.StdinPipe()
	if err == nil {
		err = command.Start()
	}
	if err != nil {
		if ctx.Err() != nil {
			err = nil
		}
		return err
	}
	var copying sync.WaitGroup
	copying.Go(func() {
		_, _ = io.Copy(input, conn)
		_ = input.Close()
	})
	_ = command.Wait() // A connection that was cut or refused is a failure to sshd only.
	_ = conn.Close()
	copying.Wait()
	return nil
}

func newEd25519(t testing.TB) crypto.Signer {
	t.Helper()
	_, key, err := ed25519.GenerateKey(rand.Reader)
	must(t, err)
	return key
}

func writeKey(t testing.TB, dir, name string, key crypto.Signer) ssh.PublicKey {
	t.Helper()
	block, err := ssh.MarshalPrivateKey(key, "")
	must(t, err)
	writeFile(t, dir, name, string(pem.EncodeToMemory(block)), 0o600)
	public, err := ssh.NewPublicKey(key.Public())
	must(t, err)
	return public
}
