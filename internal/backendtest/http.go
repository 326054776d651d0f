package backendtest

import (
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
)

// Serve runs handler on loopback for the rest of the test, and returns its URL.
func Serve(t *testing.T, handler http.HandlerFunc) string {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

// Answer returns a handler that always gives one answer. Headers are pairs of name and value.
func Answer(status int, body string, headers ...string) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		for i := 0; i < len(headers); i += 2 {
			w.Header().Set(headers[i], headers[i+1])
		}
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

// RunHTTP checks a driver that speaks HTTP against servers that misbehave.
// open points it at a URL, with credentials that include secret if it has any.
func RunHTTP(t *testing.T, secret string, open func(t *testing.T, url string) backends.Backend) {
	against := func(t *testing.T, handler http.HandlerFunc) backends.Backend { return open(t, Serve(t, handler)) }
	t.Run("Ranges", func(t *testing.T) { testRangeAnswers(t, against) })
	t.Run("Redirects", func(t *testing.T) {
		elsewhere := Serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a redirect was followed") })
		for _, status := range []int{http.StatusMovedPermanently, http.StatusFound, http.StatusTemporaryRedirect} {
			WantRefused(t, against(t, Answer(status, "", "Location", elsewhere+"/new?key="+secret)), elsewhere+"/new", secret)
		}
	})
	t.Run("WrongCredentials", func(t *testing.T) {
		WantRefused(t, against(t, Answer(http.StatusUnauthorized, "")), "credentials", secret)
		WantRefused(t, against(t, Answer(http.StatusForbidden, "")), "credentials", secret)
	})
	t.Run("UntrustedCertificate", func(t *testing.T) {
		server := httptest.NewTLSServer(http.NotFoundHandler())
		defer server.Close()
		WantRefused(t, open(t, server.URL), "certificate", secret)
	})
	t.Run("Full", func(t *testing.T) {
		WantError(t, "Put", against(t, Answer(http.StatusInsufficientStorage, "")).Put(t.Context(), "blob", backends.Blob{{1}}), backends.ErrFull)
	})
	t.Run("Outage", func(t *testing.T) {
		var requests atomic.Int32
		b := against(t, func(w http.ResponseWriter, r *http.Request) {
			requests.Add(1)
			Answer(http.StatusServiceUnavailable, "")(w, r)
		})
		for call, err := range Calls(t.Context(), b, "blob") {
			WantNoVerdict(t, call, err)
		}
		if requests.Load() > 7 {
			t.Errorf("five calls made %d requests: the library retries by itself", requests.Load())
		}
	})
	t.Run("NotTheService", func(t *testing.T) {
		for _, page := range []string{"", "<html><body>Please log in to the network</body></html>"} {
			for call, err := range Calls(t.Context(), against(t, Answer(http.StatusOK, page, "Content-Type", "text/html")), "blob") {
				if call != "Delete" { // Its answer has nothing to check.
					WantNoVerdict(t, call, err)
				}
			}
		}
	})
	t.Run("Hang", func(t *testing.T) {
		hung := against(t, func(http.ResponseWriter, *http.Request) { <-t.Context().Done() })
		for call, err := range Calls(t.Context(), backends.Harden(hung, backends.Limits{StallTimeout: 30 * time.Millisecond}), "blob") {
			WantError(t, call, err, backends.ErrStalled)
		}
	})
	t.Run("EarlyAnswer", func(t *testing.T) { testEarlyAnswer(t, against) })
}

func testRangeAnswers(t *testing.T, against func(*testing.T, http.HandlerFunc) backends.Backend) {
	const partial = http.StatusPartialContent
	for what, handler := range map[string]http.HandlerFunc{
		"right range":   Answer(partial, "2345", "Content-Range", "bytes 2-5/10"),
		"range as 200":  Answer(http.StatusOK, "2345", "Content-Range", "bytes 2-5/10"),
		"range ignored": Answer(http.StatusOK, "0123456789"),
	} {
		t.Run(what, func(t *testing.T) { wantRange(t, against(t, handler), "blob", 2, []byte("2345")) })
	}
	get := func(handler http.HandlerFunc) error {
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		err := against(t, handler).Get(ctx, "blob", 2, make([]byte, 4))
		Must(t, ctx.Err())
		return err
	}
	WantError(t, "whole blob too short", get(Answer(http.StatusOK, "01234")), backends.ErrShortBlob)
	for what, handler := range map[string]http.HandlerFunc{
		"wrong start":      Answer(partial, "0123", "Content-Range", "bytes 0-3/10"),
		"less than asked":  Answer(partial, "23", "Content-Range", "bytes 2-3/10"),
		"no Content-Range": Answer(partial, "2345"),
		"short body":       Answer(partial, "23", "Content-Range", "bytes 2-5/10"),
		"cut body":         Answer(partial, "", "Content-Range", "bytes 2-5/10", "Content-Length", "4"),
		"compressed":       Answer(partial, "2345", "Content-Range", "bytes 2-5/10", "Content-Encoding", "gzip"),
	} {
		WantNoVerdict(t, what, get(handler))
	}
}

// testEarlyAnswer has the race detector watch for a transport that goes on
// reading a blob after the server has answered and Put has returned.
func testEarlyAnswer(t *testing.T, against func(*testing.T, http.HandlerFunc) backends.Backend) {
	b := against(t, func(w http.ResponseWriter, r *http.Request) {
		controller := http.NewResponseController(w)
		_ = controller.EnableFullDuplex()
		w.Header().Set("Content-Length", "0")
		w.WriteHeader(http.StatusOK)
		_ = controller.Flush()
		_, _ = io.Copy(io.Discard, r.Body)
	})
	data := make([]byte, 8<<20)
	WantNoVerdict(t, "Put that was answered early", b.Put(t.Context(), "blob", backends.Blob{data}))
	copy(data, Bytes(1, len(data)))
}
