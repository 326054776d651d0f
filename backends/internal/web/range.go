package web

import (
	"fmt"
	"io"
	"mime"
	"net/http"
	"strconv"
	"strings"

	"github.com/p2cstore/p2cstore/backends"
)

// checkRange makes sure that a successful answer to a range request starts at
// the first byte asked for and claims to reach the last. It says ErrShortBlob
// only when the server says so or states the size, never for a body that was cut.
func checkRange(request *http.Request, response *http.Response) error {
	first, last, ranged := parseSpan(request.Header.Get("Range"), "bytes=")
	switch {
	case !ranged:
		return nil
	case response.StatusCode == http.StatusRequestedRangeNotSatisfiable:
		total, _ := strings.CutPrefix(response.Header.Get("Content-Range"), "bytes */")
		if size, err := strconv.ParseInt(total, 10, 64); err == nil && size > last {
			return fmt.Errorf("the server declined bytes %d-%d of a blob that has %d", first, last, size)
		}
		return backends.ErrShortBlob
	case response.StatusCode/100 != 2:
		return nil
	}
	if encoding := response.Header.Get("Content-Encoding"); encoding != "" && encoding != "identity" && encoding != "aws-chunked" {
		return fmt.Errorf("the server encoded the blob as %.40q: turn its compression off", encoding)
	}
	if response.StatusCode == http.StatusOK && response.Header.Get("Content-Range") == "" {
		if err := skipTo(response, first, last); err != nil {
			return err
		}
	}
	response.StatusCode = http.StatusPartialContent
	return checkContentRange(response.Header.Get("Content-Range"), first, last)
}

func checkContentRange(header string, first, last int64) error {
	span, total, _ := strings.Cut(header, "/")
	if size, err := strconv.ParseInt(total, 10, 64); err == nil && size >= 0 && size <= last {
		return backends.ErrShortBlob
	}
	if from, to, ok := parseSpan(span, "bytes "); !ok || from != first || to < last {
		return fmt.Errorf("asked for bytes %d-%d, but the server sent %.60q", first, last, header)
	}
	return nil
}

// skipTo turns the whole blob, from a server that ignores ranges, into the rest from first on.
func skipTo(response *http.Response, first, last int64) error {
	switch kind, _, _ := mime.ParseMediaType(response.Header.Get("Content-Type")); kind {
	case "text/html", "text/xml", "application/xml", "application/json":
		// A login page, or an error with status 200, must not pass for a damaged blob.
		return fmt.Errorf("the server sent a page of %s instead of the blob", kind)
	}
	size := response.ContentLength
	if size >= 0 && size <= last {
		return backends.ErrShortBlob
	}
	if _, err := io.CopyN(io.Discard, response.Body, first); err != nil {
		return fmt.Errorf("skip to byte %d: %w", first, err)
	}
	size = max(size, last+1)
	response.ContentLength = size - first
	response.Header.Set("Content-Length", strconv.FormatInt(size-first, 10))
	response.Header.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", first, size-1, size))
	return nil
}

func parseSpan(text, prefix string) (first, last int64, ok bool) {
	text, ok = strings.CutPrefix(text, prefix)
	from, to, _ := strings.Cut(text, "-")
	first, fromErr := strconv.ParseInt(from, 10, 64)
	last, toErr := strconv.ParseInt(to, 10, 64)
	return first, last, ok && fromErr == nil && toErr == nil
}

// Fill reads the body of a checked range into dst, and closes it.
func Fill(dst []byte, body io.ReadCloser) error {
	defer body.Close()
	if n, err := io.ReadFull(body, dst); err != nil {
		return fmt.Errorf("the answer broke off after %d of %d bytes: %w", n, len(dst), err)
	}
	return nil
}
