package webdav_test

import (
	"fmt"
	"net/http"
	"net/http/httputil"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/webdav"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

const secret = "very-secret"

func openAt(t *testing.T, address string) backends.Backend {
	return open(t, webdav.Options{URL: strings.Replace(address, "http", "webdav", 1) + "/p", Username: "me", Password: secret})
}

func TestMisbehavingServers(t *testing.T) { backendtest.RunHTTP(t, secret, openAt) }

func TestDigest(t *testing.T) {
	backendtest.Run(t, func(t *testing.T) backends.Backend { return open(t, optionsFor(testserver.WebDAVDigest(t))) })
}

func TestDigestAfterRestart(t *testing.T) {
	server := testserver.WebDAVDigest(t)
	backendtest.RunReconnect(t, server, func() backends.Backend { return open(t, optionsFor(server)) })
}

func TestWrongPassword(t *testing.T) {
	for _, server := range []*testserver.Server{testserver.WebDAV(t), testserver.WebDAVDigest(t)} {
		options := optionsFor(server)
		options.Password = secret
		backendtest.WantRefused(t, open(t, options), "credentials", secret)
	}
}

func TestRootWithOddCharactersAndLoginInURL(t *testing.T) {
	server := testserver.WebDAVDigest(t)
	b := open(t, webdav.Options{URL: fmt.Sprintf("webdav://%s:%s@%s/dav/p2c/My%%20Files/é%%25%%23", server.Username, server.Password, server.Addr)})
	backendtest.Put(t, b, "a/blob", []byte("x"))
	backendtest.WantListing(t, b, "", map[string]int64{"a/blob": 1})
	if got := server.Blobs(); string(got["My Files/é%#/a/blob"]) != "x" {
		t.Errorf("the server holds %q", got)
	}
}

func describe(href, properties string) string {
	return "<response><href>" + href + "</href><propstat><prop>" + properties + "</prop><status>HTTP/1.1 200 OK</status></propstat></response>"
}

func TestIncompleteListingsFail(t *testing.T) {
	const start, end = `<multistatus xmlns="DAV:">`, "</multistatus>"
	folder, file := describe("/p/", "<resourcetype><collection/></resourcetype>"), describe("/p/a", "<getcontentlength>7</getcontentlength>")
	answering := func(body string) backends.Backend {
		return openAt(t, backendtest.Serve(t, backendtest.Answer(http.StatusMultiStatus, body)))
	}
	backendtest.WantListing(t, answering(start+folder+file+end), "", map[string]int64{"a": 7})
	for what, body := range map[string]string{
		"empty":                  "",
		"no entries":             start + end,
		"cut between files":      start + folder + file,
		"cut within a file":      start + folder + file[:40],
		"no size":                start + folder + describe("/p/a", "") + end,
		"folder left out":        start + describe("/p/sub/", "<resourcetype><collection/></resourcetype>") + end,
		"file of another folder": start + folder + describe("/q/a", "<getcontentlength>7</getcontentlength>") + end,
		"truncated":              start + folder + "<response><href>/p/</href><status>HTTP/1.1 507 Too many</status></response>" + end,
		"forbidden file":         start + folder + "<response><href>/p/b</href><status>HTTP/1.1 403 No</status></response>" + end,
	} {
		backendtest.WantNoVerdict(t, what, answering(body).List(t.Context(), "", backendtest.Ignore))
	}
	_, err := answering(start+end).Stat(t.Context(), "a")
	backendtest.WantNoVerdict(t, "Stat that describes nothing", err)
}

func TestPutThatStoresNothingFails(t *testing.T) {
	server := testserver.WebDAV(t)
	backendtest.Put(t, open(t, optionsFor(server)), "blob", []byte("old"))
	proxy := &httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
		r.SetURL(&url.URL{Scheme: "http", Host: server.Addr})
		if r.In.Method == http.MethodPut {
			if r.In.ContentLength != 5 {
				t.Errorf("Content-Length: %d", r.In.ContentLength)
			}
			r.Out.Body, r.Out.ContentLength = nil, 0
		}
	}}
	options := optionsFor(server)
	options.URL = strings.Replace(server.URL, server.Addr, strings.TrimPrefix(backendtest.Serve(t, proxy.ServeHTTP), "http://"), 1)
	backendtest.WantMessage(t, open(t, options).Put(t.Context(), "blob", backends.Blob{[]byte("fresh")}), "kept 0", server.Password)
	if got := server.Blobs(); len(got) != 1 || string(got["blob"]) != "old" {
		t.Errorf("the server holds %q", got)
	}
}

func TestPutNeverReplacesAFolder(t *testing.T) {
	b := open(t, optionsFor(testserver.WebDAV(t)))
	backendtest.Put(t, b, "folder/blob", []byte("kept"))
	backendtest.WantNoVerdict(t, "Put", b.Put(t.Context(), "folder", backends.Blob{{1}}))
	backendtest.WantBlob(t, b, "folder/blob", []byte("kept"))
}

func TestTidy(t *testing.T) {
	server := testserver.WebDAV(t)
	b := open(t, optionsFor(server))
	backendtest.Put(t, b, "blob", nil)
	for name, age := range map[string]time.Duration{"put-old": 2 * time.Hour, "put-new": 0} {
		file := filepath.Join(server.Dir, ".tmp", name)
		backendtest.Must(t, os.WriteFile(file, nil, 0o644))
		backendtest.Must(t, os.Chtimes(file, time.Time{}, time.Now().Add(-age)))
	}
	backendtest.Must(t, b.Tidy(t.Context(), time.Hour))
	if got := server.Blobs(); len(got) != 2 || got[".tmp/put-new"] == nil {
		t.Errorf("the server holds %q", got)
	}
}
