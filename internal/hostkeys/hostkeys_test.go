package hostkeys

import (
	"bytes"
	"crypto/ed25519"
	"net"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/crypto/ssh"
	"golang.org/x/crypto/ssh/knownhosts"
	"golang.org/x/text/encoding/unicode"
)

func TestEveryWayOfSavingTrustsTheSameKeys(t *testing.T) {
	const host = "nas.example:22"
	var keys [3]ssh.PublicKey
	var lines [3]string
	for i := range keys {
		keys[i], _ = ssh.NewPublicKey(ed25519.NewKeyFromSeed(bytes.Repeat([]byte{byte(i)}, ed25519.SeedSize)).Public())
		lines[i] = knownhosts.Line([]string{host}, keys[i]) + "\n"
	}
	clean := lines[0] + "@cert-authority " + lines[1] + lines[2] + "@revoked " + lines[2]
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM).NewEncoder().String(clean)
	for way, content := range map[string]string{
		"clean": clean, "UTF-16": utf16, "a mark and CRLF": "\uFEFF" + strings.ReplaceAll(clean, "\n", "\r\n"),
		"CR": strings.ReplaceAll(clean, "\n", "\r"), "a comment in Latin-1": "# caf\xe9\n" + clean, "a damaged line": "nas\x00 ssh-rsa ?\n" + clean,
	} {
		path := filepath.Join(t.TempDir(), "known_hosts")
		if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		f, err := Read(path)
		if err != nil {
			t.Fatalf("%s: %v", way, err)
		}
		if got, want := f.Listed(host, &net.TCPAddr{}), []Key{{keys[0], false}, {keys[1], true}, {keys[2], false}}; !reflect.DeepEqual(got, want) {
			t.Errorf("%s: lists %v, want %v", way, got, want)
		}
		if trusted, revoked := f.Check(host, &net.TCPAddr{}, keys[0]), f.Check(host, &net.TCPAddr{}, keys[2]); trusted != nil || revoked == nil {
			t.Errorf("%s: the trusted key gets %v, and the revoked one %v", way, trusted, revoked)
		}
	}
}
