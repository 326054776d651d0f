package content

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"iter"
	"maps"
	"mime"
	"net/http"
	"path"
	"strconv"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/safe"
)

// maxAttempts bounds how many damaged copies one request tries.
const maxAttempts = 4

// A delivery says how a file is presented.
type delivery struct {
	etag string
	// name, if the URL gives the file one, may decide its type.
	name     string
	ipfsPath string
	// private is for what can be revoked, and so must not be cached.
	private bool
}

// firstSound calls try with one source after another, until it succeeds.
func firstSound(sources iter.Seq2[source, error], try func(source) error) error {
	var failure error
	attempts := 0
	for found, err := range sources {
		if err == nil {
			err = try(found)
		}
		if errors.Is(err, ErrNotFound) {
			continue
		}
		if attempts, failure = attempts+1, err; err == nil || attempts == maxAttempts {
			break
		}
	}
	if attempts == 0 {
		return ErrNotFound
	}
	return failure
}

// send answers a GET or a HEAD from the first source that can be read. If it fails, it has touched no header.
func (h *handler) send(w http.ResponseWriter, r *http.Request, sources iter.Seq2[source, error], d delivery) error {
	return firstSound(sources, func(found source) error {
		plan := planAnswer(r, found, d)
		if plan.status != http.StatusOK && plan.status != http.StatusPartialContent || r.Method == http.MethodHead {
			plan.begin(w)
			_, _ = plan.message.WriteTo(w)
			return nil
		}
		reader, err := found.prime(r.Context(), plan.offset, plan.length)
		if err != nil {
			return err
		}
		plan.begin(w)
		h.stream(w, r, reader)
		return nil
	})
}

// prime opens a copy and fetches its first bytes, so that a status can be promised.
func (c Copy) prime(ctx context.Context, offset, length int64) (*safe.Reader, error) {
	reader, err := c.open(ctx, offset, length)
	if err != nil {
		return nil, err
	}
	if err := reader.Prime(); err != nil {
		reader.Close()
		return nil, err
	}
	return reader, nil
}

// stream cuts the connection on a failure, so that a short body is never taken for a whole one.
func (h *handler) stream(w io.Writer, r *http.Request, reader *safe.Reader) {
	defer reader.Close()
	if _, err := reader.WriteTo(w); err != nil {
		h.Logger.DebugContext(r.Context(), "a transfer from the content address was cut", "error", err)
		panic(http.ErrAbortHandler)
	}
}

// A plan is the answer to a request, but for the file's bytes.
type plan struct {
	header         http.Header
	status         int
	message        bytes.Buffer // of a refusal
	offset, length int64
}

func (p *plan) Header() http.Header         { return p.header }
func (p *plan) WriteHeader(status int)      { p.status = status }
func (p *plan) Write(b []byte) (int, error) { return p.message.Write(b) }

func (p *plan) begin(w http.ResponseWriter) {
	maps.Copy(w.Header(), p.header)
	w.WriteHeader(p.status)
}

// planAnswer leaves ranges and conditions to net/http, by asking it the request as a HEAD.
func planAnswer(r *http.Request, found source, d delivery) *plan {
	p, query := &plan{header: http.Header{}}, r.URL.Query()
	name := cmp.Or(query.Get("filename"), d.name)
	p.header.Set(contentType, cmp.Or(mime.TypeByExtension(path.Ext(name)), found.mediaType, anyType))
	p.header.Set("Etag", strconv.Quote(d.etag))
	if d.ipfsPath != "" {
		p.header.Set("X-Ipfs-Path", d.ipfsPath)
	}
	if download := query.Get("download") == "true"; download || query.Get("filename") != "" {
		disposition := map[bool]string{true: "attachment", false: "inline"}[download]
		p.header.Set("Content-Disposition", mime.FormatMediaType(disposition, map[string]string{"filename": cmp.Or(name, d.etag)}))
	}
	head := r.Clone(r.Context())
	if head.Method = http.MethodHead; strings.Contains(head.Header.Get("Range"), ",") {
		head.Header.Del("Range") // Several ranges get the whole file.
	}
	position := io.NewSectionReader(nil, 0, found.Object.Size)
	http.ServeContent(p, head, "", time.Time{}, position)
	p.offset, _ = position.Seek(0, io.SeekCurrent)
	p.length, _ = strconv.ParseInt(p.header.Get("Content-Length"), 10, 64)
	if !d.private && p.status < http.StatusBadRequest {
		p.header.Set(cacheControl, "public, max-age=31536000, immutable")
	}
	return p
}
