package content

import (
	"cmp"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/gateway/internal/s3"
	"github.com/p2cstore/p2cstore/safe"
)

func TestRPC(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.run("a file", addAndPin)
	w.run("a folder", addFolder)
	w.run("a wrapped site", addSite)
	w.run("adding again outlasts a lifecycle rule", renewal)
	w.run("bad requests", badRequests)
	w.run("limited keys", limitedKeys)
	w.run("safes that S3 guards", guardedSafes)
}

func (w world) objects(safeName string) (list []safe.Object) {
	in, err := w.store.Safe(safeName)
	w.must(err)
	page, err := in.List(w.Context(), safe.ListOptions{})
	w.must(err)
	return page.Items
}

// The CIDs here and in addFolder are those that Kubo's tests expect.
func addAndPin(w world) {
	const cid, content = "Qmf412jQZiuVUtdgnB36FXFX7xg5V6KEbSJ4dpQuhkLyfD", "hello world"
	w.want(w.post(w.root, "only-hash=true", form("", content)), http.StatusOK, `{"Name":"`+cid+`","Hash":"`+cid+`","Size":"19"}`+"\n")
	w.wantAbsent("/ipfs/" + cid)
	for range 2 {
		w.want(w.post(w.root, "", form("hello", content)), http.StatusOK, `{"Name":"hello","Hash":"`+cid+`","Size":"19"}`+"\n")
	}
	if stored := w.objects(defaultSafe); len(stored) != 1 {
		w.Fatalf("two adds of a file left %d objects", len(stored))
	}
	w.wantHeaders(w.get(pathOf(content)), contentType, "text/plain; charset=utf-8")
	w.want(w.rpc(w.root, "cat?arg=/ipfs/"+cid+"&offset=4&length=3"), http.StatusOK, "o w")
	w.want(w.rpc(w.root, "cat?arg="+cid+"&offset=99"), http.StatusOK, "")
	w.want(w.rpc(w.root, "pin/ls"), http.StatusOK, `{"Keys":{"`+cid+`":{"Type":"recursive"}}}`+"\n")
	w.want(w.rpc(w.root, "pin/ls?stream=true&arg="+cid), http.StatusOK, `{"Cid":"`+cid+`","Type":"recursive"}`+"\n")
	w.want(w.rpc(w.root, "pin/rm?arg="+cid), http.StatusOK, `{"Pins":["`+cid+`"]}`+"\n")
	w.wantAbsent("/ipfs/"+cid, pathOf(content))
	w.wantIn(w.rpc(w.root, "cat?arg="+cid), http.StatusNotFound, `"Type":"error"`)
	w.wantIn(w.rpc(w.root, "pin/rm?arg="+cid), http.StatusInternalServerError, "not pinned")
	w.wantIn(w.rpc(w.root, "pin/ls?arg="+cid), http.StatusInternalServerError, "is not pinned")
	w.want(w.rpc(w.root, "pin/add?arg="+cid), http.StatusOK, `{"Pins":["`+cid+`"]}`+"\n")
	w.want(w.get("/ipfs/"+cid), http.StatusOK, content)

	loose := w.add(w.root, "pin=false&cid-version=1", "loose", "loose").Hash
	w.want(w.get("/ipfs/"+loose), http.StatusOK, "loose")
	w.wantIn(w.rpc(w.root, "pin/ls?arg="+loose), http.StatusInternalServerError, "is not pinned")
	w.wantIn(w.rpc(w.root, "version"), http.StatusOK, `"Version":"`+kuboVersion)
}

