package auth

import (
	"cmp"
	"crypto/hmac"
	"crypto/sha1"
	"encoding/base64"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

// v2Signed lists, in order, the query parameters that Version 2 signs. It has
// every parameter that selects an operation, so none can be added to a signed URL.
var v2Signed = strings.Fields(`accelerate acl analytics attributes cors delete encryption inventory legal-hold
	lifecycle location logging metrics notification object-lock ownershipControls partNumber policy policyStatus
	publicAccessBlock replication requestPayment response-cache-control response-content-disposition
	response-content-encoding response-content-language response-content-type response-expires restore retention
	select select-type tagging torrent uploadId uploads versionId versioning versions website`)

func (v *Verifier) verifyV2Header(r Request, credentials string, now time.Time) (Result, error) {
	accessKey, signature, ok := strings.Cut(credentials, ":")
	if !ok {
		return Result{}, s3err.InvalidArgument.With("The Authorization header must have the form AWS ACCESSKEY:SIGNATURE.")
	}
	signed, err := requestTime(r.HTTP.Header, now)
	if err := cmp.Or(err, checkUnambiguous(r.Query)); err != nil {
		return Result{}, err
	}
	date := r.HTTP.Header.Get("Date")
	candidates := v2Strings(r, date)
	if date != "" && r.HTTP.Header.Get("X-Amz-Date") != "" { // clients differ on whether Date then counts
		candidates = append(candidates, v2Strings(r, "")...)
	}
	return v.checkV2(Result{AccessKey: accessKey, Version: V2, Place: InHeader, Signed: signed}, signature, candidates...)
}

func (v *Verifier) verifyV2Query(r Request, now time.Time) (Result, error) {
	expires, err := strconv.ParseInt(r.Query.Get("Expires"), 10, 64)
	if err != nil || !r.Query.Has("Signature") {
		return Result{}, s3err.AccessDenied.With("A presigned URL needs AWSAccessKeyId, Signature and Expires in seconds since 1970.")
	}
	if now.Unix() > expires {
		return Result{}, s3err.AccessDenied.With("Request has expired")
	}
	if err := checkUnambiguous(r.Query); err != nil {
		return Result{}, err
	}
	hoist(r)
	result := Result{AccessKey: r.Query.Get("AWSAccessKeyId"), Version: V2, Place: InQuery}
	return v.checkV2(result, r.Query.Get("Signature"), v2Strings(r, r.Query.Get("Expires"))...)
}

// checkUnambiguous refuses a parameter that reads as two in the string to sign,
// which escapes nothing: the second would be signed and yet have no effect.
func checkUnambiguous(query url.Values) error {
	for name, values := range query {
		value := strings.Join(values, ",")
		folds := hasAmzPrefix(name) && (strings.ContainsAny(name, ":\n") || strings.Contains(value, "\n"))
		if slices.Contains(v2Signed, name) {
			folds = slices.ContainsFunc(strings.Split(value, "&")[1:], func(rest string) bool {
				inner, _, _ := strings.Cut(rest, "=")
				return slices.Contains(v2Signed, inner)
			})
		}
		if folds {
			return s3err.AccessDenied.With("Signature Version 2 cannot sign this value of %.64q. Use Version 4.", name)
		}
	}
	return nil
}

func (v *Verifier) checkV2(result Result, signature string, candidates ...string) (Result, error) {
	secret, ok := v.secret(result.AccessKey)
	if !ok {
		return Result{}, s3err.InvalidAccessKeyID
	}
	for _, text := range candidates {
		h := hmac.New(sha1.New, []byte(secret))
		h.Write([]byte(text))
		if sameSignature(base64.StdEncoding.EncodeToString(h.Sum(nil)), signature) {
			return result, nil
		}
	}
	return Result{}, s3err.SignatureDoesNotMatch
}

// v2Strings returns the strings that a client may have signed: a bucket's path
// is the same with and without its last slash.
func v2Strings(r Request, date string) []string {
	header := r.HTTP.Header
	var names []string
	for name := range header {
		if hasAmzPrefix(name) {
			names = append(names, strings.ToLower(name))
		}
	}
	slices.Sort(names)
	lines := []string{r.HTTP.Method, header.Get("Content-Md5"), header.Get("Content-Type"), date}
	for _, name := range names {
		lines = append(lines, name+":"+strings.Join(header.Values(name), ","))
	}
	path := r.HTTP.URL.EscapedPath()
	if r.HostBucket != "" {
		path = "/" + r.HostBucket + path
	}
	start, end := strings.Join(append(lines, path), "\n"), v2Query(r)
	if path != "/" && strings.Count(path, "/") == 1 {
		return []string{start + end, start + "/" + end}
	}
	return []string{start + end}
}

func v2Query(r Request) string {
	var out strings.Builder
	separator := "?"
	for _, name := range v2Signed {
		for _, value := range r.Query[name] {
			out.WriteString(separator + name)
			if value != "" {
				out.WriteString("=" + value)
			}
			separator = "&"
		}
	}
	return out.String()
}
