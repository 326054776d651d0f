package content

import (
	"encoding/json"
	"errors"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/internal/address"
	"github.com/p2cstore/p2cstore/internal/names"
	"github.com/p2cstore/p2cstore/internal/storetest"
	"github.com/p2cstore/p2cstore/safe"
)

const forever = "public, max-age=31536000, immutable"

func TestReading(t *testing.T) {
	t.Parallel()
	w := newWorld(t)
	w.run("every address of a file, only while it is published", everyAddress)
	w.run("ranges and conditions", rangesAndConditions)
	w.run("a hash never serves other bytes", neverOtherBytes)
	w.run("a customer's key", customerKey)
	w.run("references", references)
	w.run("names", followNames)
	w.run("a lost copy", lostCopy) // This one empties the disk.
}

func everyAddress(w world) {
	content := noise(1, 600_000)
	stored, sum := w.putHashed("files/a.bin", content), hashOf(content).String()
	paths := []string{"/sha256/" + sum, "/sha256/0x" + sum, "/0x" + strings.ToUpper(sum), "/" + w.Owner + "/" + sum, "/ipfs/" + hashOf(content).CID()}
	w.wantAbsent(paths...)
	made := w.publish(stored)
	v0, _ := address.Parse(made.V0)
	paths = append(paths, "/ipfs/"+made.V0, "/ipfs/"+made.V1, "/ipfs/"+v0.Key(), "/"+w.Owner+"/"+made.V0)
	for _, path := range paths {
		got := w.get(path)
		w.want(got, http.StatusOK, content)
		w.wantHeaders(got, cacheControl, forever, "Access-Control-Allow-Origin", "*",
			"Content-Security-Policy", "sandbox", "X-Content-Type-Options", "nosniff", "Content-Disposition", "")
	}
	w.wantHeaders(w.get("/ipfs/"+made.V0+"?filename=a%0D%0Ab.png&download=true"), "Etag", `"`+made.V0+`"`,
		contentType, "image/png", "Content-Disposition", "attachment; filename*=utf-8''a%0D%0Ab.png")
	w.wantIn(w.get("/ipfs/"+made.V0+"?format=car"), http.StatusNotAcceptable, "no blocks")
	if added := w.add(w.root, "only-hash", "a", content); added.Hash != made.V0 {
		w.Errorf("publish gave %s, and add %s", made.V0, added.Hash)
	}
	w.wantAbsent("/", "/sha256/zz", "/files/a.bin", "/"+sum+"/"+sum, "/ipfs/"+made.V0+"/below", "/ipfs/")
	w.unpublish(made.V0)
	w.wantAbsent(paths...)
	w.want(w.rpc(w.root, "pin/ls"), http.StatusOK, `{"Keys":{}}`+"\n")
}

func rangesAndConditions(w world) {
	content := noise(2, 200_000)
	w.publish(w.putHashed("files/ranges", content))
	path, etag := pathOf(content), `"`+hashOf(content).String()+`"`
	part := w.get(path, "Range", "bytes=65530-131080")
	w.want(part, http.StatusPartialContent, content[65530:131081])
	w.wantHeaders(part, "Content-Range", "bytes 65530-131080/200000", cacheControl, forever)
	w.want(w.get(path, "Range", "bytes=-5", "If-Range", etag), http.StatusPartialContent, content[199_995:])
	w.want(w.get(path, "Range", "bytes=-5", "If-Range", `"other"`), http.StatusOK, content)
	w.want(w.get(path, "Range", "bytes=0-1,5-6"), http.StatusOK, content)
	w.want(w.get(path, "If-None-Match", etag), http.StatusNotModified, "")
	beyond := w.get(path, "Range", "bytes=200000-")
	w.wantIn(beyond, http.StatusRequestedRangeNotSatisfiable, "range")
	w.wantHeaders(beyond, "Content-Range", "bytes */200000", cacheControl, "no-store")
	w.wantHeaders(w.do(http.MethodHead, path, ""), "Content-Length", "200000", "Accept-Ranges", "bytes")
	w.want(w.do(http.MethodOptions, path, ""), http.StatusNoContent, "")

	w.publish(w.putHashed("files/empty", ""))
	w.want(w.get(pathOf("")), http.StatusOK, "")
}

func neverOtherBytes(w world) {
	for _, options := range []safe.PutOptions{{HashContent: true}, {}} {
		content := "first" + map[bool]string{true: ", hashed"}[options.HashContent]
		first := w.put("files/changing", content, options)
		w.publish(first)
		w.want(w.get(pathOf(content)), http.StatusOK, content)
		second := strings.ToUpper(content)
		w.put("files/changing", second, options)
		w.wantAbsent(pathOf(content), pathOf(second))
		// This is a request that found the copy just before it was replaced.
		if _, err := first.open(w.Context(), 0, 1); !errors.Is(err, ErrNotFound) {
			w.Fatal(err)
		}
		twin := w.putHashed("elsewhere/twin", content)
		w.want(w.get(pathOf(content)), http.StatusOK, content)
		w.remove(twin)
		w.wantAbsent(pathOf(content))
		w.put("files/expired", content, safe.PutOptions{HashContent: true, Attributes: safe.Attributes{Expires: time.Unix(1, 0)}})
		w.wantAbsent(pathOf(content))
	}
}

