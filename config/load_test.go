package config

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/pelletier/go-toml/v2"
	"golang.org/x/text/encoding/unicode"
)

const secret = "hunter2"

func fullSample(t testing.TB) string {
	content, err := os.ReadFile("testdata/full.toml")
	if err != nil {
		t.Fatal(err)
	}
	return string(content)
}

func TestEveryKey(t *testing.T) {
	home, folder := t.TempDir(), t.TempDir()
	for name, value := range map[string]string{"HOME": home, "USERPROFILE": home, "B2_KEY": "key${NOT_AGAIN}", "B2_SECRET": secret} {
		t.Setenv(name, value)
	}
	want := Config{
		S3: "0.0.0.0:9000", Admin: Off, Content: "[::1]:8080", P2P: ":4001", Code: Code{4, 2},
		TLSCert: filepath.Join(folder, "tls/cert.pem"), TLSKey: filepath.Join(folder, "tls/key.pem"),
		Lend: 500e9, S3Domain: "s3.example.com", MaxRequests: 200, Memory: 512 << 20,
		AdminHosts: []string{"console.example.com"}, Webhook: "https://hooks.example/" + secret,
		Network: Network{
			Alias: "Café NAS", Admission: "open", WorkBits: 10, NoRelay: true, MDNS: true, PassphraseFile: filepath.Join(folder, "node.pass"),
			Announce: []netip.AddrPort{netip.MustParseAddrPort("192.0.2.7:4001")},
			Allow: []Allowed{
				{ID: "12D3KooWBtg3aaRMjxwedh83aGiUkwSxDwUZkzuJcfaqUmo7R3pq"},
				{Range: netip.MustParsePrefix("192.168.1.0/24")}, {Range: netip.MustParsePrefix("2001:db8::1/128")},
			},
		},
		Care:  Care{48 * time.Hour, 30 * time.Minute, 336 * time.Hour, 5 * time.Minute, 168 * time.Hour},
		Cache: Cache{0, 24 * time.Hour},
		Backends: []Backend{
			{
				Name: "nas", Kind: SFTP, URL: "sftp://me@nas.example/srv/p2c", Host: "nas.example:22", Path: "/srv/p2c", Username: "me",
				IdentityFile: filepath.Join(home, ".ssh/id_ed25519"), KnownHosts: filepath.Join(home, ".ssh/known_hosts"), Domain: "home",
			},
			{
				Name: "b2", Kind: S3, URL: "s3://bucket/prefix", bucket: "bucket", Path: "prefix", Endpoint: "https://s3.example",
				Region: "us-east-1", AccessKey: "key${NOT_AGAIN}", SecretKey: secret, Tags: []string{"cloud"}, Price: Price{6.5, 10},
				StallTimeout: time.Minute, Concurrency: 8, Bandwidth: 2e6, AuditBudget: 0.25,
			},
			{Name: "google", Kind: GCS, URL: "gs://bucket/prefix", bucket: "bucket", Path: "prefix", CredentialsFile: filepath.Join(folder, "sa.json")},
			{
				Name: "box", Kind: WebDAV, URL: "webdavs://dav.example/p2c", Host: "dav.example:443", Path: "/p2c",
				Endpoint: "https://dav.example/p2c", Username: "me", Password: "pa$${word}",
			},
			{Name: "café", Kind: Local, URL: filepath.Join(folder, "disks/café"), Path: filepath.Join(folder, "disks/café")},
		},
		Policies: []Policy{{
			Name: "certificates", Match: Match{"certs", "2026/", 1000, 1 << 20},
			Place: []Place{{"peer", Code{4, 2}}, {"cloud", Code{1, 0}}}, MinTolerance: new(1), Audit: AuditCritical,
		}},
	}
	clean := fullSample(t)
	notepad, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(clean, "\n", "\r\n"))
	shouted := regexp.MustCompile(`\w+ += |\[\w+\]|"(critical|open|peer|cloud|off|home|500GB)"|(sftp|s3|gs|webdavs):`).ReplaceAllStringFunc(clean, strings.ToUpper)
	for name, content := range map[string]string{"clean": clean, "BOM": "\uFEFF" + clean, "UTF-16": notepad, "upper case": shouted} {
		file := filepath.Join(folder, "config.toml")
		if err := os.WriteFile(file, []byte(content), 0o600); err != nil {
			t.Fatal(err)
		}
		if got, err := Load(file); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %v\n got %#v\nwant %#v", name, err, got, want)
		}
	}
	var printed bytes.Buffer
	fmt.Fprintf(&printed, "%v %+v %#v", want, want, want)
	slog.New(slog.NewJSONHandler(&printed, nil)).Info("", "backend", want.Backends[1], "key", want.Backends[1].SecretKey)
	if strings.Contains(printed.String(), secret) {
		t.Errorf("printed a secret: %s", &printed)
	}
}

