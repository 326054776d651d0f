package s3_test

import (
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/internal/web"
	"github.com/p2cstore/p2cstore/backends/s3"
	"github.com/p2cstore/p2cstore/internal/backendtest"
)

func failure(status int, code, message string, headers ...string) http.HandlerFunc {
	return backendtest.Answer(status, "<Error><Code>"+code+"</Code><Message>"+message+"</Message></Error>", headers...)
}

func listing(content, next string) string {
	return fmt.Sprintf("<ListBucketResult><IsTruncated>%t</IsTruncated><NextContinuationToken>%s</NextContinuationToken>%s</ListBucketResult>",
		next != "", next, content)
}

func object(key string) string { return "<Contents><Key>" + key + "</Key><Size>1</Size></Contents>" }

// paged answers each continuation token with its page.
func paged(t *testing.T, pages map[string]string) backends.Backend {
	return openAt(t, backendtest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprint(w, pages[r.URL.Query().Get("continuation-token")])
	}))
}

func TestPages(t *testing.T) {
	backendtest.WantListing(t, paged(t, map[string]string{
		"":     listing(object("p/a"), "1+/="),
		"1+/=": listing("", "2"),
		"2":    listing("<EncodingType>url</EncodingType>"+object("p%2Fb%2Fc"), ""),
	}), "", map[string]int64{"a": 1, "b/c": 1})
	for what, pages := range map[string]map[string]string{
		"circle":         {"": listing("", "1"), "1": listing("", "2"), "2": listing("", "1")},
		"encoded unsaid": {"": listing(object("p%2Fa"), "")},
		"no key":         {"": listing("<Contents><Size>1</Size></Contents>", "")},
		"no size":        {"": listing("<Contents><Key>p/a</Key></Contents>", "")},
		"folders":        {"": listing("<CommonPrefixes><Prefix>p/a/</Prefix></CommonPrefixes>", "")},
		"error as 200":   {"": listing(object("p/a"), "1"), "1": "<Error><Code>InternalError</Code></Error>"},
	} {
		backendtest.WantNoVerdict(t, what, paged(t, pages).List(t.Context(), "", backendtest.Ignore))
	}
}

func TestErrorWithStatus200(t *testing.T) {
	b := openAt(t, backendtest.Serve(t, failure(http.StatusOK, "InternalError", "", "Content-Type", "application/xml")))
	for call, err := range backendtest.Calls(t.Context(), b, "blob") {
		backendtest.WantNoVerdict(t, call, err)
	}
}

func TestErrorCodes(t *testing.T) {
	against := func(handler http.HandlerFunc) backends.Backend { return openAt(t, backendtest.Serve(t, handler)) }
	backendtest.WantError(t, "a B2 cap", against(failure(http.StatusForbidden, "AccessDenied", "Cannot upload files, storage cap exceeded.")).
		Put(t.Context(), "blob", nil), backends.ErrFull)
	backendtest.WantMessage(t, against(failure(http.StatusForbidden, "InvalidObjectState", "")).
		Get(t.Context(), "blob", 0, make([]byte, 1)), "archived", secret)
	backendtest.WantRefused(t, against(failure(http.StatusBadRequest, "InvalidToken", "")), "InvalidToken", secret)
	backendtest.WantRefused(t, against(failure(http.StatusBadRequest, "AuthorizationHeaderMalformed", "", "X-Amz-Bucket-Region", "eu-west-3")),
		`region = "eu-west-3"`, secret)
	backendtest.WantRefused(t, against(backendtest.Answer(http.StatusTemporaryRedirect, "", "X-Amz-Bucket-Region", "us-east-1")), "redirects", secret)
	for want, handler := range map[time.Duration]http.HandlerFunc{
		0:               failure(http.StatusServiceUnavailable, "SlowDown", ""),
		3 * time.Second: failure(http.StatusServiceUnavailable, "ServiceUnavailable", "", "Retry-After", "3"),
	} {
		status, ok := errors.AsType[*web.StatusError](against(handler).Put(t.Context(), "blob", nil))
		if !ok {
			t.Fatal("no status")
		}
		if pause, busy := status.Busy(); !busy || pause != want {
			t.Errorf("%v: Busy = %v, %t", status, pause, busy)
		}
	}
}

func TestWrongClockIsCorrected(t *testing.T) {
	endpoint := backendtest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		now := time.Now().Add(time.Hour).UTC()
		w.Header().Set("Date", now.Format(http.TimeFormat))
		if signed, _ := time.Parse("20060102T150405Z", r.Header.Get("X-Amz-Date")); now.Sub(signed).Abs() > 15*time.Minute {
			failure(http.StatusForbidden, "RequestTimeTooSkewed", "")(w, r)
			return
		}
		backendtest.Answer(http.StatusOK, "", "ETag", `"x"`, "Content-Length", "0")(w, r)
	})
	backendtest.Put(t, backends.Harden(openAt(t, endpoint), backends.Limits{}), "blob", nil)
	backendtest.WantBlob(t, backends.Harden(openAt(t, endpoint), backends.Limits{}), "blob", nil)
}

func TestExpiredCredentialsAreFetchedAgain(t *testing.T) {
	var issued atomic.Int32
	source := backendtest.Serve(t, func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"AccessKeyId": "key", "SecretAccessKey": %q, "Token": "token-%d", "Expiration": "2999-01-01T00:00:00Z"}`, secret, issued.Add(1))
	})
	// The default chain must find this source and no other.
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "AWS_") {
			t.Setenv(name, "")
		}
	}
	t.Setenv("AWS_CONFIG_FILE", filepath.Join(t.TempDir(), "none"))
	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", filepath.Join(t.TempDir(), "none"))
	t.Setenv("AWS_EC2_METADATA_DISABLED", "true")
	t.Setenv("AWS_CONTAINER_CREDENTIALS_FULL_URI", source)
	endpoint := backendtest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Amz-Security-Token") == "token-1" {
			failure(http.StatusBadRequest, "ExpiredToken", "")(w, r)
			return
		}
		backendtest.Answer(http.StatusOK, "", "ETag", `"x"`, "Content-Length", "0")(w, r)
	})
	b := open(t, s3.Options{URL: "s3://bucket/p", Endpoint: endpoint, Region: "us-east-1"})
	backendtest.WantBlob(t, backends.Harden(b, backends.Limits{}), "blob", nil)
}
