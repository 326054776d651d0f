package config

import (
	"strings"
	"testing"
)

func TestWhichTableIsForAMirror(t *testing.T) {
	c, err := parse("config.toml", `
[[mirror]]
name = "NAS"
url = "/mnt/by-name"
[[mirror]]
instead_of = 'D:\p2c\'
url = "/mnt/instead"
[[mirror]]
url = "s3://bucket/b2"
endpoint = "https://s3.example"
access_key = "a"
secret_key = "s"
`)
	if err != nil || len(c.Backends) > 0 {
		t.Fatalf("got the backends %v, %v", c.Backends, err)
	}
	for _, test := range []struct {
		name                string
		kind                Kind
		url, endpoint, want string
	}{
		{"nas", SFTP, "sftp://me@nas/srv", "", "/mnt/by-name"},
		{"nas", Local, `D:\p2c`, "", "/mnt/instead"},
		{"nas", S3, "s3://bucket/b2", "https://S3.example/", "s3://bucket/b2"},
		{"b2", S3, "s3://bucket/b2", "https://other.example", ""},
		{"", Local, "/mnt/instead", "", ""},
	} {
		theirs, _ := ParseForeign(test.kind, test.url, test.endpoint)
		theirs.Name, theirs.URL = test.name, test.url
		if got, _ := c.MirrorFor(theirs); got.URL != test.want {
			t.Errorf("%+v: got %q", test, got.URL)
		}
	}
}

func TestMirrorMistakes(t *testing.T) {
	for tables, want := range map[string]string{
		"name = 'nas'\npassword = 'x'":                                 "url is missing",
		"url = '/a'\ndomain = 'home'":                                  "unknown key",
		"url = '/a'\nname = 'a'\ninstead_of = '/b'":                    "keep one",
		"url = '/a'\nname = 'a'\n[[mirror]]\nurl = '/b'\nname = ' A '": "line 3 is for the same mirror",
	} {
		if _, err := parse("config.toml", "[[mirror]]\n"+tables); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", tables, err, want)
		}
	}
}

func TestAForeignLocationIsNotExpanded(t *testing.T) {
	t.Setenv("SECRET", secret)
	for _, location := range []string{"", "~/.ssh", "relative", "//host/share", "s3://bucket"} {
		if b, err := ParseForeign(Local, location, ""); err == nil {
			t.Errorf("%q became %v", location, b)
		}
	}
	if b, err := ParseForeign(WebDAV, "webdav://host/${SECRET}", ""); err != nil || b.Path != "/${SECRET}" {
		t.Errorf("got %q, %v", b.Path, err)
	}
}
