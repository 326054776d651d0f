package auth

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

const (
	v4TimeLayout = "20060102T150405Z"
	maxExpires   = 7 * 24 * 60 * 60
	emptySHA256  = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855"

	// PayloadHeader says how the body is signed and framed.
	PayloadHeader = "X-Amz-Content-Sha256"
	// UnsignedPayload is the value of PayloadHeader for a body that no signature covers.
	UnsignedPayload = "UNSIGNED-PAYLOAD"
)

// credential is ACCESSKEY/DAY/REGION/s3/aws4_request. Any region is accepted.
type credential struct{ accessKey, scope, day, region string }

func parseCredential(text string) (credential, bool) {
	rest, ok := strings.CutSuffix(text, "/s3/aws4_request")
	beforeRegion := strings.LastIndexByte(rest, '/')
	beforeDay := beforeRegion - len("/20060102")
	if !ok || beforeDay < 1 || rest[beforeDay] != '/' || len(text)-beforeDay > 128 {
		return credential{}, false
	}
	return credential{
		accessKey: text[:beforeDay],
		scope:     text[beforeDay+1:],
		day:       rest[beforeDay+1 : beforeRegion],
		region:    rest[beforeRegion+1:],
	}, true
}

const credentialForm = "The credential must have the form ACCESSKEY/YYYYMMDD/REGION/s3/aws4_request, with the day of the request."

// v4Claim is a request's statement about its own signature.
type v4Claim struct {
	credential, signedHeaders, signature, payload, place string
	signed                                               time.Time
	malformed                                            s3err.Code
}

func (v *Verifier) verifyV4Header(r Request, fields string, now time.Time) (Result, error) {
	claim := v4Claim{place: InHeader, payload: r.HTTP.Header.Get(PayloadHeader), malformed: s3err.AuthorizationHeaderMalformed}
	for field := range strings.SplitSeq(fields, ",") {
		switch name, value, _ := strings.Cut(strings.TrimSpace(field), "="); name {
		case "Credential":
			claim.credential = value
		case "SignedHeaders":
			claim.signedHeaders = value
		case "Signature":
			claim.signature = value
		}
	}
	if claim.credential == "" || claim.signedHeaders == "" || claim.signature == "" {
		return Result{}, claim.malformed.With("The Authorization header needs Credential, SignedHeaders and Signature.")
	}
	if claim.payload == "" {
		if r.HTTP.ContentLength != 0 {
			return Result{}, s3err.InvalidRequest.With("A signed request with a body needs the header x-amz-content-sha256.")
		}
		claim.payload = emptySHA256
	}
	var err error
	if claim.signed, err = requestTime(r.HTTP.Header, now); err != nil {
		return Result{}, err
	}
	return v.checkV4(r, claim)
}

func (v *Verifier) verifyV4Query(r Request, now time.Time) (Result, error) {
	claim := v4Claim{
		credential:    r.Query.Get("X-Amz-Credential"),
		signedHeaders: r.Query.Get("X-Amz-SignedHeaders"),
		signature:     r.Query.Get("X-Amz-Signature"),
		payload:       UnsignedPayload,
		place:         InQuery,
		malformed:     s3err.AuthorizationQueryParametersError,
	}
	if r.Query.Has(PayloadHeader) {
		claim.payload = r.Query.Get(PayloadHeader)
	} else if isSigned(claim.signedHeaders, PayloadHeader) {
		claim.payload = r.HTTP.Header.Get(PayloadHeader)
	}
	signed, timeErr := time.Parse(v4TimeLayout, r.Query.Get("X-Amz-Date"))
	expires, expiresErr := strconv.Atoi(r.Query.Get("X-Amz-Expires"))
	switch {
	case r.Query.Get("X-Amz-Algorithm") != V4 || claim.signedHeaders == "" || claim.signature == "" || timeErr != nil:
		return Result{}, claim.malformed.With("A presigned URL needs X-Amz-Algorithm=%s, X-Amz-Credential, X-Amz-Date, X-Amz-Expires, X-Amz-SignedHeaders and X-Amz-Signature.", V4)
	case expiresErr != nil || expires < 0 || expires > maxExpires:
		return Result{}, claim.malformed.With("X-Amz-Expires must be from 0 to %d seconds.", maxExpires)
	case signed.Sub(now) > maxSkew:
		return Result{}, s3err.AccessDenied.With("Request is not valid yet")
	case now.Sub(signed) >= time.Duration(expires)*time.Second:
		return Result{}, s3err.AccessDenied.With("Request has expired")
	}
	claim.signed = signed
	result, err := v.checkV4(r, claim)
	if err != nil {
		return Result{}, err
	}
	hoist(r)
	r.HTTP.Header.Set(PayloadHeader, claim.payload)
	return result, nil
}

func (v *Verifier) verifyV4Form(form http.Header, policy string) (Result, error) {
	cred, ok := parseCredential(form.Get("X-Amz-Credential"))
	if !ok || form.Get("X-Amz-Algorithm") != V4 {
		return Result{}, s3err.InvalidArgument.With("x-amz-algorithm must be %s. %s", V4, credentialForm)
	}
	signed, err := time.Parse(v4TimeLayout, form.Get("X-Amz-Date"))
	if err != nil {
		return Result{}, s3err.InvalidArgument.With("x-amz-date must have the form YYYYMMDDTHHMMSSZ.")
	}
	key, err := v.signingKey(cred)
	if err != nil {
		return Result{}, err
	}
	if !sameSignature(hex.EncodeToString(mac(key, policy)), form.Get("X-Amz-Signature")) {
		return Result{}, s3err.SignatureDoesNotMatch
	}
	return Result{AccessKey: cred.accessKey, Version: V4, Place: InForm, Signed: signed}, nil
}

