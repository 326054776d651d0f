package auth

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"
)

// maxSignedHeaders bounds the canonical request, which a list that names one
// large header again and again would blow up.
const maxSignedHeaders = 1 << 20

func canonicalRequest(r Request, path string, claim v4Claim) []byte {
	out := make([]byte, 0, 768)
	out = appendLine(out, r.HTTP.Method)
	out = appendLine(out, cmp.Or(path, "/"))
	out = append(appendQuery(out, r), '\n')
	for name := range strings.SplitSeq(claim.signedHeaders, ";") {
		if len(out) > maxSignedHeaders {
			break
		}
		out = append(append(out, name...), ':')
		out = append(appendHeader(out, r.HTTP, name), '\n')
	}
	out = appendLine(append(out, '\n'), claim.signedHeaders)
	return append(out, claim.payload...)
}

func appendLine(out []byte, line string) []byte { return append(append(out, line...), '\n') }

func appendQuery(out []byte, r Request) []byte {
	var pairs [][2]string
	for name, values := range r.Query {
		if name == "X-Amz-Signature" {
			continue
		}
		for _, value := range values {
			pairs = append(pairs, [2]string{Escape(name, false), Escape(value, false)})
		}
	}
	slices.SortFunc(pairs, func(a, b [2]string) int { return slices.Compare(a[:], b[:]) })
	for i, pair := range pairs {
		if i > 0 {
			out = append(out, '&')
		}
		out = append(append(append(out, pair[0]...), '='), pair[1]...)
	}
	return out
}

func appendHeader(out []byte, r *http.Request, name string) []byte {
	if name == "host" {
		return append(out, r.Host...)
	}
	values := r.Header.Values(name)
	if values == nil { // net/http takes some headers out of the map
		switch name {
		case "transfer-encoding":
			values = r.TransferEncoding
		case "content-length":
			return strconv.AppendInt(out, r.ContentLength, 10)
		case "expect":
			return append(out, "100-continue"...)
		}
	}
	for i, value := range values {
		if i > 0 {
			out = append(out, ',')
		}
		start := len(out)
		for word := range strings.FieldsFuncSeq(value, func(r rune) bool { return r == ' ' || r == '\t' }) {
			if len(out) > start {
				out = append(out, ' ')
			}
			out = append(out, word...)
		}
	}
	return out
}

// Escape percent-encodes all but the unreserved characters of RFC 3986, and slashes if keepSlash is set.
func Escape(text string, keepSlash bool) string {
	const digits = "0123456789ABCDEF"
	var out []byte
	for i := range len(text) {
		c := text[i]
		plain := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' ||
			c == '-' || c == '_' || c == '.' || c == '~' || c == '/' && keepSlash
		switch {
		case !plain && out == nil:
			out = append(make([]byte, 0, 2*len(text)+2), text[:i]...)
			fallthrough
		case !plain:
			out = append(out, '%', digits[c>>4], digits[c&15])
		case out != nil:
			out = append(out, c)
		}
	}
	if out == nil {
		return text
	}
	return string(out)
}