func addFolder(w world) {
	const moons, jupiter = "QmbGoaQZm8kjYfCiN1aBsgwhqfUBGDYTrDb91Mz7Dvq81B", "QmS5mZddhFPLWFX3w6FzAy9QxyYkaxvUpsWCtZ3r7jub9J"
	const europa, titan = "Hello Europa!\n", "Hello Titan!\n"
	root := w.add(w.root, "", "moons/", "", "moons/saturn/titan.txt", titan, "moons/jupiter/", "",
		"moons/jupiter/europa.txt", europa, "moons/mercury.txt", "hey you are no moon!\n")
	if root.Hash != moons || root.Name != "moons" {
		w.Fatal(root)
	}
	w.want(w.get("/ipfs/"+moons+"/jupiter/europa.txt"), http.StatusOK, europa)
	w.want(w.get("/ipfs/"+jupiter+"/europa.txt"), http.StatusOK, europa)
	w.want(w.rpc(w.root, "cat?arg="+moons+"/saturn/titan.txt"), http.StatusOK, titan)
	w.wantIn(w.rpc(w.root, "cat?arg="+moons), http.StatusInternalServerError, "directory")
	w.wantHeaders(w.get("/ipfs/"+moons), "Location", "/ipfs/"+moons+"/")
	w.wantIn(w.get("/ipfs/"+moons+"/"), http.StatusOK, `<a href="./saturn/">`)
	w.wantAbsent("/ipfs/"+moons+"/pluto", "/ipfs/"+moons+"/mercury.txt/below", "/ipfs/"+moons+"/"+strings.Repeat("x", 2000), "/ipfs/"+moons+"/%ff")

	// What another pin holds stays.
	w.wantIn(w.rpc(w.root, "pin/add?arg="+jupiter), http.StatusOK, jupiter)
	w.wantIn(w.rpc(w.root, "pin/rm?arg="+moons), http.StatusOK, moons)
	w.wantAbsent("/ipfs/"+moons, "/ipfs/"+moons+"/", "/ipfs/"+moons+"/jupiter/europa.txt", pathOf(titan))
	w.want(w.get("/ipfs/"+jupiter+"/europa.txt"), http.StatusOK, europa)

	w.wantIn(w.rpc(w.root, "pin/add?arg="+moons), http.StatusOK, moons)
	w.unpublish(pathOf(europa))
	w.wantAbsent("/ipfs/"+jupiter+"/europa.txt", "/ipfs/"+moons+"/jupiter/europa.txt")
	w.want(w.get(pathOf(titan)), http.StatusOK, titan)
	w.unpublish(moons)
	w.wantAbsent("/ipfs/"+moons+"/", pathOf(titan))
}

func addSite(w world) {
	files := []string{"index.html", "<p>home", "odd/<b> \"+é.css", "p{}", "odd/empty/", ""}
	for i := range 6 { // More than a first page of records.
		files = append(files, fmt.Sprint("odd/z", i), "same")
	}
	root := w.add(w.root, "wrap-with-directory=true&cid-version=1", files...)
	site := "/ipfs/" + root.Hash + "/"
	if root.Name != "" {
		w.Fatal(root)
	}
	w.want(w.get(site), http.StatusOK, "<p>home")
	w.wantHeaders(w.get(site+"odd/%3Cb%3E%20%22+%C3%A9.css"), contentType, "text/css; charset=utf-8")
	w.wantIn(w.get(site+"odd/"), http.StatusOK, `>&lt;b&gt; &#34;+é.css<`)
	w.wantIn(w.get(site+"odd/"), http.StatusOK, `>z5<`)
	w.wantIn(w.get(site+"odd/empty/"), http.StatusOK, "<ul>\n</ul>")
}