func TestDefaults(t *testing.T) {
	want := Config{
		S3: "127.0.0.1:9000", Admin: "127.0.0.1:9201", Content: "127.0.0.1:8080", P2P: "off", MaxRequests: 1024,
		Care: Care{24 * time.Hour, time.Hour, 168 * time.Hour, 10 * time.Minute, 720 * time.Hour}, Cache: Cache{1 << 30, 168 * time.Hour},
		Policies: []Policy{{Name: "p", Place: []Place{{"any", Code{1, 1}}}, Audit: AuditNormal}},
	}
	for _, content := range []string{
		"[[policy]]\nname = 'p'\nplace = [{code = '1+1'}]",
		"[[policy]]\nname = 'p'\n[[policy.place]]\ncode = '1+1'",
		"policy.name = 'p'\npolicy.place.code = '1+1'",
	} {
		if got, err := parse("c.toml", content); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%q: got %+v, %v", content, got, err)
		}
	}
	if _, err := Load(filepath.Join(t.TempDir(), "none")); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a missing file: %v", err)
	}
}

const (
	disk   = "[[backend]]\nurl = '/a'\n"
	bucket = "[[backend]]\nurl = 's3://b'\n"
	dav    = "[[backend]]\nurl = 'webdav://me@h/p'\n"
	policy = "[[policy]]\nname = 'p'\n"
	placed = policy + "place = [{code = '2+1'}]\n"
)

func TestMistakes(t *testing.T) {
	t.Setenv("EMPTY", "")
	t.Setenv("SECRET", secret)
	for _, test := range []struct{ content, where, says string }{
		{"\nmemroy = '1g'", "2: memroy", `did you mean "memory"?`},
		{"[[backends]]", "1: backends", `did you mean "backend"?`},
		{"[cache]\nzzzzz = 1", "2: cache.zzzzz", "the choices are size, max_age"},
		{disk + "code = '4+2'", "3: backend.code", "above the first"},
		{bucket + "secretkey = 'hunter2'", "3: backend.secretkey", `"secret_key"`},
		{bucket + "price = { egres_tb = 1 }", "3: backend.price.egres_tb", `"egress_tb"`},
		{disk + "password = 'hunter2'", "3: backend.password", "kind local; it is for webdav and sftp"},
		{bucket + "access_key = 'hunter2'", "3: backend.access_key", "needs secret_key"},
		{bucket + "endpoint = 'https://me:hunter2@h'", "3: backend.endpoint", "no credentials"},
		{bucket + "endpoint = 's3.example'", "3: backend.endpoint", "https://"},
		{bucket + "secret_key = '${P2C_UNSET}'", "3: backend.secret_key", "P2C_UNSET is not set"},
		{bucket + "bandwidth = '10Mbps'", "3: backend.bandwidth", "bits"},
		{bucket + "bandwidth = '10Mb/s'", "3: backend.bandwidth", "bits"},
		{bucket + "audit_budget = nan", "3: backend.audit_budget", "number"},
		{bucket + "audit_budget = 1,5", "3: backend.audit_budget", "with a point"},
		{bucket + "concurrency = -1", "3: backend.concurrency", "whole number"},
		{bucket + "stall_timeout = 30", "3: backend.stall_timeout", "units"},
		{bucket + "tags = [\n'a',\n3]", "5: backend.tags", "text in quotes"},
		{bucket + "tags = [\n'a',\nb]", "5: backend.tags", "not valid TOML"},
		{dav + "password = hunter2", "3: backend.password", "need quotes"},
		{dav + "password = \"hunter2\nname = 'x'", "3: backend.password", "not valid TOML"},
		{dav + "password = “hunter2”", "3: backend.password", "straight quotes"},
		{dav + "password: 'hunter2'", "3: backend.password", "not valid TOML"},
		{dav + "password = 'hunter2${'", "3: backend.password", "$${"},
		{dav + "password = ['hunter2']", "3: backend.password", "not a list"},
		{dav + "hunter2", "3", "not valid TOML"},
		{dav + "username = 'you'", "3: backend.username", "differs"},
		{"[[backend]]\nurl = '${EMPTY}/p2c'", "2: backend.url", "EMPTY is empty"},
		{"[[backend]]\nurl = 'sfpt://me:${SECRET}@h/p'", "2: backend.url", `did you mean "sftp"?`},
		{"[[backend]]\nurl = \"C:\\Users\\me\"", "2: backend.url", "single quotes"},
		{"[[backend]]\nurl = \"C:\\temp\\new\"", "2: backend.url", "single quotes"},
		{"tls_key = \"keys\\new.pem\"", "1: tls_key", "single quotes"},
		{"\n[[backend]]\nname = 'a'", "2: backend", "url is missing"},
		{disk + "[[backend]]\nurl = 'file:///a/../a/'", "4: backend.url", "same location as the backend on line 2"},
		{disk + "[[backend]]\nurl = '/b'\nname = 'A'", "5: backend.name", "taken by the backend on line 2"},
		{disk + "[[backend]]\nurl = '/b/a'", "4: backend.url", `name "a" is taken`},
		{disk + "URL = '/b'", "3: backend.url", "already set on line 2"},
		{"[backend]\nurl = '/a'\n[backend]", "3: backend", "[[backend]]"},
		{"[[backend]\nurl = '/a'", "1: backend", "not valid TOML"},
		{"```toml", "1", "remove the ``` lines"},
		{"s3 = 9000", "1: s3", "text in quotes"},
		{"s3 = 'http://localhost:9000'", "1: s3", "HOST:PORT"},
		{"code = 4+2", "1: code", "need quotes"},
		{"lend = '1,5GB'", "1: lend", "comma"},
		{"memory = 512", "1: memory", "at least 64MiB"},
		{"tls_cert = 'a'", "1: tls_cert", "needs tls_key"},
		{"care = 1", "1: care", "a table"},
		{"\"a\\u001b[2J\" = 1", `1: a\x1b[2j`, "unknown key"},
		{"a = " + strings.Repeat("[", 9) + strings.Repeat("]", 9), "1: a", "8 levels"},
		{"a = " + strings.Repeat("[", 1<<19), "1: a", "nested"},
		{policy, "1: policy", "place is missing"},
		{policy + "place = [\n{on = 'any'}]", "4: policy.place", "code is missing"},
		{policy + "place = [\n{code = '1+1'},\n{code = '0+2'}]", "5: policy.place.code", "at least 1"},
		{placed + "audit = 'critcal'", "4: policy.audit", `did you mean "critical"?`},
		{placed + "min_bandwidth = 10", "4: policy.min_bandwidth", "at least"},
		{placed + `min_bandwidth = "10 Mbps"`, "4: policy.min_bandwidth", "looks like bits"},
		{placed + "min_tolerance = 2", "4: policy.min_tolerance", "at most 1"},
		{placed + "match = {min_size = 2, max_size = 1}", "4: policy.match.min_size", "larger than max_size"},
		{placed + placed, "5: policy.name", "taken by the policy on line 2"},
	} {
		_, err := parse("c.toml", test.content)
		got := fmt.Sprint(err)
		if !strings.HasPrefix(got, "c.toml:"+test.where+": ") || !strings.Contains(got, test.says) ||
			strings.Contains(got, "hunter") || strings.Contains(got, "'h'") || strings.Contains(got, "\n") {
			t.Errorf("%.80q\n got %s\nwant c.toml:%s: ...%s", test.content, got, test.where, test.says)
		}
	}
}

