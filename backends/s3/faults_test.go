package s3_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/s3"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/internal/testserver"
)

const secret = "very-secret"

func openAt(t *testing.T, endpoint string) backends.Backend {
	return open(t, s3.Options{URL: "s3://bucket/p", Endpoint: endpoint, AccessKey: "key", SecretKey: secret})
}

func TestMisbehavingServers(t *testing.T) { backendtest.RunHTTP(t, secret, openAt) }

func TestMissingBucketIsNoMissingBlob(t *testing.T) {
	options := optionsFor(testserver.S3(t))
	options.URL = "s3://absent/p"
	backendtest.WantRefused(t, open(t, options), `no bucket "absent"`, options.SecretKey)
	backendtest.WantRefused(t, openAt(t, backendtest.Serve(t, http.NotFound)), "no bucket", secret)
}

func TestWrongRegionNamesTheRightOne(t *testing.T) {
	moved := backendtest.Answer(http.StatusMovedPermanently, "", "X-Amz-Bucket-Region", "eu-west-3")
	backendtest.WantRefused(t, openAt(t, backendtest.Serve(t, moved)), `region = "eu-west-3"`, secret)
}

func TestIncompleteListingsFail(t *testing.T) {
	const entry = "<Contents><Key>p/a</Key><Size>1</Size></Contents>"
	for what, page := range map[string]string{
		"no token":   "<IsTruncated>true</IsTruncated>" + entry + "</ListBucketResult>",
		"same token": "<IsTruncated>true</IsTruncated><NextContinuationToken>t</NextContinuationToken></ListBucketResult>",
		"cut":        "<IsTruncated>false</IsTruncated>" + entry,
		"cut midway": "<IsTruncated>false</IsTruncated>" + entry + "<Contents><Key>p/",
	} {
		b := openAt(t, backendtest.Serve(t, backendtest.Answer(http.StatusOK, "<ListBucketResult>"+page)))
		backendtest.WantNoVerdict(t, what, b.List(t.Context(), "", backendtest.Ignore))
	}
}

func TestPutSendsOnlyWhatEveryServiceTakes(t *testing.T) {
	backendtest.Put(t, openAt(t, backendtest.Serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/bucket/p/blob" || r.ContentLength != 3 || r.Header.Get("Content-Md5") != "kAFQmDzST7DWlj99KOF/cg==" {
			t.Errorf("PUT %s with %v", r.URL, r.Header)
		}
		for name := range r.Header {
			if strings.Contains(name, "Checksum") || name == "X-Amz-Trailer" {
				t.Errorf("sent %s", name)
			}
		}
		w.Header().Set("ETag", `"x"`)
	})), "blob", []byte("abc"))
}

func TestPrefixesKeepApart(t *testing.T) {
	options := optionsFor(testserver.S3(t))
	listed := map[string]backends.Backend{}
	for _, prefix := range []string{"p", "p2", "P q"} {
		options.URL = "s3://bucket/" + prefix
		listed[prefix] = open(t, options)
		backendtest.Put(t, listed[prefix], "blob", []byte(prefix))
	}
	for prefix, b := range listed {
		backendtest.WantListing(t, b, "", map[string]int64{"blob": int64(len(prefix))})
	}
}

func TestBadOptions(t *testing.T) {
	for want, options := range map[string]s3.Options{
		"s3://bucket/prefix": {URL: "bucket"},
		"endpoint":           {URL: "s3://b", Endpoint: "key:" + secret + "@host", AccessKey: "k", SecretKey: secret},
		"access_key":         {URL: "s3://b", SecretKey: secret},
	} {
		_, err := s3.New(options)
		backendtest.WantMessage(t, err, want, secret)
	}
}
