package doctor

import (
	"context"
	"fmt"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/textfile"
)

const (
	// quicBuffer is what quic-go asks the kernel for.
	quicBuffer  = 7 << 20
	renewBefore = 14 * 24 * time.Hour
)

func (e *exam) config() {
	t := e.on("config", e.ConfigFile)
	if e.ConfigError != nil {
		t.problem(e.ConfigError.Error(), "Mend the file. A running gateway keeps its old settings until then, but would not start again.")
		return
	}
	text, err := textfile.Read(e.ConfigFile, 1<<20)
	if err != nil {
		t.ok("There is none, so the defaults apply.")
		return
	}
	for _, warning := range e.Config.Warnings {
		t.warning(warning, "Correct it, unless it names a peer or a backend from the command line.")
	}
	secrets := []config.Secret{e.Config.Webhook}
	for _, b := range e.Config.Backends {
		secrets = append(secrets, b.SecretKey, b.Password)
	}
	written := slices.ContainsFunc(secrets, func(secret config.Secret) bool { return secret != "" && strings.Contains(text, string(secret)) })
	if written && isOpen(e.ConfigFile) && isOpen(filepath.Dir(e.ConfigFile)) {
		t.warning("It holds secrets, and other users can read it.", "Run: chmod 600 "+e.ConfigFile)
	} else if len(e.Config.Warnings) == 0 {
		t.ok("It is valid.")
	}
}

// isOpen says whether other users have any right to a file.
func isOpen(path string) bool {
	info, err := os.Stat(path)
	return err == nil && runtime.GOOS != "windows" && info.Mode().Perm()&0o077 != 0
}

func (e *exam) home(ctx context.Context) {
	dir := string(e.Home)
	t := e.on("home", dir)
	e.on("space", "the home").spaceIn(ctx, dir)
	if !e.Home.Exists() {
		t.warning("There is no home yet.", "`p2cstore serve` makes one. If yours is elsewhere, name it with --home.")
		return
	}
	probe, err := os.CreateTemp(dir, ".doctor-")
	switch {
	case err != nil:
		t.problem(fmt.Sprint("It cannot be written: ", err), "Run p2cstore as the user who owns it, or give it to this one with chown -R.")
	case isOpen(dir):
		t.warning("Other users can look into it.", "Run: chmod 700 "+dir)
	default:
		t.ok("It is private, and can be written.")
	}
	if err == nil {
		_, _ = probe.Close(), os.Remove(probe.Name())
	}

	t = e.on("recovery key", e.Home.KeyFile())
	switch _, err := e.Home.Key(); {
	case err != nil:
		t.problem(err.Error(), "Put your copy of the recovery key there, with mode 600.")
	case isOpen(e.Home.KeyFile()):
		t.problem("Other users may be able to read it.", "Run: chmod 600 "+e.Home.KeyFile())
	case !e.Home.KeySaved():
		t.warning("This machine has the only copy.", "Copy it elsewhere, then run `p2cstore recovery-key --saved`.")
	default:
		t.ok("It is private, and marked as copied elsewhere.")
	}
}

func (e *exam) doors() {
	const renew = "Put a valid certificate and its key in tls_cert and tls_key, and send the gateway a SIGHUP."
	t := e.on("certificate", e.Config.TLSCert)
	switch c := e.Certificate; {
	case e.CertificateError != nil:
		t.problem(e.CertificateError.Error(), renew)
	case c == nil:
	case time.Now().After(c.NotAfter):
		t.problem("It expired on "+c.NotAfter.Format(time.DateOnly)+".", renew)
	case time.Until(c.NotAfter) < min(renewBefore, c.NotAfter.Sub(c.NotBefore)/4):
		t.warning("It expires on "+c.NotAfter.Format(time.DateOnly)+".", renew)
	default:
		t.ok("It is valid until " + c.NotAfter.Format(time.DateOnly) + ".")
	}
	for _, door := range [][2]string{{"s3", e.Config.S3}, {"admin", e.Config.Admin}, {"content", e.Config.Content}} {
		host, _, err := net.SplitHostPort(door[1])
		if err == nil && e.Config.TLSCert == "" && host != "localhost" && !net.ParseIP(host).IsLoopback() {
			e.on("address", door[0]).warning(door[1]+" is plain HTTP, and open to other machines.", "Set tls_cert and tls_key, or listen on 127.0.0.1 behind a proxy that has HTTPS.")
		}
	}
}

func (e *exam) peers() {
	for _, peer := range e.Peers {
		switch t := e.on("peer", peer.Name); {
		case !peer.Online:
			t.warning("It does not answer.", "Ask its owner whether it is running. If both of you are behind routers, one needs a forwarded port and --announce.")
		case peer.Path == "relay":
			t.warning("It is reached only through a relay, which is slow.", "Forward a UDP port to either node, and name it with --announce.")
		default:
			t.ok("It answers directly.")
		}
	}
}

func (e *exam) udpBuffers(sysctls string) {
	t, least := e.on("UDP buffers", ""), quicBuffer
	for _, name := range []string{"rmem_max", "wmem_max"} {
		text, _ := os.ReadFile(filepath.Join(sysctls, name))
		size, err := strconv.Atoi(strings.TrimSpace(string(text)))
		if err != nil {
			return // Only Linux says.
		}
		least = min(least, size)
	}
	switch {
	case least == quicBuffer:
		t.ok("They are large enough for QUIC.")
	case e.UsesQUIC:
		t.warning(fmt.Sprintf("The system allows %d KiB, and QUIC wants %d, so transfers with peers will be slow.", least>>10, quicBuffer>>10),
			"Run: sudo sysctl -w net.core.rmem_max=7500000 net.core.wmem_max=7500000, and put the same in /etc/sysctl.d/.")
	default:
		t.ok("They are small, which matters only once you use peers or HTTP/3.")
	}
}
