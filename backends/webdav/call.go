package webdav

import (
	"context"
	"fmt"
	"io"
	"net/http"

	"github.com/studio-b12/gowebdav"

	"github.com/p2cstore/p2cstore/backends/internal/driver"
	"github.com/p2cstore/p2cstore/backends/internal/web"
)

// A call is the http.RoundTripper under gowebdav for one operation. It supplies
// what the library lacks: a context, an upload that can be sent twice without a
// copy, a check of each answer, and the true cause of a failure.
type call struct {
	ctx     context.Context
	backend *Backend
	// content is the body of a PUT.
	content *driver.Loan
	// failure is the outcome of the latest request.
	failure error
}

func (b *Backend) call(ctx context.Context) *call { return &call{ctx: ctx, backend: b} }

// client gives the library only a path, because it would escape an IPv6 host.
func (c *call) client(folder string) *gowebdav.Client {
	client := gowebdav.NewAuthClient(folder, gowebdav.NewPreemptiveAuth(noAuthenticator{}))
	client.SetTransport(c)
	return client
}

// cause returns what really lies behind an error of the library.
func (c *call) cause(err error) error {
	if c.failure != nil {
		return c.failure
	}
	if gowebdav.IsErrCode(err, http.StatusMethodNotAllowed) {
		return &web.StatusError{Status: http.StatusMethodNotAllowed}
	}
	return err
}

func (c *call) RoundTrip(request *http.Request) (response *http.Response, err error) {
	defer func() { c.failure = err }()
	request = request.Clone(c.ctx)
	request.URL = c.backend.origin.ResolveReference(request.URL)
	if destination := request.Header.Get("Destination"); destination != "" {
		request.Header.Set("Destination", c.backend.origin.String()+destination)
	}
	// The library sends this empty, which some proxies take for "anything".
	request.Header.Set("Accept-Encoding", "identity")
	if request.Method == http.MethodPut && request.ContentLength > 0 {
		content := c.content
		request.GetBody = func() (io.ReadCloser, error) { return io.NopCloser(content.Reader()), nil }
		request.Body = io.NopCloser(content.Reader())
	}
	if response, err = c.backend.login.send(request); err != nil {
		return nil, err
	}
	switch multi := response.StatusCode == http.StatusMultiStatus; {
	case response.StatusCode/100 != 2:
		return nil, web.Reject(response)
	case multi != (request.Method == "PROPFIND"):
		web.Discard(response)
		return nil, fmt.Errorf("the server answered %s with %d: is url a WebDAV folder?", request.Method, response.StatusCode)
	case !multi && request.Method != http.MethodGet:
		web.Discard(response)
		response.Body = http.NoBody
	}
	return response, nil
}

// noAuthenticator keeps the library from logging in, which is the job of login.
type noAuthenticator struct{}

func (noAuthenticator) Authorize(*http.Client, *http.Request, string) error { return nil }

func (noAuthenticator) Verify(*http.Client, *http.Response, string) (bool, error) { return false, nil }

func (n noAuthenticator) Clone() gowebdav.Authenticator { return n }

func (noAuthenticator) Close() error { return nil }
