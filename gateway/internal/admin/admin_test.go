package admin

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/storetest"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

const onePage = 1000

type loneNode struct{ api.Node }

func (loneNode) Owner() string { return "owner-id" }

type fixture struct {
	*testing.T
	*api.Client
	store   *safe.Store
	handler http.Handler
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func serve(t *testing.T, handler http.Handler) *api.Client {
	server := httptest.NewServer(handler)
	client := api.NewClient(server.URL, "token")
	t.Cleanup(server.Close)
	t.Cleanup(client.Close)
	return client
}

func newFixture(t *testing.T, versioning safe.Versioning) fixture {
	store := storetest.Open(t, safe.NewRecoveryKey(), t.TempDir())
	_, err := store.CreateSafe(t.Context(), "files", safe.Settings{Versioning: versioning})
	must(t, err)
	handler := New(Options{Host: api.Host{Token: "token", Node: loneNode{}}, Store: store})
	return fixture{t, serve(t, handler), store, handler}
}

func hashOf(content string) api.Ref {
	return api.Ref{Text: fmt.Sprintf("%x", sha256.Sum256([]byte(content)))}
}

func (f fixture) add(name, content string, ttl time.Duration) api.Stored {
	f.Helper()
	stored, err := f.Add(f.Context(), "files", name, api.Upload{Size: -1, TTL: ttl}, strings.NewReader(content))
	must(f.T, err)
	return stored
}

func (f fixture) read(ref api.Ref) (string, error) {
	download, err := f.Get(f.Context(), ref)
	if err != nil {
		return "", err
	}
	defer download.Close()
	content, err := io.ReadAll(download)
	return string(content), err
}

func (f fixture) wantContent(ref api.Ref, want string) {
	f.Helper()
	if got, err := f.read(ref); err != nil || got != want {
		f.Fatalf("%s is %.40q, %v; want %.40q", ref.Text, got, err, want)
	}
}

func (f fixture) wantAbsent(ref api.Ref) {
	f.Helper()
	var refusal *api.Error
	if _, err := f.read(ref); !errors.As(err, &refusal) || refusal.Status != http.StatusNotFound {
		f.Fatalf("reading %s gave %v, want 404", ref.Text, err)
	}
}

func (f fixture) names() (names []string) {
	page, err := f.List(f.Context(), "files", "", "")
	must(f.T, err)
	for _, file := range page.Files {
		names = append(names, file.Name)
	}
	return names
}

func (f fixture) files() *safe.Safe {
	in, err := f.store.Safe("files")
	must(f.T, err)
	return in
}

func TestOnlyTheTokenAdmits(t *testing.T) {
	for _, c := range []struct {
		token, path, header string
		want                int
	}{
		{"token", "/api/v1/id", "Bearer token", http.StatusOK},
		{"token", "/api/v1/id", "Bearer toke", http.StatusUnauthorized},
		{"token", "/api/v1/content", "", http.StatusUnauthorized},
		{"", "/api/v1/id", "Bearer ", http.StatusUnauthorized},
		{"token", "/healthz", "", http.StatusOK},
	} {
		request, recorder := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "http://localhost"+c.path, nil), httptest.NewRecorder()
		request.Header.Set("Authorization", c.header)
		New(Options{Host: api.Host{Token: c.token, Node: loneNode{}}}).ServeHTTP(recorder, request)
		if recorder.Code != c.want {
			t.Errorf("%+v: got %d", c, recorder.Code)
		}
	}
}

func TestAHashWorksUntilItIsRemoved(t *testing.T) {
	for versioning, wantNames := range map[safe.Versioning]int{safe.Unversioned: 2, safe.VersioningSuspended: 2, safe.VersioningEnabled: 1} {
		t.Run(fmt.Sprint(versioning), func(t *testing.T) {
			f := newFixture(t, versioning)
			first, second := strings.Repeat("first", 5000), "second"
			f.add("a.txt", first, 0)
			f.add("a.txt", second, 0)
			f.wantContent(hashOf(first), first)
			f.wantContent(api.Ref{Text: "files/a.txt"}, second)
			if names := f.names(); len(names) != wantNames {
				t.Fatalf("names are %q", names)
			}

			_, err := f.Update(t.Context(), hashOf(second), api.Upload{Size: 5}, strings.NewReader("third"))
			must(t, err)
			f.wantAbsent(hashOf(second))
			f.wantContent(api.Ref{Text: "files/a.txt"}, "third")
			f.wantContent(hashOf(first), first)

			_, err = f.Delete(t.Context(), hashOf(first))
			must(t, err)
			f.wantAbsent(hashOf(first))
			f.wantContent(hashOf("third"), "third")
		})
	}
}

