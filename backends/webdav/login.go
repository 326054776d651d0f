package webdav

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"

	"github.com/icholy/digest"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/internal/web"
)

// maxChallenges is how often one request is sent again after a 401.
const maxChallenges = 2

// login sends requests with Basic or Digest credentials, as the server last
// asked for. The library's Digest signs the wrong path below a root folder.
type login struct {
	transport          *web.Transport
	username, password string

	mu     sync.Mutex
	basic  bool
	digest *digest.Challenge
	count  int
	// current says that the latest request got an answer, so the above is up to date.
	current bool
}

// newLogin offers Basic unasked only over TLS, to keep the password of a
// Digest server off the wire.
func newLogin(username, password string, encrypted bool) *login {
	return &login{transport: web.NewTransport(), username: username, password: password, basic: encrypted}
}

func (l *login) send(request *http.Request) (*http.Response, error) {
	if l.username == "" {
		return l.transport.RoundTrip(request)
	}
	// A server may hang up on an upload that it turns away, and its challenge is then lost.
	if request.Method == http.MethodPut && !l.isCurrent() {
		probe := request.Clone(request.Context())
		probe.Method, probe.Body, probe.GetBody, probe.ContentLength = http.MethodHead, nil, nil, 0
		response, err := l.send(probe)
		if err != nil || response.StatusCode == http.StatusUnauthorized {
			return response, err
		}
		web.Discard(response)
	}
	for challenges := 0; ; challenges++ {
		signed, err := l.sign(request)
		if err != nil {
			return nil, err
		}
		response, err := l.transport.RoundTrip(signed)
		if !l.learn(response) || challenges == maxChallenges {
			return response, err
		}
		web.Discard(response)
	}
}

func (l *login) isCurrent() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.current
}

// sign returns a copy of request with credentials and a fresh body.
func (l *login) sign(request *http.Request) (signed *http.Request, err error) {
	signed = request.Clone(request.Context())
	if request.GetBody != nil {
		if signed.Body, err = request.GetBody(); err != nil {
			return nil, err
		}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.digest != nil {
		l.count++
		answer, err := digest.Digest(l.digest, digest.Options{
			Method: request.Method, URI: request.URL.RequestURI(), GetBody: request.GetBody,
			Count: l.count, Username: l.username, Password: l.password,
		})
		if err != nil {
			return nil, fmt.Errorf("%w: %w", backends.ErrRefused, err)
		}
		signed.Header.Set("Authorization", answer.String())
	} else if l.basic {
		signed.SetBasicAuth(l.username, l.password)
	}
	return signed, nil
}

// learn notes what a response, or the lack of one, says about logging in, and
// reports whether asking again may help.
func (l *login) learn(response *http.Response) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.current = response != nil && response.StatusCode != http.StatusUnauthorized
	if response == nil || l.current {
		return false
	}
	if challenge, err := digest.FindChallenge(response.Header); err == nil {
		if l.digest == nil || l.digest.Nonce != challenge.Nonce {
			l.count = 0
		}
		l.digest = challenge
		return true
	}
	l.digest = nil
	l.basic = slices.ContainsFunc(response.Header.Values("WWW-Authenticate"), func(offer string) bool {
		return strings.Contains(strings.ToLower(offer), "basic")
	})
	_, _, triedBasic := response.Request.BasicAuth()
	return l.basic && !triedBasic
}