func (v *Verifier) checkV4(r Request, claim v4Claim) (Result, error) {
	timestamp := claim.signed.Format(v4TimeLayout)
	cred, ok := parseCredential(claim.credential)
	if !ok || !strings.HasPrefix(timestamp, cred.day) {
		return Result{}, claim.malformed.With(credentialForm)
	}
	if !isSigned(claim.signedHeaders, "host") {
		return Result{}, claim.malformed.With("The host header must be signed.")
	}
	key, err := v.signingKey(cred)
	if err != nil {
		return Result{}, err
	}
	chain := &Chain{key: key, timeAndScope: "\n" + timestamp + "\n" + cred.scope + "\n", previous: claim.signature}
	matches := func(path string) bool {
		sum := sha256.Sum256(canonicalRequest(r, path, claim))
		return sameSignature(chain.sign(V4, hex.EncodeToString(sum[:])), claim.signature)
	}
	// Some clients sign the path as they sent it. Both spellings name the same key.
	if !matches(Escape(r.HTTP.URL.Path, true)) && !matches(r.HTTP.URL.EscapedPath()) {
		return Result{}, s3err.SignatureDoesNotMatch
	}
	if err := dropUnsigned(r.HTTP.Header, claim.signedHeaders); err != nil {
		return Result{}, err
	}
	return Result{AccessKey: cred.accessKey, Version: V4, Place: claim.place, Signed: claim.signed, Chunks: chain}, nil
}

// meaningful starts the names of headers whose loss would surprise their sender.
var meaningful = []string{
	"X-Amz-Acl", "X-Amz-Bucket-", "X-Amz-Bypass-", "X-Amz-Checksum-", "X-Amz-Copy-Source", "X-Amz-Decoded-",
	"X-Amz-Expected-", "X-Amz-Grant-", "X-Amz-If-", "X-Amz-Meta", "X-Amz-Mp-", "X-Amz-Object-", "X-Amz-Server-Side-",
	"X-Amz-Source-", "X-Amz-Storage-Class", "X-Amz-Tagging", "X-Amz-Trailer", "X-Amz-Website-", "X-Amz-Write-",
}

// dropUnsigned removes the x-amz-* headers that the signature does not cover,
// and refuses the request if one of them was meant to do something.
func dropUnsigned(header http.Header, signedHeaders string) error {
	for name := range header {
		// The payload hash and the time are signed through the string to sign.
		if !hasAmzPrefix(name) || name == PayloadHeader || name == "X-Amz-Date" || isSigned(signedHeaders, name) {
			continue
		}
		if slices.ContainsFunc(meaningful, func(prefix string) bool { return strings.HasPrefix(name, prefix) }) {
			return s3err.AccessDenied.With("The header %s is not signed.", strings.ToLower(name))
		}
		delete(header, name)
	}
	return nil
}

func isSigned(signedHeaders, name string) bool {
	for signed := range strings.SplitSeq(signedHeaders, ";") {
		if len(signed) == len(name) && strings.EqualFold(signed, name) {
			return true
		}
	}
	return false
}

type keyScope struct{ secret, day, region string }

func (v *Verifier) signingKey(cred credential) ([]byte, error) {
	secret, ok := v.secret(cred.accessKey)
	if !ok {
		return nil, s3err.InvalidAccessKeyID
	}
	if key, ok := v.signingKeys.Get(keyScope{secret, cred.day, cred.region}); ok {
		return key, nil
	}
	key := []byte("AWS4" + secret)
	for part := range strings.SplitSeq(cred.scope, "/") {
		key = mac(key, part)
	}
	// Cloned, so that the cache does not keep whole requests alive.
	v.signingKeys.Add(keyScope{secret, strings.Clone(cred.day), strings.Clone(cred.region)}, key)
	return key, nil
}

func mac(key []byte, message string) []byte {
	h := hmac.New(sha256.New, key)
	h.Write([]byte(message))
	return h.Sum(nil)
}

// Chain checks the signatures of a streamed body, each of which covers the one before.
type Chain struct {
	key                    []byte
	timeAndScope, previous string
}

// Chunk checks the signature of the next chunk, given the chunk's SHA-256.
func (c *Chain) Chunk(sum []byte, signature string) error {
	return c.next(V4+"-PAYLOAD", emptySHA256+"\n"+hex.EncodeToString(sum), signature)
}

// Trailer checks the signature of the trailing headers, given their SHA-256.
func (c *Chain) Trailer(sum []byte, signature string) error {
	return c.next(V4+"-TRAILER", hex.EncodeToString(sum), signature)
}

func (c *Chain) next(algorithm, hashes, signature string) error {
	if !sameSignature(c.sign(algorithm, c.previous+"\n"+hashes), signature) {
		return s3err.SignatureDoesNotMatch.With("The signature of a chunk or trailer does not match.")
	}
	c.previous = signature
	return nil
}

func (c *Chain) sign(algorithm, content string) string {
	return hex.EncodeToString(mac(c.key, algorithm+c.timeAndScope+content))
}
