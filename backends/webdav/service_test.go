package webdav_test

import (
	"net/http"
	"testing"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
)

func folderAt(href string) string {
	return describe(href, "<resourcetype><collection/></resourcetype>")
}

func fileAt(href string) string { return describe(href, "<getcontentlength>7</getcontentlength>") }

func multistatus(entries string, headers ...string) http.HandlerFunc {
	return backendtest.Answer(http.StatusMultiStatus, `<multistatus xmlns="DAV:">`+entries+"</multistatus>", headers...)
}

// A site answers 404 to all but its addresses.
type site map[string]http.HandlerFunc

func (s site) open(t *testing.T) backends.Backend {
	return openAt(t, backendtest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		if handler, ok := s[r.RequestURI]; ok {
			handler(w, r)
		} else {
			http.NotFound(w, r)
		}
	}))
}

func TestWaysToDescribeAFolder(t *testing.T) {
	const sizeApart = "<response><href>/p/a</href><propstat><prop><resourcetype/></prop><status>HTTP/1.1 200 OK</status></propstat>" +
		"<propstat><prop><getcontentlength> 7 </getcontentlength></prop><status>HTTP/1.1 200 OK</status></propstat></response>"
	for what, entries := range map[string]string{
		"folder last":    folderAt("/p/sub/") + fileAt("/p/a") + folderAt("/p/"),
		"whole URLs":     folderAt("https://example.com/p/") + fileAt("https://example.com/p/%61") + folderAt("https://example.com/p/sub"),
		"rewritten":      folderAt("/inner/") + fileAt("/inner/a") + folderAt("/inner/sub/"),
		"white space":    folderAt("/p") + fileAt("/p/a\n") + folderAt("\n /p/sub/ "),
		"two groups":     folderAt("/p/") + sizeApart + folderAt("/p/sub/"),
		"untyped folder": folderAt("/p/") + fileAt("/p/a") + fileAt("/p/sub/"),
		"stranger":       folderAt("/p/") + fileAt("/p/100%") + fileAt("/p/a") + folderAt("/p/sub/"),
	} {
		t.Run(what, func(t *testing.T) {
			b := site{"/p/": multistatus(entries), "/p/sub/": multistatus(folderAt("/p/sub/") + fileAt("/p/sub/b"))}.open(t)
			backendtest.WantListing(t, b, "", map[string]int64{"a": 7, "sub/b": 7})
		})
	}
}

func TestPages(t *testing.T) {
	first := func(next string) http.HandlerFunc {
		return multistatus(folderAt("/p/")+fileAt("/p/a"), "Link", `</help>; rel="help", <`+next+`>; rel="next"`)
	}
	backendtest.WantListing(t, site{
		"/p/":      first("/p/?at=b"),
		"/p/?at=b": multistatus(fileAt("/p/b"), "Link", "<?at=c>; rel=next"),
		"/p/?at=c": multistatus(folderAt("/p/") + fileAt("/p/c")),
	}.open(t), "", map[string]int64{"a": 7, "b": 7, "c": 7})

	elsewhere := backendtest.Serve(t, func(http.ResponseWriter, *http.Request) { t.Error("another server was asked") })
	for _, next := range []string{"/p/", "/p/?at=gone", elsewhere + "/p/"} {
		backendtest.WantNoVerdict(t, next, site{"/p/": first(next)}.open(t).List(t.Context(), "", backendtest.Ignore))
	}
}

func TestA404MustComeFromTheService(t *testing.T) {
	for call, err := range backendtest.Calls(t.Context(), site{}.open(t), "blob") {
		backendtest.WantNoVerdict(t, call, err)
	}
	vanishing := site{"/p/": multistatus(folderAt("/p/") + folderAt("/p/sub/"))}
	backendtest.WantNoVerdict(t, "a folder that vanishes", vanishing.open(t).List(t.Context(), "", backendtest.Ignore))

	// A root that no put has created yet is empty.
	for _, above := range []http.HandlerFunc{multistatus(folderAt("/")), backendtest.Answer(http.StatusForbidden, "")} {
		b := site{"/": above}.open(t)
		backendtest.WantListing(t, b, "", nil)
		backendtest.WantError(t, "Get", b.Get(t.Context(), "blob", 0, make([]byte, 1)), backends.ErrNotFound)
	}
}
