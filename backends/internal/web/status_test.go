package web_test

import (
	"net/http"
	"testing"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/internal/web"
	"github.com/p2cstore/p2cstore/internal/backendtest"
)

func getRange(t *testing.T, handler http.HandlerFunc) error {
	request, err := http.NewRequestWithContext(t.Context(), http.MethodGet, backendtest.Serve(t, handler), nil)
	backendtest.Must(t, err)
	request.Header.Set("Range", "bytes=0-99")
	transport := web.NewTransport()
	defer transport.Close()
	response, err := transport.RoundTrip(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	return web.Reject(response)
}

func TestErrorsAreNoShortBlobs(t *testing.T) {
	const declined = http.StatusRequestedRangeNotSatisfiable
	backendtest.WantError(t, "416", getRange(t, backendtest.Answer(declined, "", "Content-Range", "bytes */0")), backends.ErrShortBlob)
	backendtest.WantNoVerdict(t, "416 within the blob", getRange(t, backendtest.Answer(declined, "", "Content-Range", "bytes */100")))
	for _, kind := range []string{"application/xml", "text/xml; charset=utf-8", "application/json", "Text/HTML"} {
		backendtest.WantNoVerdict(t, kind, getRange(t, backendtest.Answer(http.StatusOK, "an error", "Content-Type", kind)))
	}
}

func TestProxyThatWantsALogin(t *testing.T) {
	backendtest.WantError(t, "407", getRange(t, backendtest.Answer(http.StatusProxyAuthRequired, "")), backends.ErrRefused)
}
