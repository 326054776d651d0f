package gcs

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"sync/atomic"

	"cloud.google.com/go/auth"
	"cloud.google.com/go/auth/credentials"
	"cloud.google.com/go/storage"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/internal/driver"
	"github.com/p2cstore/p2cstore/backends/internal/web"
	"github.com/p2cstore/p2cstore/internal/textfile"
)

// transport adds an access token to each request, if it has credentials.
type transport struct {
	base        *web.Transport
	credentials atomic.Pointer[auth.Credentials]
	// load returns credentials that have no token yet.
	load func() (*auth.Credentials, error)
}

func newTransport(credentialsFile string) (*transport, error) {
	t := &transport{base: web.NewTransport()}
	if credentialsFile == "" {
		return t, nil
	}
	text, err := textfile.ReadLoosely(credentialsFile, driver.MaxKeyFile)
	if err != nil {
		return nil, fmt.Errorf("credentials_file: %w", err)
	}
	// The parsers' own errors are left out, since they quote the file.
	invalid := fmt.Errorf("credentials_file %s is not the JSON key of a service account or a user: download it again", credentialsFile)
	var key struct{ Type credentials.CredType }
	if json.Unmarshal([]byte(text), &key) != nil || key.Type != credentials.ServiceAccount && key.Type != credentials.AuthorizedUser {
		return nil, invalid
	}
	t.load = func() (*auth.Credentials, error) {
		return credentials.NewCredentialsFromJSON(key.Type, []byte(text), &credentials.DetectOptions{
			Scopes: []string{storage.ScopeReadWrite},
			Client: &http.Client{Transport: t.base},
			// A refresh in the background would belong to no call, and have no deadline.
			DisableAsyncRefresh: true,
		})
	}
	first, err := t.load()
	if err != nil {
		return nil, invalid
	}
	t.credentials.Store(first)
	return t, nil
}

func (t *transport) RoundTrip(request *http.Request) (*http.Response, error) {
	login := t.credentials.Load()
	if login != nil {
		token, err := login.Token(request.Context())
		if err != nil {
			if request.Body != nil {
				_ = request.Body.Close()
			}
			return nil, explainLogin(err)
		}
		request = request.Clone(request.Context())
		request.Header.Set("Authorization", "Bearer "+token.Value)
	}
	response, err := t.base.RoundTrip(request)
	if err == nil && response.StatusCode == http.StatusUnauthorized && login != nil {
		// The library would offer a revoked token until its hour is up.
		if fresh, err := t.load(); err == nil {
			t.credentials.CompareAndSwap(login, fresh)
		}
	}
	if err == nil && response.StatusCode == http.StatusPartialContent {
		response.Body = unresumable{response.Body}
	}
	return response, err
}

func explainLogin(err error) error {
	failure, ok := errors.AsType[*auth.Error](err)
	if !ok || failure.Response == nil {
		return fmt.Errorf("log in: %w", err)
	}
	if failure.Temporary() || failure.Response.StatusCode >= http.StatusInternalServerError {
		return fmt.Errorf("log in: %w", &web.StatusError{Status: failure.Response.StatusCode, Header: failure.Response.Header})
	}
	return fmt.Errorf("%w: the login was answered with status %d: check credentials_file and this machine's clock",
		backends.ErrRefused, failure.Response.StatusCode)
}

// unresumable reports any failure of a download as its end, which Get sees is
// too early. The library would otherwise ask again, without pause or limit.
type unresumable struct{ io.ReadCloser }

func (u unresumable) Read(dst []byte) (int, error) {
	n, err := u.ReadCloser.Read(dst)
	if err != nil {
		err = io.EOF
	}
	return n, err
}