func customerKey(w world) {
	locked := w.put("files/locked", "locked", safe.PutOptions{HashContent: true, CustomerKey: make([]byte, 32)})
	_, publishing := w.Library.Publish(w.Context(), locked)
	_, referring := w.Library.Refer(w.Context(), locked, time.Hour)
	if !errors.Is(publishing, ErrCustomerKey) || !errors.Is(referring, ErrCustomerKey) {
		w.Fatal(publishing, referring)
	}
	w.wantIn(w.rpc(w.root, "pin/add?arg="+hashOf("locked").CID()), http.StatusInternalServerError, "not found")
	plain := w.putHashed("files/plain", "locked")
	w.publish(plain)
	w.remove(plain)
	w.wantAbsent(pathOf("locked"))
}

func references(w world) {
	stored := w.put("files/private.txt", "private", safe.PutOptions{})
	made, err := w.Library.Refer(w.Context(), stored, time.Hour)
	w.must(err)
	got := w.get("/ref/" + strings.ToUpper(made.ID))
	w.want(got, http.StatusOK, "private")
	w.wantHeaders(got, cacheControl, "no-store", contentType, "text/plain; charset=utf-8")
	if strings.Contains(got.header.Get("Etag"), made.SHA256.String()[:16]) {
		w.Error("the reference tells the hash")
	}
	w.want(w.get("/ref/"+made.ID, "Range", "bytes=3-"), http.StatusPartialContent, "vate")

	past := Open(w.store)
	past.now = func() time.Time { return time.Now().Add(-2 * time.Hour) }
	expired, err := past.Refer(w.Context(), stored, time.Hour)
	w.must(err)
	if live, err := w.Library.References(w.Context(), ""); err != nil || len(live) != 1 || live[0].ID != made.ID {
		w.Fatal(live, err)
	}
	w.must(w.Library.Revoke(w.Context(), made.ID))
	w.wantAbsent(pathOf("private"), "/ref/"+made.ID, "/ref/"+expired.ID, "/ref/")
}

func followNames(w world) {
	at := "/" + w.Owner + "/site"
	w.wantAbsent("/name"+at, "/record"+at, "/name/"+w.Owner, "/record/"+w.Owner+"/no%20name")
	_, err := w.Names.Set(w.Context(), "site", "/ipfs/bafy")
	w.must(err)
	w.wantHeaders(w.get("/name"+at+"/a%20b?x=1"), "Location", "/ipfs/bafy/a%20b?x=1", cacheControl, "no-store")
	record := w.get("/record" + at).body
	if name, err := names.Parse([]byte(record)); err != nil || name.Value != "/ipfs/bafy" {
		w.Fatal(name, err)
	}
	w.wantAbsent("/name/" + hashOf("another owner").String() + "/site")
	w.wantIn(w.do(http.MethodPut, "/record"+at, strings.Replace(record, "bafy", "bafk", 1)), http.StatusBadRequest, "signature")
	w.wantIn(w.do(http.MethodPut, "/record"+at, strings.Repeat(" ", names.MaxDocument+1)), http.StatusRequestEntityTooLarge, "at most")

	parsed, err := names.Parse([]byte(record))
	w.must(err)
	w.want(w.do(http.MethodPut, "/record"+at, record), http.StatusOK, record)
	before := w.logBlobs()
	w.want(w.do(http.MethodPut, "/record"+at, strings.Replace(record, parsed.Signature, strings.ToUpper(parsed.Signature), 1)), http.StatusOK, record)
	if after := w.logBlobs(); after != before {
		w.Fatalf("a known record has added %d log blobs", after-before)
	}

	clone, err := names.Open(storetest.Open(w.T, w.owner, w.TempDir()), w.owner.Identity(), nil).Set(w.Context(), "site", "/ipfs/Qm")
	w.must(err)
	rival, err := json.Marshal(clone)
	w.must(err)
	w.wantIn(w.do(http.MethodPut, "/record"+at, string(rival)), http.StatusConflict, `"frozen":true`)
	w.wantIn(w.get("/name"+at), http.StatusConflict, clone.Signature)
}

func lostCopy(w world) {
	content := noise(3, 50_000)
	w.publish(w.putHashed("files/lost", content))
	shards, err := filepath.Glob(filepath.Join(w.disk, "*", "data"))
	w.must(err)
	for _, folder := range shards {
		w.must(os.RemoveAll(folder))
	}
	got := w.get(pathOf(content))
	if got.status < http.StatusInternalServerError || strings.Contains(got.body, "lost") || got.header.Get(cacheControl) != "no-store" {
		w.Fatalf("%.300v", got)
	}
	w.putHashed("spare/found", content)
	w.want(w.get(pathOf(content)), http.StatusOK, content)
}

func (w world) logBlobs() int {
	blobs, err := filepath.Glob(filepath.Join(w.disk, "*", "log", "*"))
	if err != nil || len(blobs) == 0 {
		w.Fatalf("no log was found: %v", err)
	}
	return len(blobs)
}
