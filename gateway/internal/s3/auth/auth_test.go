package auth

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	v4 "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

const accessKey, secretKey = "AKID", "secret"

func verify(r *http.Request, now time.Time) (Result, error) {
	verifier := NewVerifier(func(key string) (string, bool) { return secretKey, key == accessKey })
	return verifier.Verify(Request{HTTP: r, Query: r.URL.Query()}, now)
}

func unsigned(t testing.TB) *http.Request {
	r := httptest.NewRequestWithContext(t.Context(), http.MethodPut, "http://s3.test/b/a%20b//%2B%C3%A9?uploadId=x%20y&partNumber=1", nil)
	r.Header.Set("X-Amz-Meta-Colour", "dark   red")
	r.Header.Set("Content-Type", "text/plain")
	return r
}

func signers(t *testing.T) map[string]func(*http.Request) *http.Request {
	sdk := v4.NewSigner(func(o *v4.SignerOptions) { o.DisableURIPathEscaping, o.DisableHeaderHoisting = true, true })
	credentials := aws.Credentials{AccessKeyID: accessKey, SecretAccessKey: secretKey}
	return map[string]func(*http.Request) *http.Request{
		"v4 header": func(r *http.Request) *http.Request {
			r.Header.Set(PayloadHeader, UnsignedPayload)
			if err := sdk.SignHTTP(t.Context(), credentials, r, UnsignedPayload, "s3", "auto", time.Now()); err != nil {
				t.Fatal(err)
			}
			return r
		},
		"v4 query": func(r *http.Request) *http.Request {
			return signer.PreSignV4(*r, accessKey, secretKey, "", "eu-west-9", 600)
		},
		"v2 header": func(r *http.Request) *http.Request { return signer.SignV2(*r, accessKey, secretKey, false) },
		"v2 query":  func(r *http.Request) *http.Request { return signer.PreSignV2(*r, accessKey, secretKey, 600, false) },
	}
}

func TestASignatureCoversTheRequest(t *testing.T) {
	changes := map[string]func(*http.Request){
		"method":       func(r *http.Request) { r.Method = http.MethodDelete },
		"path":         func(r *http.Request) { r.URL.Path += "x" },
		"subresource":  func(r *http.Request) { r.URL.RawQuery += "&retention" },
		"version":      func(r *http.Request) { r.URL.RawQuery += "&versionId=1" },
		"header":       func(r *http.Request) { r.Header.Set("X-Amz-Meta-Colour", "blue") },
		"added ACL":    func(r *http.Request) { r.Header.Set("X-Amz-Acl", "public-read") },
		"added source": func(r *http.Request) { r.Header.Set("X-Amz-Copy-Source", "b/secret") },
	}
	for way, sign := range signers(t) {
		if result, err := verify(sign(unsigned(t)), time.Now()); err != nil || result.AccessKey != accessKey {
			t.Errorf("%s: got %+v, %v", way, result, err)
		}
		if _, err := verify(sign(unsigned(t)), time.Now().Add(16*time.Minute)); !errors.Is(err, s3err.RequestTimeTooSkewed) && !errors.Is(err, s3err.AccessDenied) {
			t.Errorf("%s, too late: got %v", way, err)
		}
		for name, change := range changes {
			r := sign(unsigned(t))
			change(r)
			if _, err := verify(r, time.Now()); !errors.Is(err, s3err.SignatureDoesNotMatch) && !errors.Is(err, s3err.AccessDenied) {
				t.Errorf("%s, changed %s: got %v", way, name, err)
			}
		}
	}
}

func TestUnsignedHeadersAreDropped(t *testing.T) {
	r := signers(t)["v4 query"](unsigned(t))
	r.Header.Set("X-Amz-Te", "append-md5")
	r.Header.Set(PayloadHeader, "STREAMING-UNSIGNED-PAYLOAD-TRAILER")
	if _, err := verify(r, time.Now()); err != nil || r.Header.Get("X-Amz-Te") != "" || r.Header.Get(PayloadHeader) != UnsignedPayload {
		t.Fatalf("got %v, %v", r.Header, err)
	}
}