func TestANullVersionUnderANewerOneIsKept(t *testing.T) {
	f := newFixture(t, safe.Unversioned)
	for i, versioning := range []safe.Versioning{safe.VersioningEnabled, safe.VersioningSuspended} {
		f.add("a", fmt.Sprint(i), 0)
		must(t, f.files().Configure(t.Context(), func(s *safe.Settings) error { s.Versioning = versioning; return nil }))
	}
	f.add("a", "2", 0)
	for _, content := range []string{"0", "1", "2"} {
		f.wantContent(hashOf(content), content)
	}
}

func TestCopyingAsideOverwritesNothing(t *testing.T) {
	f := newFixture(t, safe.Unversioned)
	f.add("d.x/a.txt", "old", 0)
	taken := "d.x/a~" + hashOf("old").Text[:8] + ".txt"
	f.add(taken, "squatter", 0)
	if got, want := f.add("d.x/a.txt", "new", 0).KeptAs, "d.x/a~"+hashOf("old").Text+".txt"; got != want {
		t.Fatalf("kept as %q, want %q", got, want)
	}
	f.wantContent(api.Ref{Text: "files/" + taken}, "squatter")
	f.wantContent(hashOf("old"), "old")
}

func TestAnS3UploadIsKeptOrRecognised(t *testing.T) {
	f := newFixture(t, safe.Unversioned)
	for _, name := range []string{"same", "other"} {
		options := safe.PutOptions{Size: 2, Attributes: safe.Attributes{Metadata: map[string]string{"by": "s3"}}}
		_, err := f.files().Put(t.Context(), name, strings.NewReader("s3"), options)
		must(t, err)
	}
	f.add("same", "s3", 0)
	kept := f.add("other", "cli", 0).KeptAs
	f.wantContent(api.Ref{Text: "files/" + kept}, "s3")
	if names := f.names(); !slices.Equal(names, []string{"other", kept, "same"}) {
		t.Fatalf("names are %q", names)
	}
	if object, err := f.files().Stat(t.Context(), "same", ""); err != nil || object.Metadata["by"] != "s3" {
		t.Fatalf("metadata is %v, %v", object.Metadata, err)
	}
}

func TestAddingAgainNeverShortensALife(t *testing.T) {
	f := newFixture(t, safe.Unversioned)
	day := f.add("a", "x", 24*time.Hour).Expires
	if got := f.add("a", "x", time.Hour).Expires; day.IsZero() || got.Sub(day).Abs() > time.Second {
		t.Fatalf("expires %v, want %v", got, day)
	}
	f.add("a", "x", 0)
	if got := f.add("a", "x", time.Hour).Expires; !got.IsZero() {
		t.Fatalf("expires %v, want never", got)
	}
}

func TestACutOrWrongUploadChangesNothing(t *testing.T) {
	f := newFixture(t, safe.Unversioned)
	f.add("a", "kept", 0)
	finished := make(chan struct{}, 1)
	client := serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		defer func() { finished <- struct{}{} }()
		f.handler.ServeHTTP(w, r)
	}))
	const size = 1 << 20
	for _, upload := range []api.Upload{{Size: -1}, {Size: 2 * size}, {Size: size, SHA256: hashOf("other").Text}} {
		var body io.Reader = bytes.NewReader(make([]byte, size))
		if upload.SHA256 == "" {
			body = io.MultiReader(body, iotest.ErrReader(errors.New("cut")))
		}
		if _, err := client.Add(t.Context(), "files", "a", upload, body); err == nil {
			t.Fatalf("%+v was accepted", upload)
		}
		<-finished
		f.wantContent(api.Ref{Text: "files/a"}, "kept")
		if names := f.names(); len(names) != 1 {
			t.Fatalf("names are %q", names)
		}
	}
}

