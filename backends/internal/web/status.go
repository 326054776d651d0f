package web

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/p2cstore/p2cstore/backends"
)

// A StatusError is an answer that is no success. It matches ErrRefused or
// ErrFull where the status alone says so, but never ErrNotFound: what a 404
// means is for the driver to find out.
type StatusError struct {
	Status int
	// Detail is the service's own explanation, which is shown quoted.
	Detail string
	Header http.Header
	// SlowDown says that the body asks for less load, whatever the status.
	SlowDown bool
}

// Reject closes a response and returns the error for its status.
func Reject(response *http.Response) error {
	Discard(response)
	return &StatusError{Status: response.StatusCode, Header: response.Header}
}

// Status returns the HTTP status behind err, or 0.
func Status(err error) int {
	if failure, ok := errors.AsType[*StatusError](err); ok {
		return failure.Status
	}
	return 0
}

func (e *StatusError) Error() string {
	text := fmt.Sprintf("the server answered %d %s", e.Status, http.StatusText(e.Status))
	if e.Detail != "" {
		text += fmt.Sprintf(" (%.300q)", e.Detail)
	}
	if target := e.Location(); target != nil {
		text += fmt.Sprintf(", pointing to %.200q", (&url.URL{Scheme: target.Scheme, Host: target.Host, Path: target.Path}).String())
	}
	if kind, advice := e.meaning(); kind != nil {
		return fmt.Sprintf("%v: %s: %s", kind, text, advice)
	}
	return text
}

// Location returns where a redirect points, or nil.
func (e *StatusError) Location() *url.URL {
	target, err := url.Parse(e.Header.Get("Location"))
	if err != nil || *target == (url.URL{}) {
		return nil
	}
	return target
}

// Busy reports whether the service asks for less load, and the pause that it names, if any.
func (e *StatusError) Busy() (pause time.Duration, busy bool) {
	after := e.Header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(after, 10, 32); err == nil || errors.Is(err, strconv.ErrRange) {
		return time.Duration(seconds) * time.Second, true
	}
	if until, err := http.ParseTime(after); err == nil {
		// The server's own clock counts, since ours may differ.
		now, err := http.ParseTime(e.Header.Get("Date"))
		if err != nil {
			now = time.Now()
		}
		return max(until.Sub(now), 0), true
	}
	return 0, e.SlowDown || e.Status == http.StatusTooManyRequests
}

// Is reports whether the status means target.
func (e *StatusError) Is(target error) bool {
	kind, _ := e.meaning()
	return errors.Is(kind, target)
}

func (e *StatusError) meaning() (kind error, advice string) { //nolint:revive,staticcheck // kind classifies, and is no failure.
	switch {
	case e.Status/100 == 3:
		return backends.ErrRefused, "redirects are not followed, so configure the final address"
	case e.Status == http.StatusUnauthorized, e.Status == http.StatusForbidden:
		return backends.ErrRefused, "check the credentials and their permissions"
	case e.Status == http.StatusProxyAuthRequired:
		return backends.ErrRefused, "check the credentials in HTTP_PROXY or HTTPS_PROXY"
	case e.Status == http.StatusRequestEntityTooLarge:
		return backends.ErrRefused, "raise the server's limit on the size of a request"
	case e.Status == http.StatusInsufficientStorage:
		return backends.ErrFull, "free some space or raise the quota"
	}
	return nil, ""
}

// NoBucket is the error for a bucket that is not there.
func NoBucket(bucket string) error {
	return fmt.Errorf("%w: there is no bucket %q: create it, or check url and endpoint", backends.ErrRefused, bucket)
}