func badRequests(w world) {
	for _, query := range []string{"trickle", "hash=blake3", "chunker=rabin", "chunker=size-0", "cid-version=2", "pin=maybe", "mtime=1", "max-file-links=1"} {
		name, _, _ := strings.Cut(query, "=")
		w.wantIn(w.post(w.root, query, form("a", "refused")), http.StatusBadRequest, name)
	}
	whole := form("a", "refused", "b", "and cut short")
	for says, body := range map[string]string{
		"cut":     whole[:len(whole)-20],
		"was cut": strings.TrimSuffix(whole, "--\r\n") + "\r\n",
		"twice":   form("d/a", "refused", "d/a", "again"),
		"levels":  form(strings.Repeat("d/", maxDepth)+"a", "refused"),
		"UTF-8":   form("\xff", "refused"),
		"no file": form(),
	} {
		w.wantIn(w.post(w.root, "", body), http.StatusBadRequest, says)
	}
	w.wantAbsent(pathOf("refused"))
	w.wantIn(w.post(w.root, "only-hash", strings.TrimSpace(whole)), http.StatusOK, `"Name":"b"`)
	w.wantIn(w.rpc(w.root, "add"), http.StatusBadRequest, "multipart")
	w.wantIn(w.rpc(w.root, "cat?arg=nonsense"), http.StatusBadRequest, "invalid path")
	w.wantIn(w.rpc(w.root, "dag/put"), http.StatusNotFound, "only add")
	w.wantIn(w.get(rpcRoot+"version", "Authorization", basic(w.root)), http.StatusMethodNotAllowed, "POST")
	for _, key := range []keys.Key{{}, {AccessKey: w.root.AccessKey}, {AccessKey: "other", SecretKey: w.root.SecretKey}} {
		w.wantIn(w.rpc(key, "version"), http.StatusUnauthorized, "Basic")
	}
	w.wantHeaders(w.do(http.MethodPost, rpcRoot+"add", "", "Origin", "null"), "WWW-Authenticate", "")
}

func TestAnAddHoldsABoundedTree(t *testing.T) {
	var full tree
	for i := range maxItems + 1 {
		if _, err := full.place(fmt.Sprint(i), false); (err != nil) != (i == maxItems) {
			t.Fatal(i, err)
		}
	}
}

func limitedKeys(w world) {
	private := hashOf("private").CID()
	w.putHashed("files/private", "private")
	w.putHashed("shop/theirs/private", "private")
	public := w.add(w.root, "", "public", "public").Hash

	reader := w.key(keys.Key{Name: "reader", ReadOnly: true})
	w.wantIn(w.post(reader, "", form("a", "a")), http.StatusForbidden, "read-only")
	w.wantIn(w.rpc(reader, "pin/add?arg="+private), http.StatusForbidden, "read-only")
	w.wantIn(w.rpc(reader, "pin/rm?arg="+public), http.StatusForbidden, "read-only")
	w.want(w.rpc(reader, "cat?arg="+public), http.StatusOK, "public")

	for where, limits := range map[string]keys.Key{
		"own/added/":        {Name: "one-safe", Safe: "own"},
		"shop/mine/added/":  {Name: "one-prefix", Safe: "shop", Prefix: "mine/"},
		"ipfs-an-app/added": {Name: "An_App", Account: true},
	} {
		key := w.key(limits)
		w.wantIn(w.rpc(key, "cat?arg="+private), http.StatusNotFound, "not found")
		w.wantIn(w.rpc(key, "pin/add?arg="+private), http.StatusInternalServerError, "not found")
		w.wantIn(w.rpc(key, "pin/rm?arg="+public), http.StatusInternalServerError, "not pinned")
		w.want(w.rpc(key, "pin/ls"), http.StatusOK, `{"Keys":{}}`+"\n")

		// Its own copy is all that it publishes, so it cannot learn that another exists.
		w.add(key, "", "../../guess", "private")
		w.want(w.get(pathOf("private")), http.StatusOK, "private")
		safeName, prefix, _ := strings.Cut(where, "/")
		object := w.objects(safeName)[0]
		if !strings.HasPrefix(object.Name, prefix) || strings.Contains(object.Name, "..") || object.Owner != key.AccountID() {
			w.Fatalf("%s stored %+v", key.Name, object)
		}
		in, err := w.store.Safe(safeName)
		w.must(err)
		w.remove(Copy{in, object})
		w.wantAbsent(pathOf("private"))
	}
	w.want(w.get("/ipfs/"+public), http.StatusOK, "public")
	w.wantIn(w.post(w.key(keys.Key{Name: "guest", Account: true, Safe: "files"}), "", form("a", "a")), http.StatusForbidden, "another account")
	w.wantIn(w.post(w.key(keys.Key{Name: "early", Safe: "unmade", Prefix: "p/"}), "", form("a", "a")), http.StatusForbidden, "cannot make")
}

