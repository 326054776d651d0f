package s3

import (
	"net/http"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/safe"
)

// readConditions names the four conditional headers of a read.
type readConditions struct{ match, noneMatch, modifiedSince, unmodifiedSince string }

var (
	objectConditions = readConditions{"If-Match", "If-None-Match", "If-Modified-Since", "If-Unmodified-Since"}
	sourceConditions = readConditions{
		"X-Amz-Copy-Source-If-Match", "X-Amz-Copy-Source-If-None-Match",
		"X-Amz-Copy-Source-If-Modified-Since", "X-Amz-Copy-Source-If-Unmodified-Since",
	}
)

// checkRead applies the conditions in the order of RFC 9110: an ETag overrides the date beside it.
func (r *request) checkRead(names readConditions, object *safe.Object) error {
	if tags := r.joined(names.match); tags != "" {
		if !matchesETag(tags, object.ETag) {
			return s3err.PreconditionFailed
		}
	} else if since, ok := parseDate(r.header.Get(names.unmodifiedSince)); ok && modified(object).After(since) {
		return s3err.PreconditionFailed
	}
	if tags := r.joined(names.noneMatch); tags != "" {
		if matchesETag(tags, object.ETag) {
			return s3err.NotModified
		}
	} else if since, ok := parseDate(r.header.Get(names.modifiedSince)); ok && !modified(object).After(since) {
		return s3err.NotModified
	}
	return nil
}

// writeCondition returns what the safe must check in its commit: If-Match,
// If-None-Match, and whether q's caller may replace the object that is there.
func (r *request) writeCondition(q question) safe.Condition {
	match, noneMatch := r.joined("If-Match"), r.joined("If-None-Match")
	if match == "" && noneMatch == "" && r.bucket.Policy == nil {
		return nil
	}
	return func(current *safe.Object) error {
		if err := r.authorizeEnding(q, current, namesETag(match) || namesETag(noneMatch)); err != nil {
			return err
		}
		switch {
		case current == nil && match != "":
			return s3err.NoSuchKey
		case current == nil:
			return nil
		case match != "" && !matchesETag(match, current.ETag), noneMatch != "" && matchesETag(noneMatch, current.ETag):
			return s3err.PreconditionFailed
		}
		return nil
	}
}

func namesETag(list string) bool { return list != "" && list != "*" }

func matchesETag(list, etag string) bool {
	for item := range strings.SplitSeq(list, ",") {
		item = strings.TrimSpace(item)
		if item == "*" || unquote(strings.TrimPrefix(item, "W/")) == etag {
			return true
		}
	}
	return false
}

func quote(etag string) string { return `"` + etag + `"` }

func unquote(etag string) string { return strings.Trim(etag, `"`) }

// modified is an object's time as clients see it: in whole seconds, in headers and listings alike.
func modified(object *safe.Object) time.Time { return object.Modified.UTC().Truncate(time.Second) }

func parseDate(text string) (time.Time, bool) {
	if text == "" {
		return time.Time{}, false
	}
	t, err := http.ParseTime(text)
	if err != nil {
		t, err = time.Parse(time.RFC3339, text)
	}
	return t, err == nil
}
