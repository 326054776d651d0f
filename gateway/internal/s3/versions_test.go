package s3

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
)

const (
	day    = 24 * time.Hour
	bypass = "X-Amz-Bypass-Governance-Retention: true"
)

func TestVersions(t *testing.T) {
	g := start(t)
	g.ok("GET /bkt?versioning", "").lists("Status")
	g.ok("PUT /bkt/d/k", "null")
	g.setVersioning("Enabled")
	one, two := g.ok("PUT /bkt/d/k", "one").version(), g.ok("PUT /bkt/d/k", "two").version()
	marker := g.ok("DELETE /bkt/d/k", "").has("X-Amz-Delete-Marker: true").version()

	g.fails(s3err.NoSuchKey, "GET /bkt/d/k", "").has("X-Amz-Delete-Marker: true", "X-Amz-Version-Id: "+marker)
	g.fails(s3err.MethodNotAllowed, "HEAD /bkt/d/k?versionId="+marker, "")
	g.holds("/bkt/d/k?versionId="+one, "one").has("X-Amz-Version-Id: " + one)
	g.ok("GET /bkt?delimiter=/", "").lists("Prefix", "")
	g.ok("GET /bkt?versions&prefix=d/&delimiter=/", "").lists("VersionId", marker, two, one, "null").
		lists("IsLatest", "true", "false", "false", "false").lists("Prefix", "d/").lists("Size", "3", "3", "4")
	g.ok("GET /bkt?versions&max-keys=1&key-marker=d/k&version-id-marker="+two, "").lists("VersionId", one).lists("NextVersionIdMarker", one)
	g.fails(s3err.BucketNotEmpty, "DELETE /bkt", "")

	g.ok("DELETE /bkt/d/k?versionId="+marker, "").has("X-Amz-Delete-Marker: true")
	g.ok("DELETE /bkt/d/k?versionId="+two, "").has("X-Amz-Delete-Marker", "X-Amz-Version-Id: "+two)
	g.fails(s3err.NoSuchVersion, "GET /bkt/d/k?versionId="+two, "")
	g.holds("/bkt/d/k", "one")

	u := g.startUpload("/bkt/parts")
	u.put(1, "p")
	for _, write := range []response{u.complete().ok(), g.ok("PUT /bkt/copy", "", "X-Amz-Copy-Source: bkt/d/k?versionId=null").has("X-Amz-Copy-Source-Version-Id: null")} {
		if write.version() == "" {
			t.Fatalf("%s gave no version", write.line)
		}
	}
	g.setVersioning("Suspended")
	g.ok("PUT /bkt/d/k", "replaced").has("X-Amz-Version-Id")
	g.holds("/bkt/d/k?versionId=null", "replaced")
	g.ok("GET /bkt?versions&prefix=d", "").lists("VersionId", "null", one)
}

func retention(mode string, until time.Time) string {
	return "<Retention><Mode>" + mode + "</Mode><RetainUntilDate>" + xmldoc.Time(until) + "</RetainUntilDate></Retention>"
}

func lockRule(rule string) string {
	return "<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled>" + rule + "</ObjectLockConfiguration>"
}

