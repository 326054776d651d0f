// Package web is the HTTP transport of the S3, GCS and WebDAV drivers. It
// reports progress, refuses redirects and checks the answers to range requests,
// which their client libraries do not.
package web

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/p2cstore/p2cstore/backends"
)

const (
	maxIdleConnections = 64
	idleTimeout        = 50 * time.Second
	// A connection attempt outlives the call that began it, so it needs an end of its own.
	connectTimeout = time.Minute
)

// Transport is an http.RoundTripper that holds connections.
type Transport struct {
	base       *http.Transport
	lingerTime time.Duration
	lingering  atomic.Int32
}

// NewTransport returns a Transport with no connections yet. It speaks HTTP/1.1
// only, so that giving up a call also drops the connection that hung.
func NewTransport() *Transport {
	return &Transport{lingerTime: lingerTime, base: &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		DialContext:         (&net.Dialer{Timeout: connectTimeout, Control: limitUnsent}).DialContext,
		TLSHandshakeTimeout: connectTimeout,
		MaxIdleConnsPerHost: maxIdleConnections,
		IdleConnTimeout:     idleTimeout,
		DisableCompression:  true,
	}}
}

// Close drops the connections that no call is using.
func (t *Transport) Close() error {
	t.base.CloseIdleConnections()
	return nil
}

// RoundTrip implements http.RoundTripper.
func (t *Transport) RoundTrip(request *http.Request) (*http.Response, error) {
	ctx := request.Context()
	if request.Body != nil && request.Body != http.NoBody {
		request = request.WithContext(ctx)
		request.Body = progressBody{request.Body, ctx}
	}
	response, err := t.send(request)
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); ok {
		return nil, fmt.Errorf("%w: %w", backends.ErrRefused, err)
	}
	if err != nil {
		return nil, err
	}
	backends.Progress(ctx)
	response.Body = progressBody{response.Body, ctx}
	// Following a redirect can turn a PUT into a GET, whose 200 passes for success.
	if response.StatusCode/100 == 3 {
		return nil, Reject(response)
	}
	if err := checkRange(request, response); err != nil {
		Discard(response)
		return nil, err
	}
	return response, nil
}

// Discard closes a response, reading a little first so that its connection can be used again.
func Discard(response *http.Response) {
	_, _ = io.CopyN(io.Discard, response.Body, 16<<10)
	_ = response.Body.Close()
}

type progressBody struct {
	io.ReadCloser
	ctx context.Context
}

func (b progressBody) Read(dst []byte) (int, error) {
	n, err := b.ReadCloser.Read(dst)
	if n > 0 {
		backends.Progress(b.ctx)
	}
	return n, err
}
