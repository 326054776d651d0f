package admin

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"hash"
	"io"
	"net/http"
	"net/url"

	"github.com/p2cstore/p2cstore/gateway/keys"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	// importHeader has an Import, as base64 of JSON.
	importHeader = "P2cstore-Import"
	// hashTrailer has the SHA-256 of the body before it, in hex.
	hashTrailer = "P2cstore-Sha256"
)

// An Import describes an object that is copied in from another service.
type Import struct {
	// From tells that object, as it is now, from any other.
	From     string            `json:"from"`
	Size     int64             `json:"size"`
	Headers  map[string]string `json:"headers"`
	Metadata map[string]string `json:"metadata"`
	Tags     map[string]string `json:"tags"`
}

// A Holding is what a name holds.
type Holding struct {
	Found bool   `json:"found"`
	Size  int64  `json:"size"`
	ETag  string `json:"etag"`
	// From is that of the Import that stored it, if one did.
	From string `json:"from"`
	// Deleted is set if a delete marker hides the name.
	Deleted bool `json:"deleted"`
}

func (a *api) importedAs(r *http.Request) (Holding, error) {
	p := paramsOf(r)
	in, err := a.Store.Safe(p.Get("safe"))
	var object safe.Object
	if err == nil {
		object, err = in.Stat(r.Context(), p.Get("name"), "")
	}
	if errors.Is(err, safe.ErrNoSafe) || errors.Is(err, safe.ErrNotFound) {
		return Holding{}, nil
	}
	return Holding{true, object.Size, object.ETag, object.ImportedFrom, object.DeleteMarker}, err
}

// importObject replaces only what an earlier import stored: anything else may be the only copy.
func (a *api) importObject(r *http.Request) (File, error) {
	ctx, p := r.Context(), paramsOf(r)
	var given Import
	text, err := base64.StdEncoding.DecodeString(r.Header.Get(importHeader))
	if err != nil || json.Unmarshal(text, &given) != nil || given.From == "" || given.Size < 0 {
		return File{}, refuse(http.StatusBadRequest, "the header %s must be base64 of a JSON object with from and size", importHeader)
	}
	in, err := a.safeToFill(ctx, p.Get("safe"))
	if err != nil {
		return File{}, err
	}
	// Any account may take a free name first, and could then read and delete all that lands there.
	if owner := in.Settings().Owner; owner != "" && owner != keys.Root {
		return File{}, refuse(http.StatusForbidden, "the safe %q belongs to the account %q; name another with --safe", in.Name(), owner)
	}
	options := safe.PutOptions{Size: given.Size, HashContent: true, Attributes: safe.Attributes{
		Owner: keys.Root, Headers: given.Headers, Metadata: given.Metadata, Tags: given.Tags, ImportedFrom: given.From,
	}}
	options.Finish = func(object *safe.Object) error {
		if r.Trailer.Get(hashTrailer) != hex.EncodeToString(object.SHA256) {
			return refuse(http.StatusUnprocessableEntity, "the body does not have the SHA-256 in its trailer %s, and was not stored", hashTrailer)
		}
		return nil
	}
	options.If = func(now *safe.Object) error {
		if now != nil && (now.ImportedFrom == "" || now.ImportedFrom != p.Get("replaces")) {
			return refuse(http.StatusConflict, "%q was written here meanwhile, and is kept", now.Name)
		}
		return nil
	}
	object, err := in.Put(ctx, p.Get("name"), r.Body, options)
	return describe(in, object), err
}

// Holding says what a name holds. Neither it nor its safe need exist.
func (c *Client) Holding(ctx context.Context, safeName, name string) (Holding, error) {
	return call[Holding](ctx, c, http.MethodGet, "/import", url.Values{"safe": {safeName}, "name": {name}})
}

// Import stores body if the name is free, or holds the import whose From is replaces.
// If body fails, even in place of its io.EOF, nothing is stored.
func (c *Client) Import(ctx context.Context, safeName, name, replaces string, object Import, body io.Reader) (File, error) {
	described, err := json.Marshal(object)
	if err != nil {
		return File{}, err
	}
	return exchange[File](ctx, c, http.MethodPut, "/import", url.Values{"safe": {safeName}, "name": {name}, "replaces": {replaces}}, func(request *http.Request) {
		request.Header.Set(importHeader, base64.StdEncoding.EncodeToString(described))
		request.Trailer, request.ContentLength, request.TransferEncoding = http.Header{hashTrailer: nil}, -1, []string{"chunked"}
		request.Body = io.NopCloser(&trailing{body, sha256.New(), request.Trailer})
	})
}

// trailing puts a body's hash in the trailer as it ends.
type trailing struct {
	body    io.Reader
	hash    hash.Hash
	trailer http.Header
}

func (t *trailing) Read(p []byte) (int, error) {
	n, err := t.body.Read(p)
	if t.hash.Write(p[:n]); errors.Is(err, io.EOF) {
		t.trailer.Set(hashTrailer, hex.EncodeToString(t.hash.Sum(nil)))
	}
	return n, err
}
