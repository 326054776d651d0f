package s3

import (
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

func TestBuckets(t *testing.T) {
	g := start(t)
	for _, name := range []string{"ab", "Upper", "under_score", "-dash", "dash-", "a..b", "a-.b", "10.0.0.1", strings.Repeat("a", 64)} {
		g.fails(s3err.InvalidBucketName, "PUT /"+name, "")
	}
	g.ok("PUT /a.b-c", "<CreateBucketConfiguration><LocationConstraint>eu-west-1</LocationConstraint></CreateBucketConfiguration>")
	g.ok("GET /a.b-c?location", "").lists("LocationConstraint", "eu-west-1")
	g.ok("HEAD /bkt", "").has("X-Amz-Bucket-Region: us-east-1")
	g.account("ann").ok("PUT /anns", "")
	token := g.ok("GET /?max-buckets=1", "").lists("Name", "a.b-c").first("ContinuationToken")
	g.ok("GET /?max-buckets=1&continuation-token="+token, "").lists("Name", "bkt").lists("ContinuationToken")

	g.ok("PUT /bkt/k", "x")
	g.ok("PUT /bkt", "")
	g.fails(s3err.BucketAlreadyOwnedByYou, "PUT /bkt", "", "X-Amz-Bucket-Object-Lock-Enabled: true")
	g.fails(s3err.BucketNotEmpty, "DELETE /bkt", "")
	g.setPolicy(statement("Allow", "s3:ListBucket", "", ""))
	g.anonymous().ok("GET /bkt", "")
	g.ok("DELETE /bkt/k", "")
	g.ok("DELETE /bkt", "")
	g.fails(s3err.NoSuchBucket, "HEAD /bkt", "")
	g.ok("PUT /bkt", "")
	g.anonymous().denied("GET /bkt", "")
}

func TestBucketDocuments(t *testing.T) {
	g := start(t)
	for subresource, c := range map[string]struct {
		missing              s3err.Code
		text, element, value string
	}{
		"cors":              {s3err.NoSuchCORSConfiguration, corsRule, "ExposeHeader", "ETag"},
		"tagging":           {s3err.NoSuchTagSet, tagging("a", "&lt;"), "Value", "<"},
		"ownershipControls": {s3err.OwnershipControlsNotFoundError, ownership("ObjectWriter"), "ObjectOwnership", "ObjectWriter"},
		"lifecycle": {
			s3err.NoSuchLifecycleConfiguration,
			"<LifecycleConfiguration><Rule><Status>Enabled</Status><Prefix/><Expiration><Days>3</Days></Expiration></Rule></LifecycleConfiguration>", "Days", "3",
		},
		"publicAccessBlock": {s3err.NoSuchPublicAccessBlockConfiguration, "<PublicAccessBlockConfiguration/>", "BlockPublicAcls", "false"},
	} {
		g.ok("PUT /bkt?"+subresource, c.text)
		g.fails(s3err.MalformedXML, "PUT /bkt?"+subresource, c.text[:len(c.text)-3])
		g.ok("GET /bkt?"+subresource, "").lists(c.element, c.value)
		g.ok("DELETE /bkt?"+subresource, "")
		g.fails(c.missing, "GET /bkt?"+subresource, "")
	}
}
