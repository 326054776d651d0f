package s3

import (
	"context"
	"encoding/xml"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/p2cstore/p2cstore/gateway/internal/buckets"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/access"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/auth"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/policy"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
	"github.com/p2cstore/p2cstore/safe"
)

const maxKeyLength = 1024

// request is one exchange with a client.
type request struct {
	*Handler
	http   *http.Request
	ctx    context.Context
	client pacedClient
	id     string
	now    time.Time

	header                   http.Header // for a browser upload, the form's fields
	query                    url.Values
	bucketName, key, version string
	bucketInHost             bool

	bucket    *bucket
	action    access.Action
	caller    access.Caller
	signature auth.Result
	// wanted is what the request would set, as far as a policy can ask about it.
	wanted struct {
		tags      map[string]string
		retention safe.Retention
		legalHold string
	}

	documentPlace chan struct{} // the semaphore that the request holds for a large document
	answering     bool          // the status line and the XML declaration are out
}

func (r *request) parseTarget() error {
	if raw := r.http.URL.RawQuery; raw != "" {
		var err error
		if r.query, err = url.ParseQuery(strings.ReplaceAll(raw, ";", "%3B")); err != nil {
			return s3err.InvalidURI
		}
	}
	r.version = r.query.Get("versionId")
	path := strings.TrimPrefix(r.http.URL.Path, "/")
	if r.bucketName, r.bucketInHost = r.hostBucket(r.http.Host); r.bucketInHost {
		r.key = path
	} else {
		r.bucketName, r.key, _ = strings.Cut(path, "/")
	}
	if r.bucketName == "" && path != "" {
		return s3err.InvalidBucketName
	}
	return checkKey(r.key)
}

func checkKey(key string) error {
	if len(key) > maxKeyLength {
		return s3err.KeyTooLongError
	}
	if !utf8.ValidString(key) {
		return s3err.InvalidURI.With("A key must be UTF-8.")
	}
	return nil
}

// NamesBucket reports whether a request's Host is a bucket's own.
func (h *Handler) NamesBucket(host string) bool {
	_, ok := h.hostBucket(host)
	return ok
}

func (h *Handler) hostBucket(host string) (string, bool) {
	host = buckets.HostName(host)
	for _, domain := range h.domains {
		if rest, ok := strings.CutSuffix(host, domain); ok && (rest == "" || strings.HasSuffix(rest, ".")) {
			name := strings.TrimSuffix(rest, ".")
			return name, name != ""
		}
	}
	return "", false
}

func (r *request) authenticate() error {
	signed := auth.Request{HTTP: r.http, Query: r.query}
	if r.bucketInHost {
		signed.HostBucket = r.bucketName
	}
	if err := r.identify(r.verifier.Verify(signed, r.now)); err != nil {
		return err
	}
	// Signatures and policies see a repeated header as one value, so operations must too.
	for name, values := range r.header {
		if len(values) > 1 && strings.HasPrefix(name, "X-Amz-") {
			r.header.Set(name, r.joined(name))
		}
	}
	return nil
}

// identify makes the caller whoever signed.
func (r *request) identify(signature auth.Result, err error) error {
	if err != nil || signature.AccessKey == "" {
		return err
	}
	key, ok := r.ring.Lookup(signature.AccessKey)
	if !ok {
		return s3err.InvalidAccessKeyID
	}
	r.signature = signature
	r.caller = access.Caller{
		Principal: policy.Principal{Account: key.AccountID(), Key: key.Name},
		Safe:      key.Safe, Prefix: key.Prefix, ReadOnly: key.ReadOnly,
	}
	return nil
}

// checkKeyHolds fails if the caller's key was revoked since the request began.
func (r *request) checkKeyHolds() error {
	if r.signature.AccessKey == "" {
		return nil
	}
	if time.Since(r.now) > time.Second { // Another gateway may have done that.
		if err := r.store.Refresh(r.ctx); err != nil {
			return err
		}
	}
	if _, ok := r.ring.Lookup(r.signature.AccessKey); !ok {
		return s3err.InvalidAccessKeyID
	}
	return nil
}

// joined returns a header that may be spread over several lines. The name is canonical.
func (r *request) joined(name string) string { return strings.Join(r.header[name], ",") }

func (r *request) flag(name string) bool { return strings.EqualFold(r.header.Get(name), "true") }

// count reads a number that cannot be negative. An empty text gives fallback.
func count(name, text string, fallback int) (int, error) {
	if text == "" {
		return fallback, nil
	}
	n, err := strconv.ParseUint(text, 10, 31)
	if err != nil {
		return 0, s3err.InvalidArgument.With("%s must be a whole number from 0 to 2147483647.", name)
	}
	return int(n), nil
}

// set sets a response header under exactly this name, unless value is empty.
func (r *request) set(name, value string) {
	if value != "" {
		r.client.Header()[name] = []string{value}
	}
}

func (r *request) reply(status int) error {
	r.client.WriteHeader(status)
	return nil
}

// replyXML sends value as a document whose root element has the given name.
func (r *request) replyXML(root string, value any) error {
	document, err := xmldoc.Encode(root, value)
	if err == nil {
		r.sendXML(http.StatusOK, document)
	}
	return err
}

func (r *request) sendXML(status int, document []byte) {
	if r.answering {
		r.client.send(document)
		return
	}
	r.sendBytes(status, "application/xml", append([]byte(xml.Header), document...))
}

func (r *request) sendBytes(status int, contentType string, body []byte) {
	r.set("Content-Type", contentType)
	r.set("Content-Length", strconv.Itoa(len(body)))
	r.client.WriteHeader(status)
	r.client.send(body)
}

// whileWorking runs work, which must not touch the response. If that takes long
// it starts a 200 and sends blanks, as Amazon does, so that the client keeps
// waiting. The result or the error then follows in the body.
func (r *request) whileWorking(work func() error) error {
	done, stopped := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		ticker := time.NewTicker(r.patience / 2)
		defer ticker.Stop()
		for {
			select {
			case <-done:
				return
			case <-ticker.C:
			}
			if !r.answering {
				r.answering = true
				r.set("Content-Type", "application/xml")
				r.client.send([]byte(xml.Header))
			}
			r.client.send([]byte(" "))
			r.client.flush()
		}
	}()
	defer func() {
		close(done)
		<-stopped
	}()
	return work()
}
