package gcs_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/gcs"
	"github.com/p2cstore/p2cstore/backends/internal/web"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

const secret = "very-secret"

func openAt(t *testing.T, endpoint string) backends.Backend {
	return open(t, gcs.Options{URL: "gs://bucket/p", Endpoint: endpoint})
}

func TestMisbehavingServers(t *testing.T) { backendtest.RunHTTP(t, secret, openAt) }

func TestMissingBucketIsNoMissingBlob(t *testing.T) {
	backendtest.WantRefused(t, open(t, gcs.Options{URL: "gs://absent/p", Endpoint: testserver.GCS(t).Endpoint}), `no bucket "absent"`, secret)
}

func TestEndpointForms(t *testing.T) {
	endpoint := testserver.GCS(t).Endpoint
	for _, suffix := range []string{"", "/", "/storage/v1", "/storage/v1/"} {
		b := openAt(t, endpoint+suffix)
		backendtest.Put(t, b, "blob", []byte(suffix))
		backendtest.WantBlob(t, b, "blob", []byte(suffix))
	}
}

func TestCutListingFails(t *testing.T) {
	b := openAt(t, backendtest.Serve(t, backendtest.Answer(http.StatusOK, `{"items": [{"name": "p/a", "size": "1"}`)))
	backendtest.WantNoVerdict(t, "List", b.List(t.Context(), "", backendtest.Ignore))
}

func TestPutSendsItsChecksum(t *testing.T) {
	backendtest.Put(t, openAt(t, backendtest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); !strings.Contains(string(body), `"crc32c":"4waSgw=="`) {
			t.Errorf("no CRC32C in %q", body)
		}
		fmt.Fprint(w, `{"name": "p/blob", "size": "9"}`)
	})), "blob", []byte("123456789"))
}

func saveAsUTF16(t *testing.T, text string) string {
	encoded, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
	backendtest.Must(t, err)
	file := filepath.Join(t.TempDir(), "key.json")
	backendtest.Must(t, os.WriteFile(file, []byte(encoded), 0o600))
	return file
}

func TestServiceAccount(t *testing.T) {
	key, err := rsa.GenerateKey(rand.Reader, 2048)
	backendtest.Must(t, err)
	keyText := pem.EncodeToMemory(&pem.Block{Type: "RSA PRIVATE KEY", Bytes: x509.MarshalPKCS1PrivateKey(key)})
	endpoint := backendtest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		if got := r.Header.Get("Authorization"); got == "Bearer revoked" {
			w.WriteHeader(http.StatusUnauthorized)
		} else if got != "Bearer "+secret {
			t.Errorf("Authorization: %q", got)
		}
		fmt.Fprint(w, listing("", ""))
	})
	loginAt := func(tokens http.HandlerFunc) backends.Backend {
		file := saveAsUTF16(t, fmt.Sprintf(`{"type": "service_account", "client_email": "a@example.com", "private_key": %q, "token_uri": %q}`,
			keyText, backendtest.Serve(t, tokens)))
		return open(t, gcs.Options{URL: "gs://bucket", Endpoint: endpoint, CredentialsFile: file})
	}
	backendtest.WantListing(t, loginAt(backendtest.Answer(http.StatusOK, `{"access_token": "`+secret+`", "expires_in": 3600}`)), "", nil)
	backendtest.WantRefused(t, loginAt(backendtest.Answer(http.StatusBadRequest, secret)), "credentials_file", secret)

	outage := loginAt(backendtest.Answer(http.StatusBadGateway, "")).Delete(t.Context(), "blob")
	if outage == nil || errors.Is(outage, backends.ErrRefused) {
		t.Errorf("an outage of the login service gave %v", outage)
	}

	var logins atomic.Int32
	b := loginAt(func(w http.ResponseWriter, _ *http.Request) {
		token := secret
		if logins.Add(1) == 1 {
			token = "revoked"
		}
		fmt.Fprintf(w, `{"access_token": %q, "expires_in": 3600}`, token)
	})
	backendtest.WantError(t, "List with a revoked token", b.List(t.Context(), "", backendtest.Ignore), backends.ErrRefused)
	backendtest.WantListing(t, b, "", nil)
}

func listing(items, next string) string {
	return fmt.Sprintf(`{"kind": "storage#objects", "items": [%s], "nextPageToken": %q}`, items, next)
}

func TestPages(t *testing.T) {
	paged := func(pages map[string]string) backends.Backend {
		return openAt(t, backendtest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
			if fields := r.URL.Query().Get("fields"); fields != "kind,nextPageToken,items(name,size)" {
				t.Errorf("fields = %q", fields)
			}
			fmt.Fprint(w, pages[r.URL.Query().Get("pageToken")])
		}))
	}
	const a, b = `{"name": "p/a", "size": "1"}`, `{"name": "p/b", "size": "2"}`
	backendtest.WantListing(t, paged(map[string]string{"": listing(a, "1+/="), "1+/=": listing("", "2"), "2": listing(b, "")}),
		"", map[string]int64{"a": 1, "b": 2})
	for what, pages := range map[string]map[string]string{
		"other JSON":   {"": "{}"},
		"null":         {"": "null"},
		"null item":    {"": listing("null", "")},
		"other prefix": {"": listing(`{"name": "p%2Fa"}`, "")},
		"error as 200": {"": listing(a, "1"), "1": `{"error": {"code": 503}}`},
		"circle":       {"": listing("", "1"), "1": listing("", "2"), "2": listing("", "1")},
	} {
		backendtest.WantNoVerdict(t, what, paged(pages).List(t.Context(), "", backendtest.Ignore))
	}
}

func TestRetryAfterIsPassedOn(t *testing.T) {
	b := openAt(t, backendtest.Serve(t, backendtest.Answer(http.StatusTooManyRequests, `{"error": {"code": 429}}`, "Retry-After", "3")))
	for call, err := range backendtest.Calls(t.Context(), b, "blob") {
		if status, ok := errors.AsType[*web.StatusError](err); !ok {
			t.Errorf("%s: %v", call, err)
		} else if pause, _ := status.Busy(); pause != 3*time.Second {
			t.Errorf("%s: a pause of %v", call, pause)
		}
	}
}

func TestBadOptions(t *testing.T) {
	for _, file := range []string{"", filepath.Join(t.TempDir(), "absent"), saveAsUTF16(t, secret), saveAsUTF16(t, `{"type": "`+secret+`"}`)} {
		_, err := gcs.New(gcs.Options{URL: "gs://bucket", CredentialsFile: file})
		backendtest.WantMessage(t, err, "credentials_file", secret)
	}
}