// configure sets a bucket's document through S3, so that the two doors cannot drift apart.
func (w world) configure(target, document string) {
	request := httptest.NewRequestWithContext(w.Context(), http.MethodPut, "http://localhost/"+target, strings.NewReader(document))
	request.Header.Set("X-Amz-Content-Sha256", hashOf(document).String())
	recorder := httptest.NewRecorder()
	s3.New(w.store, w.Keys, s3.Options{}).ServeHTTP(recorder, signer.SignV4(*request, w.root.AccessKey, w.root.SecretKey, "", "us-east-1"))
	if recorder.Code >= http.StatusMultipleChoices {
		w.Fatal(recorder.Body)
	}
}

func renewal(w world) {
	key := w.key(keys.Key{Name: "brief", Safe: "brief"})
	w.add(key, "", "a", "brief")
	w.configure("brief?lifecycle",
		`<LifecycleConfiguration><Rule><Status>Enabled</Status><Filter/><Expiration><Days>1</Days></Expiration></Rule></LifecycleConfiguration>`)
	w.add(key, "", "a", "brief")
	if stored := w.objects("brief"); len(stored) != 2 {
		w.Fatalf("%d objects: the second add would expire with the first", len(stored))
	}
}

func guardedSafes(w world) {
	anywhere := w.key(keys.Key{Name: "anywhere"})
	for kind, document := range map[string]string{
		"policy":            `{"Version":"2012-10-17","Statement":[{"Effect":"Deny","Principal":"*","Action":["s3:GetObject","s3:PutObject"],"Resource":"arn:aws:s3:::policy/*"}]}`,
		"ownershipControls": `<OwnershipControls><Rule><ObjectOwnership>BucketOwnerEnforced</ObjectOwnership></Rule></OwnershipControls>`,
		"publicAccessBlock": `<PublicAccessBlockConfiguration><BlockPublicAcls>true</BlockPublicAcls></PublicAccessBlockConfiguration>`,
	} {
		name := strings.ToLower(kind)
		w.putHashed(name+"/guarded", kind)
		w.configure(name+"?"+kind, document)
		w.wantIn(w.post(w.key(keys.Key{Name: name, Safe: name}), "", form("a", "a")), http.StatusForbidden, "only the root key")
		w.wantIn(w.rpc(anywhere, "pin/add?arg="+hashOf(kind).CID()), http.StatusInternalServerError, "not found")
		w.wantAbsent(pathOf(kind))
	}
}

func TestAKeyThatIsRevokedWhileItAddsStoresNothing(t *testing.T) {
	w := newWorld(t)
	key := w.key(keys.Key{Name: "brief"})
	revoked := readerFunc(func([]byte) (int, error) { return 0, cmp.Or(w.Keys.Remove(t.Context(), key.Name), io.EOF) })
	body := "--b\r\nContent-Disposition: form-data; name=file; filename=a\r\n\r\nlate\r\n--b--\r\n"
	request := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "/api/v0/add", io.MultiReader(revoked, strings.NewReader(body)))
	request.Header.Set(contentType, "multipart/form-data; boundary=b")
	request.SetBasicAuth(key.AccessKey, key.SecretKey)
	got := httptest.NewRecorder()
	New(w.Options).ServeHTTP(got, request)
	in, err := w.store.Safe(defaultSafe)
	w.must(err)
	if page, err := in.List(t.Context(), safe.ListOptions{}); got.Code != http.StatusUnauthorized || len(page.Items) > 0 {
		t.Errorf("got %d, and %d objects: %v", got.Code, len(page.Items), err)
	}
}

type readerFunc func([]byte) (int, error)

func (f readerFunc) Read(p []byte) (int, error) { return f(p) }
