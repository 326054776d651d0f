package content

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"mime/multipart"
	"net/http"
	"net/http/httptest"
	"net/textproto"
	"net/url"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/internal/address"
	"github.com/p2cstore/p2cstore/internal/names"
	"github.com/p2cstore/p2cstore/internal/storetest"
	"github.com/p2cstore/p2cstore/safe"
)

// A world is one gateway, as a test or a subtest sees it.
type world struct {
	*testing.T
	Options
	store     *safe.Store
	server    *httptest.Server
	disk      string
	owner     safe.RecoveryKey
	root      keys.Key
	neverSeen answer
}

func newWorld(t *testing.T) world {
	key := safe.NewRecoveryKey()
	w := world{T: t, owner: key, disk: t.TempDir(), root: keys.Key{AccessKey: "access", SecretKey: "secret"}}
	w.store = storetest.Open(t, key, w.disk)
	w.Options = Options{
		Library: Open(w.store), Names: names.Open(w.store, key.Identity(), nil),
		Keys: keys.New(w.store, w.root.AccessKey, w.root.SecretKey), Owner: fmt.Sprintf("%x", key.Identity().Public()),
	}
	w.server = httptest.NewServer(New(w.Options))
	t.Cleanup(w.server.Close)
	w.neverSeen = w.get(pathOf("never stored"))
	w.want(w.neverSeen, http.StatusNotFound, "not found\n")
	return w
}

func (w world) run(name string, test func(world)) {
	w.Run(name, func(t *testing.T) {
		w.T = t
		test(w)
	})
}

func (w world) must(err error) {
	w.Helper()
	if err != nil {
		w.Fatal(err)
	}
}

func hashOf(content string) address.Hash { return sha256.Sum256([]byte(content)) }
func pathOf(content string) string       { return Node{File: hashOf(content)}.Path() }

func noise(seed byte, size int) string {
	content := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(content)
	return string(content)
}

// put stores SAFE/NAME.
func (w world) put(path, content string, options safe.PutOptions) Copy {
	w.Helper()
	safeName, name, _ := strings.Cut(path, "/")
	in, err := w.store.Safe(safeName)
	if err != nil {
		in, err = w.store.CreateSafe(w.Context(), safeName, safe.Settings{})
	}
	w.must(err)
	options.Size = int64(len(content))
	object, err := in.Put(w.Context(), name, strings.NewReader(content), options)
	w.must(err)
	return Copy{in, object}
}

func (w world) putHashed(path, content string) Copy {
	w.Helper()
	return w.put(path, content, safe.PutOptions{HashContent: true})
}

func (w world) remove(c Copy) {
	w.Helper()
	_, err := c.In.Delete(w.Context(), c.Object.Name, safe.DeleteOptions{})
	w.must(err)
}

func (w world) publish(c Copy) Publication {
	w.Helper()
	made, err := w.Library.Publish(w.Context(), c)
	w.must(err)
	return made
}

func (w world) unpublish(text string) {
	w.Helper()
	path, _ := address.ParsePath(text)
	node, err := w.Library.Resolve(w.Context(), path)
	w.must(err)
	if ended, err := w.Library.Unpublish(w.Context(), node); !ended {
		w.Fatalf("%s was not published: %v", text, err)
	}
}

func (w world) key(limits keys.Key) keys.Key {
	w.Helper()
	key, err := w.Keys.Create(w.Context(), limits)
	w.must(err)
	return key
}

type answer struct {
	status int
	header http.Header
	body   string
}

// do follows no redirect. headers are pairs of a name and a value.
func (w world) do(method, path, body string, headers ...string) answer {
	w.Helper()
	request, err := http.NewRequestWithContext(w.Context(), method, w.server.URL+path, strings.NewReader(body))
	w.must(err)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := w.server.Client().Transport.RoundTrip(request)
	w.must(err)
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	w.must(err)
	response.Header.Del("Date")
	return answer{response.StatusCode, response.Header, string(content)}
}

func (w world) get(path string, headers ...string) answer {
	w.Helper()
	return w.do(http.MethodGet, path, "", headers...)
}

func basic(key keys.Key) string {
	request := http.Request{Header: http.Header{}}
	request.SetBasicAuth(key.AccessKey, key.SecretKey)
	return request.Header.Get("Authorization")
}

func (w world) rpc(key keys.Key, command string) answer {
	w.Helper()
	return w.do(http.MethodPost, rpcRoot+command, "", "Authorization", basic(key))
}

// form takes pairs of a path and a content. A path that ends in a slash is a folder.
func form(files ...string) string {
	var body bytes.Buffer
	parts := multipart.NewWriter(&body)
	_ = parts.SetBoundary("boundary")
	for i := 0; i < len(files); i += 2 {
		name, folder := strings.CutSuffix(files[i], "/")
		header := textproto.MIMEHeader{"Content-Disposition": {`form-data; name="file"; filename="` + url.QueryEscape(name) + `"`}}
		if folder {
			header.Set(contentType, "application/x-directory")
		}
		part, _ := parts.CreatePart(header)
		_, _ = io.WriteString(part, files[i+1])
	}
	_ = parts.Close()
	return body.String()
}

func (w world) post(key keys.Key, query, body string) answer {
	w.Helper()
	return w.do(http.MethodPost, rpcRoot+"add?"+query, body, "Authorization", basic(key), contentType, "multipart/form-data; boundary=boundary")
}

// add returns the last line of the answer, which is the root's.
func (w world) add(key keys.Key, query string, files ...string) (last added) {
	w.Helper()
	got := w.post(key, query, form(files...))
	w.wantIn(got, http.StatusOK, "Hash")
	for line := range strings.Lines(got.body) {
		w.must(json.Unmarshal([]byte(line), &last))
	}
	return last
}

func (w world) want(got answer, status int, body string) {
	w.Helper()
	if got.status != status || got.body != body {
		w.Fatalf("got %d %.300q, want %d %.300q", got.status, got.body, status, body)
	}
}

func (w world) wantIn(got answer, status int, part string) {
	w.Helper()
	if got.status != status || !strings.Contains(got.body, part) {
		w.Fatalf("got %d %.300q, want %d with %q", got.status, got.body, status, part)
	}
}

func (w world) wantHeaders(got answer, pairs ...string) {
	w.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if value := got.header.Get(pairs[i]); value != pairs[i+1] {
			w.Errorf("%s is %q, want %q", pairs[i], value, pairs[i+1])
		}
	}
}

// wantAbsent wants the very answer that a file which never existed gets, whatever the request's conditions.
func (w world) wantAbsent(paths ...string) {
	w.Helper()
	for _, path := range paths {
		for _, headers := range [][]string{nil, {"If-None-Match", "*"}, {"Range", "bytes=999999999-"}} {
			if got := w.get(path, headers...); fmt.Sprint(got) != fmt.Sprint(w.neverSeen) {
				w.Fatalf("%s %v:\n got %.600v\nwant %v", path, headers, got, w.neverSeen)
			}
		}
	}
}
