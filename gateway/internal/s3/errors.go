package s3

import (
	"errors"
	"io"
	"log/slog"
	"net/http"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

// translations gives the S3 code for each error of the packages below; the first
// match counts. Their own text names backends, so it goes only to the log.
var translations = []struct {
	cause   error
	code    s3err.Code
	message string // empty for the code's own
}{
	{safe.ErrNoSafe, s3err.NoSuchBucket, ""},
	{safe.ErrSafeExists, s3err.BucketAlreadyExists, ""},
	{safe.ErrNotEmpty, s3err.BucketNotEmpty, ""},
	{safe.ErrNotFound, s3err.NoSuchKey, ""},
	{safe.ErrNoUpload, s3err.NoSuchUpload, ""},
	{safe.ErrBadVersion, s3err.InvalidArgument, "The version id is not valid."},
	{safe.ErrBadName, s3err.InvalidArgument, "A key is 1 to 1024 bytes of UTF-8."},
	{safe.ErrBadTime, s3err.InvalidArgument, "A date must not lie past the year 9999, in UTC."},
	{safe.ErrLocked, s3err.AccessDenied, "Access Denied because the object is protected by object lock."},
	{safe.ErrForbidden, s3err.AccessDenied, "Access Denied because the safe is append-only, or by the role that the gateway's owner has in it."},
	{safe.ErrCustomerKey, s3err.InvalidRequest, "The customer key is missing, is not the one that the object was stored with, or the object has none."},
	{safe.ErrWrongSize, s3err.IncompleteBody, ""},
	{safe.ErrTooLarge, s3err.EntityTooLarge, ""},
	{safe.ErrReadOnly, s3err.ServiceUnavailable, "The gateway is read-only until it reaches enough of its mirrors. See p2cstore status."},
	{safe.ErrIndexDown, s3err.ServiceUnavailable, "The gateway cannot use its database just now. Try again."},
	{backends.ErrFull, s3err.ServiceUnavailable, "The backends are full. Free some space or add a backend; see p2cstore status."},
	{replica.ErrLost, s3err.InternalError, "The object is damaged beyond what its policy tolerates. See p2cstore status."},
	{replica.ErrUnavailable, s3err.ServiceUnavailable, "Too few backends are reachable. See p2cstore status."},
}

// translate turns any error into what the client is told. It is the only place that does.
func translate(err error) (s3err.Code, string) {
	if detailed, ok := errors.AsType[*s3err.Error](err); ok {
		return detailed.Code, detailed.Message
	}
	if code, ok := errors.AsType[s3err.Code](err); ok {
		return code, code.Message()
	}
	for _, t := range translations {
		switch {
		case !errors.Is(err, t.cause):
		case t.message == "":
			return t.code, t.code.Message()
		default:
			return t.code, t.message
		}
	}
	return s3err.InternalError, s3err.InternalError.Message()
}

// logFailure logs the gateway's own faults as errors, and those of clients for debugging.
func (r *request) logFailure(err error) {
	code, _ := translate(err)
	level := slog.LevelDebug
	if code == s3err.InternalError && r.ctx.Err() == nil || code == s3err.ServiceUnavailable {
		level = slog.LevelError
	}
	r.logger.Log(r.ctx, level, "S3 request failed", "method", r.http.Method,
		"bucket", r.bucketName, "key", r.key, "code", code.Name(), "error", err)
}

type errorDocument struct {
	Code, Message   string
	BucketName, Key xmldoc.Text `xml:",omitempty"`
	Resource        xmldoc.Text `xml:",omitempty"`
	RequestID       string      `xml:"RequestId"`
}

func (r *request) fail(err error) {
	// A broken body also cancels the context, which would hide the cause.
	if cause := r.client.readErr; cause != nil && !errors.Is(cause, io.EOF) {
		err = cause
	}
	if marker, ok := errors.AsType[markerError](err); ok {
		r.set("X-Amz-Delete-Marker", "true")
		r.set("X-Amz-Version-Id", marker.version)
	}
	r.logFailure(err)
	code, message := translate(err)
	if r.http.ProtoMajor == 1 && (code == s3err.BadDigest || code == s3err.XAmzContentSHA256Mismatch) {
		r.set("Connection", "close") // if the length was wrong, the rest of the body would spoil the next request
	}
	if code == s3err.NotModified {
		r.client.WriteHeader(http.StatusNotModified)
		return
	}
	document, err := xmldoc.Encode("Error", errorDocument{
		Code: code.Name(), Message: message, RequestID: r.id,
		BucketName: printable(r.bucketName), Key: printable(r.key), Resource: printable(r.http.URL.EscapedPath()),
	})
	if err != nil {
		panic(http.ErrAbortHandler)
	}
	r.sendXML(code.Status(), document)
	r.client.refused = true
}

// printable leaves out a name that would keep a client's XML parser from reaching the error's code.
func printable(name string) xmldoc.Text {
	if len(name) > 4*maxKeyLength || !xmldoc.Plain(name) {
		return ""
	}
	return xmldoc.Text(name)
}