func TestMistakesAreReportedTogether(t *testing.T) {
	_, err := parse("c.toml", strings.Repeat("[[backend]]\n", 12))
	if lines := strings.Split(fmt.Sprint(err), "\n"); len(lines) != 11 || lines[10] != "c.toml: and 2 more mistakes" {
		t.Errorf("got %v", err)
	}
}

func TestUnknownTargetIsAWarning(t *testing.T) {
	c, err := parse("c.toml", disk+"name = 'Disk'\ntags = 'cloud'\n"+policy+"place = [{on = 'DISK', code = '1+0'},\n{on = 'clod', code = '1+0'}]")
	want := []string{`c.toml:8: policy.place.on: "clod" is no kind of backend, and no name or tag in this file; did you mean "cloud"?`}
	if err != nil || !reflect.DeepEqual(c.Warnings, want) || c.Policies[0].Place[0].On != "Disk" {
		t.Errorf("got %+v, %v", c, err)
	}
}

func TestSpellingsOfOneDomain(t *testing.T) {
	for _, domain := range []string{"Café 2", " CAFÉ\u00A02.", "cafe\u0301  2", "ｃａｆé ２"} {
		c, err := parse("c.toml", disk+"name = '👩\u200D💻'\ndomain = '"+domain+"'")
		if err != nil || c.Backends[0].Domain != "café 2" {
			t.Errorf("%q: got %#v, %v", domain, c.Backends, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(strings.ReplaceAll(fullSample(f), "${B2", "{"))
	f.Add(disk + placed + "[policy.match]\nmin_size = 0x10")
	f.Add("policy = [{name = 'a', place = {on = 'b', code = '1+0'}}]\ncache.size = 1_0")
	located := regexp.MustCompile(`^c\.toml(:\d+)?: \PC+$`)
	f.Fuzz(func(t *testing.T, content string) {
		_, err := parse("c.toml", content)
		if err == nil {
			if err := toml.Unmarshal([]byte(content), new(map[string]any)); err != nil && !strings.Contains(err.Error(), "already") {
				t.Errorf("accepted what is not TOML: %v", err)
			}
			return
		}
		for line := range strings.SplitSeq(err.Error(), "\n") {
			if !located.MatchString(line) {
				t.Errorf("no place, or not fit to print: %q", line)
			}
		}
	})
}

func TestNetworkMistakes(t *testing.T) {
	for line, want := range map[string]string{
		"alias = 'a\u202eb'":            "printable",
		"admission = 'all'":             "tickets, allowlist or open",
		"admission = 'allowlist'":       "names nobody",
		"allow = '10.0.0.0/8'":          "no effect",
		"allow = ['10.0.0.0/33']":       "range such as",
		"announce = 'nas.example:4001'": "IP address and a port",
		"announce = '0.0.0.0:4001'":     "IP address and a port",
		"work_bits = 15":                "1 to 14",
	} {
		if _, err := parse("c.toml", "[network]\n"+line); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", line, err, want)
		}
	}
}
