package s3

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/local"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/internal/storetest"
	"github.com/p2cstore/p2cstore/safe"
)

func TestASkippedElementNeverWidensADocument(t *testing.T) {
	g := start(t)
	g.setVersioning("Enabled")
	g.ok("PUT /bkt?object-lock", lockRule(""))
	g.ok("PUT /bkt/k", "kept")
	const inADay = "<Expiration><Days>1</Days></Expiration>"
	for _, rule := range []string{
		"<Expiration><Days>1</Days><Prefix>tmp/</Prefix></Expiration>",
		"<Filter><Prefix><Value>tmp/</Value></Prefix></Filter>" + inADay,
		"<Filter><Prefix>tmp/</Prefix><Prefix/></Filter>" + inADay,
		"<Prefix>tmp/</Prefix><Expiration><Days>900</Days></Expiration>" + inADay,
	} {
		g.fails(s3err.MalformedXML, "PUT /bkt?lifecycle", "<LifecycleConfiguration><Rule><Status>Enabled</Status>"+rule+"</Rule></LifecycleConfiguration>")
	}
	for _, object := range []string{"<Key>k</Key><VersionID>null</VersionID>", "<Key>k</Key><Etag>x</Etag>", "<Key>other</Key><Key>k</Key>", "<Key>k<b>old</b></Key>"} {
		g.fails(s3err.MalformedXML, "POST /bkt?delete", "<Delete><Object>"+object+"</Object></Delete>")
	}
	g.fails(s3err.MalformedXML, "PUT /bkt?object-lock", lockRule("<DefaultRetention><Mode>GOVERNANCE</Mode><Days>1</Days></DefaultRetention>"))
	g.fails(s3err.MalformedXML, "PUT /bkt/k?retention", "<Retention><mode>GOVERNANCE</mode></Retention>", bypass)
	g.fails(s3err.MalformedXML, "PUT /bkt?publicAccessBlock", "<PublicAccessBlockConfiguration><BlockPublicACLs>true</BlockPublicACLs></PublicAccessBlockConfiguration>")
	g.holds("/bkt/k", "kept")
}

func TestAnIgnoredInstructionNeverBecomesAPlainWrite(t *testing.T) {
	g := start(t)
	g.ok("PUT /bkt/k", "kept")
	const untouched = "If-Unmodified-Since: Sat, 01 Jan 2000 00:00:00 GMT"
	g.fails(s3err.NotImplemented, "PUT /bkt/k", "x", untouched)
	g.fails(s3err.NotImplemented, "PUT /bkt/k", "x", "Content-Range: bytes 1-1/4")
	g.fails(s3err.NotImplemented, "PUT /bkt/k?x-amz-copy-source=bkt/other", "")
	g.fails(s3err.NotImplemented, "DELETE /bkt/k", "", untouched)
	g.fails(s3err.NotImplemented, "DELETE /bkt/k", "", "If-None-Match: "+etagOf("kept"))
	g.ok("POST /bkt?delete", "<Delete><Object><Key>k</Key><VersionId/></Object></Delete>").lists("Code", "InvalidArgument")
	g.ok("POST /bkt?delete", "<Delete><Object><Key>k</Key><ETag/></Object></Delete>").lists("Code", "InvalidArgument")
	g.fails(s3err.InvalidArgument, "DELETE /bkt/k", "", "If-Match: ")
	g.fails(s3err.InvalidArgument, "PUT /bkt/k", "x", "If-None-Match: ")
	g.holds("/bkt/k", "kept")
}

func TestLifecycleKeepsItsCountWhenTheNullVersionMoves(t *testing.T) {
	g := start(t)
	g.ok("PUT /bkt/k", "null")
	g.setVersioning("Enabled")
	one, two := g.ok("PUT /bkt/k", "one").version(), g.ok("PUT /bkt/k", "two").version()
	g.setVersioning("Suspended")
	g.fill("l")
	g.setLifecycle("<Filter/><NoncurrentVersionExpiration><NoncurrentDays>1</NoncurrentDays><NewerNoncurrentVersions>2</NewerNoncurrentVersions></NoncurrentVersionExpiration>")
	s, err := g.store.Safe("bkt")
	must(t, err)
	pass := &lifecyclePass{handler: g.handler, safe: s, now: time.Now().Add(9 * day)}
	must(t, eachPage(t.Context(), pass, func(ctx context.Context, options safe.ListOptions) (safe.Page[safe.Object], error) {
		if options.Limit = 3; options.AfterID == safe.NullVersion {
			g.ok("PUT /bkt/k", "replaced")
		}
		return s.ListVersions(ctx, options)
	}, pass.expireVersions))
	g.ok("GET /bkt?versions&prefix=k", "").lists("VersionId", "null", two, one)
}

func TestADenialByTagKeepsTheNullVersionOfASuspendedBucket(t *testing.T) {
	g := start(t)
	g.ok("PUT /bkt/k", "kept", "X-Amz-Tagging: keep=yes")
	g.setVersioning("Enabled")
	g.ok("PUT /bkt/k", "later")
	g.setVersioning("Suspended")
	const kept = `"StringEquals":{"s3:ExistingObjectTag/keep":"yes"}`
	g.setPolicy(statement("Deny", "s3:DeleteObject*", "/*", kept), statement("Deny", "s3:PutObject", "/*", kept))
	g.denied("DELETE /bkt/k", "")
	g.denied("PUT /bkt/k", "new")
	g.holds("/bkt/k?versionId=null", "kept")
}

func TestARuleExpiresNoVersionBelowAnotherMembers(t *testing.T) {
	folder := t.TempDir()
	g := startWith(t, setup{driver: backends.Harden(local.New(folder), backends.Limits{}), location: folder})
	g.ok("PUT /bkt/k", "kept")
	g.setLifecycle("<Filter><Tag><Key>tmp</Key><Value>1</Value></Tag></Filter><Expiration><Days>1</Days></Expiration>")
	ours, err := g.store.Safe("bkt")
	must(t, err)
	tagged := safe.PutOptions{Attributes: safe.Attributes{Tags: map[string]string{"tmp": "1"}}}
	_, err = storetest.Member(t, ours, safe.RoleAdd).Put(t.Context(), "k", strings.NewReader(""), tagged)
	must(t, err)
	_, err = ours.Sync(t.Context(), safe.SyncOptions{})
	must(t, err)
	must(t, g.handler.ApplyLifecycle(t.Context(), time.Now().AddDate(0, 0, 9)))
	g.holds("/bkt/k", "kept")
}
