package driver

import (
	"io"
	"testing"
	"testing/iotest"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/backendtest"
)

func TestLoan(t *testing.T) {
	loan := Lend(backends.Blob{nil, []byte("ab"), {}, []byte("c"), []byte("defg"), nil})
	backendtest.Must(t, iotest.TestReader(loan.Reader(), []byte("abcdefg")))
	reader := loan.Reader()
	loan.End()
	_, err := io.ReadAll(reader)
	backendtest.WantError(t, "a read after the end of the loan", err, errTakenBack)
}

func TestParseBucketURL(t *testing.T) {
	for raw, want := range map[string]string{"s3://b": "", "s3://b/": "", "S3://b/p": "p/", "s3://b//p/q/": "p/q/", "s3://b/a%20b": "a b/"} {
		if bucket, prefix, err := ParseBucketURL(" "+raw+"\r", "s3"); err != nil || bucket != "b" || prefix != want {
			t.Errorf("%q: got %q, %q, %v; want the prefix %q", raw, bucket, prefix, err, want)
		}
	}
	for _, raw := range []string{"", "s3://", "s3:b", "gs://b", "s3://k:secret@b", "s3://k:secret/x@b", "s3://b:9000/p", "s3://b/../p", "s3://b?k=secret", "s3://b/%secret"} {
		_, _, err := ParseBucketURL(raw, "s3")
		backendtest.WantMessage(t, err, "url", "secret")
	}
}
