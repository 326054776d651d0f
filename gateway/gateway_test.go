package gateway

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/p2cstore/p2cstore/internal/storetest"
	"github.com/p2cstore/p2cstore/safe"
)

func TestEachDoorAnswersItsProbesUnlessTheyAreKeys(t *testing.T) {
	key := safe.NewRecoveryKey()
	g := New(Options{Store: storetest.Open(t, key, t.TempDir()), Key: key, AccessKey: "root", SecretKey: "secret", Domain: "s3.example"})
	for _, c := range []struct {
		door http.Handler
		url  string
		want int
	}{
		{g.S3(), "http://s3.example/_/readyz", http.StatusOK},
		{g.S3(), "http://127.0.0.1:9000/_/healthz", http.StatusOK},
		{g.S3(), "http://photos.s3.example/_/healthz", http.StatusNotFound},
		{g.S3(), "http://photos.localhost/_/healthz", http.StatusNotFound},
		{g.S3(), "http://s3.example/", http.StatusForbidden},
		{g.Content(), "http://any.example/readyz", http.StatusOK},
		{New(Options{}).S3(), "http://s3.example/", http.StatusNotFound},
	} {
		got := httptest.NewRecorder()
		c.door.ServeHTTP(got, httptest.NewRequestWithContext(t.Context(), http.MethodGet, c.url, nil))
		if got.Code != c.want {
			t.Errorf("%s: got %d, want %d", c.url, got.Code, c.want)
		}
	}
}
