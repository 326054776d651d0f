// Package auth checks Signature Version 4 and Version 2, in headers, in the
// query, on streamed chunks and on browser forms.
package auth

import (
	"crypto/hmac"
	"net/http"
	"net/url"
	"strings"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

const (
	maxSkew        = 15 * time.Minute
	signingKeysMax = 1024
)

// The values of Result.Version and Result.Place, as bucket policies name them.
const (
	V4 = "AWS4-HMAC-SHA256"
	V2 = "AWS"

	InHeader = "REST-HEADER"
	InQuery  = "REST-QUERY-STRING"
	InForm   = "POST"
)

// Verifier checks signatures. It is safe for concurrent use.
type Verifier struct {
	secret      func(accessKey string) (string, bool)
	signingKeys *lru.Cache[keyScope, []byte]
}

// NewVerifier returns a Verifier that asks secret for the secret of an access key.
func NewVerifier(secret func(accessKey string) (string, bool)) *Verifier {
	cache, _ := lru.New[keyScope, []byte](signingKeysMax) // fails only for a size below one
	return &Verifier{secret: secret, signingKeys: cache}
}

// Request is what a signature covers.
type Request struct {
	HTTP  *http.Request
	Query url.Values
	// HostBucket is the bucket that the Host header names, if it names one.
	HostBucket string
}

// Result says who signed a request, and how. It is zero for an anonymous one.
type Result struct {
	AccessKey string
	Version   string
	Place     string
	Signed    time.Time
	// Chunks checks the signatures of a streamed body. Only Version 4 has it.
	Chunks *Chain
}

// Verify checks the request's signature. Afterwards its x-amz-* headers are
// exactly the signed ones, those that a presigned URL has in its query included.
func (v *Verifier) Verify(r Request, now time.Time) (Result, error) {
	authorization, inHeader := r.HTTP.Header["Authorization"]
	v4Query := r.Query.Has("X-Amz-Algorithm") || r.Query.Has("X-Amz-Credential") || r.Query.Has("X-Amz-Signature")
	v2Query := r.Query.Has("AWSAccessKeyId")
	switch {
	case len(authorization) > 1, inHeader && (v4Query || v2Query), v4Query && v2Query:
		return Result{}, s3err.InvalidArgument.With("The request is signed in more than one way.")
	case v4Query:
		return v.verifyV4Query(r, now)
	case v2Query:
		return v.verifyV2Query(r, now)
	case !inHeader:
		return Result{}, nil
	}
	switch scheme, rest, _ := strings.Cut(authorization[0], " "); scheme {
	case V4:
		return v.verifyV4Header(r, rest, now)
	case V2:
		return v.verifyV2Header(r, rest, now)
	case "":
		return Result{}, s3err.AccessDenied.With("The Authorization header is empty.")
	default:
		return Result{}, s3err.InvalidArgument.With("The authorization type is not supported. Use %s.", V4)
	}
}

// VerifyForm checks the signature on the policy of a browser form, whose fields are in form.
func (v *Verifier) VerifyForm(form http.Header) (Result, error) {
	policy := form.Get("Policy")
	switch {
	case form.Get("X-Amz-Signature") != "" && policy != "":
		return v.verifyV4Form(form, policy)
	case form.Get("Signature") != "" && form.Get("AWSAccessKeyId") != "" && policy != "":
		result := Result{AccessKey: form.Get("AWSAccessKeyId"), Version: V2, Place: InForm}
		return v.checkV2(result, form.Get("Signature"), policy)
	case policy+form.Get("Signature")+form.Get("AWSAccessKeyId")+form.Get("X-Amz-Signature")+form.Get("X-Amz-Credential") != "":
		return Result{}, s3err.InvalidArgument.With("A signed form needs a policy, an access key and a signature.")
	}
	return Result{}, nil
}

// requestTime reads the time of a request that is signed in its headers.
func requestTime(header http.Header, now time.Time) (time.Time, error) {
	values, ok := header["X-Amz-Date"]
	if !ok {
		values = header["Date"]
	}
	text := strings.Join(values, ",")
	for _, layout := range [...]string{v4TimeLayout, time.RFC1123, time.RFC1123Z, time.RFC850, time.ANSIC} {
		signed, err := time.Parse(layout, text)
		switch {
		case err != nil || signed.Unix() < 0:
		case now.Sub(signed).Abs() > maxSkew:
			return time.Time{}, s3err.RequestTimeTooSkewed
		default:
			return signed.UTC(), nil
		}
	}
	return time.Time{}, s3err.AccessDenied.With("A signed request needs a valid Date or x-amz-date header.")
}

func hasAmzPrefix(name string) bool {
	return len(name) >= len("x-amz-") && strings.EqualFold(name[:len("x-amz-")], "x-amz-")
}

// hoist turns the x-amz-* parameters of a presigned URL into the headers that they stand for.
func hoist(r Request) {
	for name, values := range r.Query {
		if hasAmzPrefix(name) {
			r.HTTP.Header[http.CanonicalHeaderKey(name)] = values
		}
	}
}

func sameSignature(a, b string) bool { return hmac.Equal([]byte(a), []byte(b)) }