func TestObjectLock(t *testing.T) {
	g := start(t)
	soon, later := time.Now().Add(2*day), time.Now().Add(9*day)
	g.fails(s3err.ObjectLockConfigurationNotFoundError, "GET /bkt?object-lock", "")
	g.fails(s3err.InvalidRequest, "PUT /bkt/k", "", legalHoldHeader+": ON")
	g.fails(s3err.InvalidBucketState, "PUT /bkt?object-lock", lockRule(""))
	g.setVersioning("Enabled")
	g.ok("PUT /bkt?object-lock", lockRule("<Rule><DefaultRetention><Mode>GOVERNANCE</Mode><Days>1</Days></DefaultRetention></Rule>"))
	g.ok("GET /bkt?object-lock", "").lists("Days", "1").lists("Years")
	g.fails(s3err.InvalidBucketState, "PUT /bkt?versioning", "<VersioningConfiguration><Status>Suspended</Status></VersioningConfiguration>")

	governed := "/bkt/k?versionId=" + g.ok("PUT /bkt/k", "x").version()
	g.ok("HEAD "+governed, "").has(lockModeHeader + ": GOVERNANCE")
	g.ok("PUT "+governed+"&retention", retention("GOVERNANCE", later))
	g.denied("PUT "+governed+"&retention", retention("GOVERNANCE", soon))
	g.ok("PUT "+governed+"&retention", retention("GOVERNANCE", soon), bypass)
	g.denied("DELETE "+governed, "")
	g.setPolicy(statement("Allow", "s3:DeleteObjectVersion", "/*", ""))
	g.account("ann").denied("DELETE "+governed, "", bypass)
	g.ok("PUT "+governed+"&legal-hold", "<LegalHold><Status>ON</Status></LegalHold>")
	g.denied("DELETE "+governed, "", bypass)
	g.ok("PUT "+governed+"&legal-hold", "<LegalHold><Status>OFF</Status></LegalHold>")
	g.ok("DELETE "+governed, "", bypass)

	version := g.ok("PUT /bkt/k", "x", lockModeHeader+": COMPLIANCE", lockUntilHeader+": "+xmldoc.Time(later)).version()
	g.denied("PUT /bkt/k?retention", retention("GOVERNANCE", later), bypass)
	g.denied("PUT /bkt/k?retention", "<Retention/>", bypass)
	g.ok("POST /bkt?delete", "<Delete><Object><Key>k</Key><VersionId>"+version+"</VersionId></Object></Delete>", bypass).lists("Code", "AccessDenied")
	g.ok("DELETE /bkt/k", "")
	g.ok("GET /bkt/k?retention&versionId="+version, "").lists("RetainUntilDate", xmldoc.Time(later))
}

func (g *gateway) setLifecycle(rule string) {
	g.ok("PUT /bkt?lifecycle", "<LifecycleConfiguration><Rule><ID>rule</ID><Status>Enabled</Status>"+rule+"</Rule></LifecycleConfiguration>")
}

func (g *gateway) passDays(days int) {
	g.t.Helper()
	must(g.t, g.handler.ApplyLifecycle(g.t.Context(), time.Now().Add(time.Duration(days)*day)))
}

func TestLifecycleExpiresObjectsAndUploads(t *testing.T) {
	g := start(t)
	g.setLifecycle(`<Filter><Prefix>tmp/</Prefix></Filter><Expiration><Days>2</Days></Expiration>
		<AbortIncompleteMultipartUpload><DaysAfterInitiation>5</DaysAfterInitiation></AbortIncompleteMultipartUpload>`)
	g.ok("PUT /bkt/kept", "").has("X-Amz-Expiration")
	if got := g.ok("PUT /bkt/tmp/k", "").header.Get("X-Amz-Expiration"); !strings.HasSuffix(got, `00:00:00 GMT", rule-id="rule"`) {
		t.Fatalf("x-amz-expiration is %q", got)
	}
	g.startUpload("/bkt/tmp/u")
	g.startUpload("/bkt/u")
	g.passDays(1)
	g.ok("GET /bkt", "").lists("Key", "kept", "tmp/k")
	g.passDays(3)
	g.ok("GET /bkt", "").lists("Key", "kept")
	g.ok("GET /bkt?uploads", "").lists("Key", "tmp/u", "u")
	g.passDays(6)
	g.ok("GET /bkt?uploads", "").lists("Key", "u")
}

