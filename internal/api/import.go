package api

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
)

const (
	// ImportHeader has an Import, as base64 of JSON.
	ImportHeader = "P2cstore-Import"
	// HashTrailer has the SHA-256 of the body before it, in hex.
	HashTrailer = "P2cstore-Sha256"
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
		request.Header.Set(ImportHeader, base64.StdEncoding.EncodeToString(described))
		request.Trailer, request.ContentLength, request.TransferEncoding = http.Header{HashTrailer: nil}, -1, []string{"chunked"}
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
		t.trailer.Set(HashTrailer, hex.EncodeToString(t.hash.Sum(nil)))
	}
	return n, err
}
