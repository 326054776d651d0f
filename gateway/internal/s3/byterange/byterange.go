// Package byterange parses the Range and x-amz-copy-source-range headers.
package byterange

import (
	"math"
	"strconv"
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

// Range is a run of bytes within an object.
type Range struct{ Offset, Length int64 }

// ContentRange is the Content-Range header for r in an object of size bytes.
func (r Range) ContentRange(size int64) string {
	return "bytes " + strconv.FormatInt(r.Offset, 10) + "-" + strconv.FormatInt(r.Offset+r.Length-1, 10) +
		"/" + strconv.FormatInt(size, 10)
}

// Parse resolves a Range header against an object's size. Like Amazon it
// ignores a header that is malformed or names several ranges: the result is
// then the whole object, and partial is false.
func Parse(header string, size int64) (r Range, partial bool, err error) {
	first, last, ok := split(header)
	switch {
	case !ok, first == absent && last == absent, last != absent && last < first:
		return Range{0, size}, false, nil
	case first == absent:
		first, last = size-min(last, size), size-1
	case last == absent || last >= size:
		last = size - 1
	}
	if first >= size {
		return Range{}, false, s3err.InvalidRange
	}
	return Range{first, last - first + 1}, true, nil
}

// ParseCopy resolves an x-amz-copy-source-range, which needs both ends inside the source.
func ParseCopy(header string, size int64) (Range, error) {
	first, last, ok := split(header)
	if !ok || first == absent || last < first {
		return Range{}, s3err.InvalidArgument.With("x-amz-copy-source-range must have the form bytes=first-last.")
	}
	if last >= size {
		return Range{}, s3err.InvalidRange.With("The range is not within the source object of %d bytes.", size)
	}
	return Range{first, last - first + 1}, nil
}

const absent = -1

func split(header string) (first, last int64, ok bool) {
	unit, spec, _ := strings.Cut(header, "=")
	from, to, dash := strings.Cut(strings.TrimSpace(spec), "-")
	first, firstOK := position(from)
	last, lastOK := position(to)
	return first, last, strings.EqualFold(unit, "bytes") && dash && firstOK && lastOK
}

func position(text string) (int64, bool) {
	if text == "" {
		return absent, true
	}
	if strings.Trim(text, "0123456789") != "" {
		return 0, false
	}
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil { // all digits, so merely beyond any object
		return math.MaxInt64, true
	}
	return n, true
}