// meddler passes a reply on, changed.
type meddler struct {
	http.ResponseWriter
	write func(w http.ResponseWriter, p []byte) (int, error)
}

func (m meddler) Write(p []byte) (int, error) { return m.write(m.ResponseWriter, p) }

func TestACutOrWrongDownloadIsAnError(t *testing.T) {
	f := newFixture(t, safe.Unversioned)
	f.add("a", strings.Repeat("x", 20000), 0)
	for want, write := range map[string]func(http.ResponseWriter, []byte) (int, error){
		"SHA-256":        func(w http.ResponseWriter, p []byte) (int, error) { return w.Write(bytes.ToUpper(p)) },
		"unexpected EOF": func(w http.ResponseWriter, p []byte) (int, error) { _, err := w.Write(p[1:]); return len(p), err },
		"the reason":     func(http.ResponseWriter, []byte) (int, error) { return 0, errors.New("the reason") },
	} {
		f.Client = serve(t, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { f.handler.ServeHTTP(meddler{w, write}, r) }))
		if _, err := f.read(api.Ref{Text: "files/a"}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestListingPages(t *testing.T) {
	if testing.Short() {
		t.Skip("writes over a thousand objects")
	}
	f := newFixture(t, safe.Unversioned)
	failures := make(chan error)
	for i := range onePage + 1 {
		go func() {
			_, err := f.files().Put(context.Background(), fmt.Sprintf("%04d", i), strings.NewReader("same"), safe.PutOptions{Size: 4, HashContent: true})
			failures <- err
		}()
	}
	for range onePage + 1 {
		must(t, <-failures)
	}
	first, err := f.List(t.Context(), "files", "", "")
	must(t, err)
	last, err := f.List(t.Context(), "files", "", first.Next)
	must(t, err)
	if len(first.Files) != onePage || len(last.Files) != 1 || last.Files[0].Name != "1000" || last.Next != "" {
		t.Fatalf("got %d files, then %+v", len(first.Files), last)
	}
	if removed, err := f.Delete(t.Context(), hashOf("same")); err != nil || len(removed) != onePage+1 {
		t.Fatalf("removed %d: %v", len(removed), err)
	}
}

func TestTheCIDOfNothing(t *testing.T) {
	sum := sha256.Sum256(nil)
	if got, want := cidOf(sum[:]), "bafkreihdwdcefgh4dqkjv67uzcmw7ojee6xedzdetojuzjevtenxquvyku"; got != want {
		t.Fatalf("got %s, want %s", got, want)
	}
}

func TestAFullStoreIsNotCalledOffline(t *testing.T) {
	got := explain(errors.Join(replica.ErrUnavailable, backends.ErrFull))
	if strings.Contains(got.Message, "missing") || !strings.Contains(got.Message, "p2cstore gc") {
		t.Fatal(got)
	}
}

func TestDeleteByHashUncoversNoOlderVersion(t *testing.T) {
	f := newFixture(t, safe.VersioningEnabled)
	f.add("a", "old", 0)
	f.add("a", "new", 0)
	_, err := f.Delete(t.Context(), hashOf("new"))
	must(t, err)
	f.wantAbsent(api.Ref{Text: "files/a"})
	f.wantContent(hashOf("old"), "old")
}

func TestAddRefusesASafeThatAnAccountOwns(t *testing.T) {
	f := newFixture(t, safe.Unversioned)
	_, err := f.store.CreateSafe(t.Context(), "backups", safe.Settings{Owner: "guest"})
	must(t, err)
	if _, err := f.Add(t.Context(), "backups", "a", api.Upload{Size: -1}, strings.NewReader("x")); err == nil || !strings.Contains(err.Error(), `"guest"`) {
		t.Fatalf("got %v", err)
	}
}

func TestUpdateDoesNotDropACustomerKey(t *testing.T) {
	f := newFixture(t, safe.Unversioned)
	_, err := f.files().Put(t.Context(), "a", strings.NewReader("x"), safe.PutOptions{Size: 1, CustomerKey: make([]byte, 32)})
	must(t, err)
	if _, err := f.Update(t.Context(), api.Ref{Text: "files/a"}, api.Upload{Size: -1}, strings.NewReader("y")); err == nil || !strings.Contains(err.Error(), "customer's key") {
		t.Fatalf("got %v", err)
	}
}