func TestMalformedAuthorization(t *testing.T) {
	day := time.Now().UTC().Format("20060102")
	v4Header := func(credential, headers string) string {
		return V4 + " Credential=" + credential + ", SignedHeaders=" + headers + ", Signature=00"
	}
	for header, want := range map[string]error{
		"": s3err.AccessDenied, "Bearer x": s3err.InvalidArgument, "AWS nocolon": s3err.InvalidArgument, "AWS who:sig": s3err.InvalidAccessKeyID,
		V4: s3err.AuthorizationHeaderMalformed,

		v4Header("AKID/19990101/r/s3/aws4_request", "host"):      s3err.AuthorizationHeaderMalformed,
		v4Header("AKID/"+day+"/r/sts/aws4_request", "host"):      s3err.AuthorizationHeaderMalformed,
		v4Header("AKID/"+day+"/r/s3/aws4_request", "x-amz-date"): s3err.AuthorizationHeaderMalformed,
		v4Header("who/"+day+"/r/s3/aws4_request", "host"):        s3err.InvalidAccessKeyID,
	} {
		r, now := unsigned(t), time.Now()
		r.Header.Set("X-Amz-Date", day+now.UTC().Format("T150405Z"))
		r.Header.Set("Authorization", header)
		if _, err := verify(r, now); !errors.Is(err, want) {
			t.Errorf("%q: got %v, want %v", header, err, want)
		}
	}
}

// The figures are those of the worked example in Amazon's reference for chunked uploads.
func TestChunkSignaturesOfTheReference(t *testing.T) {
	verifier := NewVerifier(func(string) (string, bool) { return "wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY", true })
	cred, _ := parseCredential("example/20130524/us-east-1/s3/aws4_request")
	key, err := verifier.signingKey(cred)
	if err != nil {
		t.Fatal(err)
	}
	chain := Chain{key, "\n20130524T000000Z\n" + cred.scope + "\n", "4f232c4386841ef735655705268965c44a0e4690baa4adea153f7db9fa80a0a9"}
	sum := sha256.Sum256(bytes.Repeat([]byte("a"), 65536))
	const signature = "ad80c730a21e5b8d04586a2213dd63b9a0e99e0e2307b0ade35a65485a288648"
	if err := chain.Chunk(sum[:], signature); err != nil {
		t.Fatal(err)
	}
	if chain.Chunk(sum[:], signature) == nil {
		t.Fatal("a chunk passed twice")
	}
}

func FuzzNothingPassesWithoutTheSecret(f *testing.F) {
	f.Add(V4+" Credential=AKID/20300101/r/s3/aws4_request,SignedHeaders=host;expect,Signature=00", "a=b", "20300101T000000Z")
	f.Add("AWS AKID:c2ln", "acl", "Tue, 01 Jan 2030 00:00:00 GMT")
	f.Add("", "X-Amz-Algorithm="+V4+"&X-Amz-Credential=AKID/20300101/r/s3/aws4_request&X-Amz-Date=20300101T000000Z&X-Amz-Expires=9&X-Amz-SignedHeaders=host&X-Amz-Signature=0", "")
	f.Add("", "AWSAccessKeyId=AKID&Expires=99999999999&Signature=x", "")
	f.Fuzz(func(t *testing.T, authorization, query, date string) {
		r := unsigned(t)
		r.URL.RawQuery = query
		r.Header.Set("X-Amz-Date", date)
		if authorization != "" {
			r.Header.Set("Authorization", authorization)
		}
		if result, _ := verify(r, time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)); result.AccessKey != "" {
			t.Fatalf("accepted as %+v", result)
		}
		if back, err := url.PathUnescape(Escape(query, true)); err != nil || back != query || strings.ContainsAny(Escape(query, false), " +/") {
			t.Fatalf("%q is escaped wrongly", query)
		}
	})
}

func TestVersion2SignsNothingThatIsFoldedAway(t *testing.T) {
	presign := func(query string) *http.Request {
		r := httptest.NewRequestWithContext(t.Context(), http.MethodPut, "http://s3.test/b/k?"+query, nil)
		r.Header.Set("X-Amz-Meta-A", "b")
		r.Header.Set("X-Amz-Object-Lock-Legal-Hold", "ON")
		return signer.PreSignV2(*r, accessKey, secretKey, 600, false)
	}
	inHeader, inName, inQuery := presign(""), presign(""), presign("response-expires=0&versionId=1")
	inHeader.Header, inName.Header = http.Header{}, http.Header{}
	inHeader.URL.RawQuery += "&x-amz-meta-a=b%0Ax-amz-object-lock-legal-hold:ON"
	inName.URL.RawQuery += "&x-amz-meta-a:b%0Ax-amz-object-lock-legal-hold=ON"
	inQuery.URL.RawQuery = strings.Replace(inQuery.URL.RawQuery, "=0&versionId=1", "=0%26versionId%3D1", 1)
	for _, r := range []*http.Request{inHeader, inName, inQuery} {
		if _, err := verify(r, time.Now()); !errors.Is(err, s3err.AccessDenied) {
			t.Errorf("%s: got %v", r.URL, err)
		}
	}
	if _, err := verify(presign("response-content-disposition=a%26b"), time.Now()); err != nil {
		t.Fatal(err)
	}
}
