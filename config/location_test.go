package config

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

func TestParseBackend(t *testing.T) {
	folder := t.TempDir()
	t.Chdir(folder)
	disk := Backend{Name: "a b", Kind: Local, URL: filepath.Join(folder, "a b"), Path: filepath.Join(folder, "a b")}
	for argument, want := range map[string]Backend{
		"a b/": disk,
		"file:///" + strings.TrimPrefix(filepath.ToSlash(folder), "/") + "/a%20b": disk,
		"S3://bucket/":     {Name: "bucket", Kind: S3, URL: "s3://bucket", bucket: "bucket"},
		"gs://bucket/a/b/": {Name: "b", Kind: GCS, URL: "gs://bucket/a/b", bucket: "bucket", Path: "a/b"},
		"sftp://me:hunter2%2F@[::1]:2222/srv/p2c": {
			Name: "p2c", Kind: SFTP, URL: "sftp://me@[::1]:2222/srv/p2c", Host: "[::1]:2222", Path: "/srv/p2c", Username: "me", Password: "hunter2/",
		},
		"webdav://dav.example": {Name: "dav.example", Kind: WebDAV, URL: "webdav://dav.example/", Host: "dav.example:80", Path: "/", Endpoint: "http://dav.example/"},
		"webdavs://h/me@example.com/x": {
			Name: "x", Kind: WebDAV, URL: "webdavs://h/me%40example.com/x", Host: "h:443", Path: "/me@example.com/x", Endpoint: "https://h/me@example.com/x",
		},
	} {
		if got, err := ParseBackend(argument); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s: %v\n got %#v\nwant %#v", argument, err, got, want)
		}
	}
}

func TestBadLocationsKeepTheirPassword(t *testing.T) {
	for argument, want := range map[string]string{
		"":                              "empty",
		"sftp://me:hunter2%@h/p":        "%25",
		"sftp://me:hunter2/x@h/p":       "%2F",
		"sftp://me:12/hunter2@h/p":      "%2F",
		"sftp://me:a@b/hunter2@h/p":     "%40",
		"sftp://me:12#hunter2@h/p":      "%23",
		"webdav://h/p?password=hunter2": "%3F",
		"sftp://me:hunter2@h":           "absolute path",
		"sftp://me:hunter2@h/~/p":       "absolute path",
		"sftp://me:hunter2@h:99999/p":   "65535",
		"sftp:/me:hunter2@h/p":          "neither",
		"sftp//me:hunter2@h/p":          "neither",
		"me:hunter2@h/p":                "neither",
		"me@h:/srv":                     "neither",
		"s3://key:hunter2@bucket":       "no credentials",
		"s3://localhost:9000/bucket":    "endpoint",
		"https://me:hunter2@h/p":        "webdavs://",
		"gcs://bucket":                  `"gs"`,
		"~other/p":                      "whole path",
	} {
		if _, err := ParseBackend(argument); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), secret) {
			t.Errorf("%q: got %v, want an error with %q", argument, err, want)
		}
	}
}

func TestSameLocation(t *testing.T) {
	folder, link := t.TempDir(), filepath.Join(t.TempDir(), "link")
	if err := os.Symlink(folder, link); err != nil {
		t.Fatal(err)
	}
	for pair, want := range map[[2]string]bool{
		{folder, link}:                           true,
		{folder + "/new/p2c", link + "/new/p2c"}: true,
		{folder + "/a", link + "/b"}:             false,
		{"sftp://me@H/p/", "sftp://me@h:22/p"}:   true,
		{"sftp://h/p", "sftp://h:23/p"}:          false,
		{"s3://b/p", "gs://b/p"}:                 false,
	} {
		a, errA := ParseBackend(pair[0])
		b, errB := ParseBackend(pair[1])
		if errA != nil || errB != nil || a.SameLocation(b) != want {
			t.Errorf("%v: want %v; errors %v, %v", pair, want, errA, errB)
		}
	}
}

func FuzzParseBackend(f *testing.F) {
	for _, seed := range []string{"sftp://me:pw@h:22/p", "webdavs://h:8443/me%40x/a%20b", "webdav://me:pw@h/a%40b", "s3://b/p", "file:///a", "~/a", "a /"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, argument string) {
		if first, err := ParseBackend(argument); err == nil && len(first.Argument()) <= maxLocationLength {
			if second, err := ParseBackend(string(first.Argument())); err != nil || !reflect.DeepEqual(first, second) {
				t.Errorf("%#v came back as %#v, %v", first, second, err)
			}
		}
		if b, err := ParseBackend("sftp://me:" + argument + secret + "@h/p"); strings.Contains(fmt.Sprint(b, b.Path, err), secret) {
			t.Errorf("the password shows in %v, %v", b, err)
		}
	})
}
