package node

import (
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/testserver"
	"github.com/p2cstore/p2cstore/safe"
)

func configOf(t *testing.T, text string) config.Config {
	t.Helper()
	file := filepath.Join(t.TempDir(), "config.toml")
	must(t, os.WriteFile(file, []byte(text), 0o600))
	loaded, err := config.Load(file)
	must(t, err)
	return loaded
}

// wayTo opens no driver, so none of these places is contacted.
func TestAStrangersLocationGetsNoneOfOurCredentials(t *testing.T) {
	c := connector{hostKeysDir: t.TempDir(), config: configOf(t, `
[[backend]]
url = "s3://own"
access_key = "own"
secret_key = "own"
[[mirror]]
name = "nas"
url = "sftp://me@ours.invalid/p2c"
password = "own"
[[mirror]]
name = "vpn"
url = "s3://bucket"
endpoint = "https://ours.invalid"
`)}
	const keys = `{"access_key":"given","secret_key":"given"}`
	for _, test := range []struct{ name, kind, location, login, want string }{
		{"a", "s3", "s3://own", "", "no credentials"},
		{"a", "s3", "s3://bucket at https://theirs.invalid", `{"access_key":"half"}`, "no credentials"},
		{"a", "gcs", "gs://bucket", `{"credentials_file":"/key.json"}`, "no credentials"},
		{"a", "sftp", "sftp://me@theirs.invalid/p2c", `{"identity_file":"/key"}`, "no credentials"},
		{"a", "sftp", "sftp://theirs.invalid/p2c", `{"password":"given"}`, "no credentials"},
		{"a", "sftp", "sftp://me@theirs.invalid/p2c", `{"password":"given","host_keys":["AA=="]}`, "host key"},
		{"a", "webdav", "s3://own", "", "not of its kind"},
		{"a", "local", "~/p2c", "", "no absolute path"},
		{"a", "s3", "s3://bucket", "[", "malformed"},
		{"a", "s3", "s3://own at https://theirs.invalid", keys, "s3://own https://theirs.invalid given"},
		{"a", "webdav", "webdavs://theirs.invalid/p", `{"username":"u","password":"${HOME}"}`, "/p ${HOME}"},
		{"nas", "sftp", "sftp://me@theirs.invalid/p2c", "", "sftp://me@ours.invalid/p2c  own"},
		{"nas", "sftp", "sftp://me@ours.invalid/p2c", `{"host_keys":["AA=="]}`, "sftp://me@ours.invalid/p2c  own"},
		{"vpn", "s3", "s3://bucket at https://theirs.invalid", keys, "https://ours.invalid given"},
	} {
		b, err := c.wayTo(safe.Mirror{Name: test.name, Kind: test.kind, Location: test.location, Credentials: []byte(test.login)})
		got := b.URL + " " + b.Endpoint + " " + string(b.SecretKey+b.Password)
		if err != nil {
			got = err.Error()
		}
		if !strings.Contains(got, test.want) || b.IdentityFile+b.CredentialsFile+b.KnownHosts != "" {
			t.Errorf("%+v: got %q, %#v", test, got, b)
		}
	}
}

func TestAHostKeyIsPassedOnAndAKeyFileIsNot(t *testing.T) {
	if testing.Short() {
		t.Skip("starts sshd")
	}
	server := testserver.SFTP(t)
	pinned, err := os.ReadFile(server.KnownHosts)
	must(t, err)
	must(t, os.WriteFile(server.KnownHosts, []byte("\ufeffnot an entry\r\n"+strings.TrimSpace(string(pinned))+" a long comment\r\n"), 0o600))
	own := configOf(t, server.TOML("nas")+`password = "the key's passphrase"`).Backends[0]
	passed := loginOf(own)
	if len(passed.HostKeys) != 1 || !reflect.DeepEqual(passed, login{Username: own.Username, HostKeys: passed.HostKeys}) {
		t.Fatalf("passed on %#v", passed)
	}

	t.Setenv("HOME", t.TempDir()) // The member has no known_hosts, and names its user in a key.
	server.KnownHosts, server.URL, server.Username = "", "sftp://"+own.Host+own.Path, own.Username
	c := connector{config: configOf(t, strings.Replace(server.TOML("nas"), "backend", "mirror", 1)), hostKeysDir: t.TempDir(), drivers: map[string]backends.Backend{}}
	defer c.close()
	credentials, err := json.Marshal(passed)
	must(t, err)
	mirror, err := c.connect(safe.Mirror{Name: "nas", Kind: "sftp", Location: location(own), Credentials: credentials})
	must(t, err)
	must(t, mirror.Put(t.Context(), "blob", backends.Blob{[]byte("x")}))
}