func TestLifecycleWithVersions(t *testing.T) {
	g := start(t)
	g.setVersioning("Enabled")
	g.ok("PUT /bkt?object-lock", lockRule(""))
	held := g.ok("PUT /bkt/held", "", legalHoldHeader+": ON").version()
	var versions []string
	for range 3 {
		versions = append(versions, g.ok("PUT /bkt/k", "").version(), g.ok("DELETE /bkt/k", "").version())
	}
	current := g.ok("PUT /bkt/k", "").version()
	g.setLifecycle("<Filter/><NoncurrentVersionExpiration><NoncurrentDays>1</NoncurrentDays><NewerNoncurrentVersions>1</NewerNoncurrentVersions></NoncurrentVersionExpiration>")
	g.passDays(9)
	g.ok("GET /bkt?versions", "").lists("VersionId", held, current, versions[5], versions[4])

	g.setLifecycle("<Filter/><Expiration><Days>1</Days></Expiration><NoncurrentVersionExpiration><NoncurrentDays>1</NoncurrentDays></NoncurrentVersionExpiration>")
	for range 3 { // a marker, then the versions under it, then the marker
		g.passDays(9)
	}
	g.ok("GET /bkt?versions", "").lists("Key", "held", "held")
	g.holds("/bkt/held?versionId="+held, "")
}

func TestLifecycleSeesAcrossPages(t *testing.T) {
	large(t)
	g := start(t)
	g.setVersioning("Enabled")
	var list strings.Builder
	for i := range maxPage - 1 {
		fmt.Fprintf(&list, "<Object><Key>a%04d</Key></Object>", i)
	}
	g.ok("POST /bkt?delete", "<Delete>"+list.String()+"</Delete>")
	g.ok("PUT /bkt/b", "") // its marker ends the first page, and its version starts the second
	g.ok("DELETE /bkt/b", "")
	g.ok("DELETE /bkt/c", "")
	g.setLifecycle("<Filter/><Expiration><ExpiredObjectDeleteMarker>true</ExpiredObjectDeleteMarker></Expiration>")
	g.passDays(1)
	g.ok("GET /bkt?versions", "").lists("Key", "b", "b")
}

func TestEverythingIsBackAfterRecovery(t *testing.T) {
	g := start(t)
	ann, reader, gone := g.account("ann"), g.withKey(keys.Key{Name: "reader", ReadOnly: true}), g.account("gone")
	must(t, g.ring.Remove(t.Context(), "gone"))
	g.setVersioning("Enabled")
	g.ok("PUT /bkt?object-lock", lockRule(""))
	g.setPolicy(statement("Allow", "s3:GetObject", "/public", ""))
	g.setLifecycle("<Filter/><Expiration><Days>30</Days></Expiration>")
	g.ok("PUT /bkt?cors", corsRule)
	data := content(1, 100_000)
	old := "/bkt/k?versionId=" + g.ok("PUT /bkt/k", data, "X-Amz-Meta-M: v", "X-Amz-Grant-Read: id=ann").version()
	g.ok("PUT /bkt/k?retention", retention("COMPLIANCE", time.Now().Add(day)))
	g.ok("PUT /bkt/k?tagging", tagging("t", "v"))
	g.ok("DELETE /bkt/k", "")
	g.ok("PUT /bkt/public", "p")
	ann.ok("PUT /anns", "")
	u := g.startUpload("/bkt/parts")
	u.put(1, data)
	before := map[string]string{}
	for _, target := range []string{"/", "/bkt?versions", "/bkt?policy", "/bkt?lifecycle", "/bkt?cors", "/bkt?object-lock", old + "&tagging", old + "&retention", old + "&acl", u.target} {
		before[target] = g.ok("GET "+target, "").body
	}
	g.stop()

	g = startWith(t, setup{recoverOf: g})
	ann.server, reader.server, gone.server, u.server = g.server, g.server, g.server, g.server
	for target, want := range before {
		g.holds(target, want)
	}
	ann.holds(old, data).has("X-Amz-Meta-M: v")
	ann.ok("GET /", "").lists("Name", "anns")
	g.anonymous().holds("/bkt/public", "p")
	g.denied("DELETE "+old, "", bypass)
	reader.denied("PUT /bkt/k", "")
	gone.fails(s3err.InvalidAccessKeyID, "GET /", "")
	u.complete().ok()
	reader.holds("/bkt/parts", data)
}
