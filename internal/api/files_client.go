package api

import (
	"context"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"hash"
	"io"
	"net/http"
	"net/url"
	"strconv"

	"github.com/p2cstore/p2cstore/internal/address"
)

func (r Ref) query() url.Values {
	query := url.Values{"ref": {r.Text}, "safe": {r.Safe}}
	if r.Version != "" {
		query.Set("version", r.Version)
	}
	return query
}

// Safes lists the safes by name.
func (c *Client) Safes(ctx context.Context) ([]SafeInfo, error) {
	return call[[]SafeInfo](ctx, c, http.MethodGet, "/safes", nil)
}

// EnsureSafe makes a plain safe, unless one of that name exists.
func (c *Client) EnsureSafe(ctx context.Context, name string) error {
	_, err := call[SafeDetails](ctx, c, http.MethodPut, "/safes", url.Values{"safe": {name}})
	return err
}

// List returns a page of the files whose names start with prefix. after is
// empty, or the Next of the page before.
func (c *Client) List(ctx context.Context, safeName, prefix, after string) (Page, error) {
	return call[Page](ctx, c, http.MethodGet, "/files", url.Values{"safe": {safeName}, "prefix": {prefix}, "after": {after}})
}

// Stat describes a file and looks at each of its shards.
func (c *Client) Stat(ctx context.Context, ref Ref) (Details, error) {
	return call[Details](ctx, c, http.MethodGet, "/stat", ref.query())
}

// Delete removes a name, or every version in one safe that has a hash, and
// returns what it removed.
func (c *Client) Delete(ctx context.Context, ref Ref) ([]File, error) {
	return call[[]File](ctx, c, http.MethodDelete, "/content", ref.query())
}

// Add stores body under a name, in a safe that is made if need be. Other
// content that the name held stays, as a version or under Stored.KeptAs.
func (c *Client) Add(ctx context.Context, safeName, name string, upload Upload, body io.Reader) (Stored, error) {
	return c.upload(ctx, http.MethodPut, url.Values{"safe": {safeName}, "name": {name}}, upload, body)
}

// Update stores body under the name that ref has, then removes the old version.
func (c *Client) Update(ctx context.Context, ref Ref, upload Upload, body io.Reader) (Stored, error) {
	return c.upload(ctx, http.MethodPost, ref.query(), upload, body)
}

func (c *Client) upload(ctx context.Context, method string, query url.Values, upload Upload, body io.Reader) (Stored, error) {
	query.Set("sha256", upload.SHA256)
	query.Set("policy", upload.Policy)
	query.Set("ttl", upload.TTL.String())
	query["tag"] = upload.Tags
	return exchange[Stored](ctx, c, method, "/content", query, func(request *http.Request) {
		request.Header.Set("Content-Type", upload.ContentType)
		if upload.Size != 0 {
			request.Body, request.ContentLength = io.NopCloser(body), upload.Size
		}
	})
}

// A Download is a file's content. Read returns io.EOF only after all of it has
// arrived and has matched its SHA-256, where that is known.
type Download struct {
	File     File
	response *http.Response
	hash     hash.Hash
	received int64
}

// Get opens a file. The caller closes it.
func (c *Client) Get(ctx context.Context, ref Ref) (*Download, error) {
	download, err := c.download(ctx, "/content", ref)
	// The hash that the user typed is the one to trust.
	if wanted, isHash := address.ParseHash(ref.Text); err == nil && isHash {
		download.File.SHA256 = wanted.String()
	}
	return download, err
}

// Preview is Get for the small JPEG of an image.
func (c *Client) Preview(ctx context.Context, ref Ref) (*Download, error) {
	return c.download(ctx, "/preview", ref)
}

func (c *Client) download(ctx context.Context, path string, ref Ref) (*Download, error) {
	response, err := c.do(ctx, http.MethodGet, path, ref.query(), func(request *http.Request) {
		request.Header.Set("TE", "trailers")
	})
	if err != nil {
		return nil, err
	}
	download := &Download{response: response, hash: sha256.New()}
	described, err := base64.StdEncoding.DecodeString(response.Header.Get(FileHeader))
	if err == nil {
		err = json.Unmarshal(described, &download.File)
	}
	if err != nil {
		response.Body.Close()
		return nil, fmt.Errorf("read the gateway's answer: %w", err)
	}
	return download, nil
}

func (d *Download) Read(p []byte) (int, error) {
	n, err := d.response.Body.Read(p)
	d.hash.Write(p[:n])
	d.received += int64(n)
	if errors.Is(err, io.EOF) {
		if err = d.verify(); err == nil {
			return n, io.EOF
		}
	}
	if err != nil {
		return n, fmt.Errorf("read %q, after %d of %d bytes: %w", d.File.Path(), d.received, d.File.Size, err)
	}
	return n, nil
}

func (d *Download) verify() error {
	if reason, err := strconv.Unquote(d.response.Trailer.Get(ErrorTrailer)); err == nil {
		return errors.New(reason)
	}
	if d.received != d.File.Size {
		return io.ErrUnexpectedEOF
	}
	if got := hex.EncodeToString(d.hash.Sum(nil)); d.File.SHA256 != "" && got != d.File.SHA256 {
		return fmt.Errorf("its SHA-256 is %s instead of %s; run `p2cstore audit --full`", got, d.File.SHA256)
	}
	return nil
}

// Close ends the transfer.
func (d *Download) Close() error { return d.response.Body.Close() }
