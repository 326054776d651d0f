package s3

import (
	"testing"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

func TestARepeatedHeaderIsOneValue(t *testing.T) {
	g := start(t)
	g.setPolicy(statement("Deny", "s3:PutObject", "/*", `"StringEquals":{"s3:x-amz-acl":"public-read"}`))
	r := g.request("PUT /bkt/k", "x")
	r.Header["X-Amz-Acl"] = []string{"public-read", "private"}
	g.sign(r)
	g.send(r).fails(s3err.InvalidArgument)

	g.fill("a", "a,b")
	r = g.request("PUT /bkt/k", "", copySourceHeader+": bkt/a,b")
	r.Header[copySourceHeader] = []string{"bkt/a", "b"} // which has the same signature
	g.send(r).ok()
	g.holds("/bkt/k", "a,b")
}

func TestAPolicySeesOnlyWhatTakesEffect(t *testing.T) {
	g := start(t)
	g.fill("k", "copies/k")
	g.setPolicy(
		statement("Deny", "s3:PutObject", "/k*", `"Null":{"s3:if-none-match":true}`),
		statement("Deny", "s3:DeleteObject", "/*", `"Null":{"s3:if-match":true}`),
		statement("Deny", "s3:PutObject", "/copies/*", `"StringNotLike":{"s3:x-amz-copy-source":"bkt/k"}`),
	)
	g.denied("PUT /bkt/k", "new", `If-None-Match: "other"`)
	g.fails(s3err.PreconditionFailed, "PUT /bkt/k", "new", "If-None-Match: *")
	g.ok("PUT /bkt/k2", "new", "If-None-Match: *")

	g.postForm(`{"key":"copies/k"},{"x-amz-copy-source":"bkt/k"}`, "x", "key: copies/k", "x-amz-copy-source: bkt/k").fails(s3err.AccessDenied)
	g.ok("PUT /bkt/copies/k", "", copySourceHeader+": bkt/k")

	g.ok("POST /bkt?delete", "<Delete><Object><Key>k</Key></Object></Delete>", `If-Match: "other"`).lists("Code", "AccessDenied")
	g.holds("/bkt/k", "k")
	g.ok("POST /bkt?delete", "<Delete><Object><Key>k</Key><ETag>"+etagOf("k")+"</ETag></Object></Delete>").lists("Code")
	g.fails(s3err.NoSuchKey, "GET /bkt/k", "")
}

func TestADenialByTagKeepsTheObject(t *testing.T) {
	g := start(t)
	g.ok("PUT /bkt/k", "kept", "X-Amz-Tagging: keep=yes")
	const kept = `"StringEquals":{"s3:ExistingObjectTag/keep":"yes"}`
	g.setPolicy(statement("Deny", "s3:DeleteObject*", "/*", kept), statement("Deny", "s3:PutObject", "/*", kept))
	g.denied("DELETE /bkt/k", "")
	g.denied("DELETE /bkt/k?versionId=null", "")
	g.ok("POST /bkt?delete", "<Delete><Object><Key>k</Key></Object></Delete>").lists("Code", "AccessDenied")
	g.denied("PUT /bkt/k", "new")
	u := g.startUpload("/bkt/k")
	u.put(1, "new")
	u.complete().fails(s3err.AccessDenied)
	g.holds("/bkt/k", "kept")

	g.ok("PUT /bkt/k?tagging", tagging("keep", "no"))
	u.complete().ok()
	g.ok("DELETE /bkt/k", "")
}

func TestAConditionTellsAWriterNothingOfTheContent(t *testing.T) {
	g := start(t)
	ann := g.account("ann")
	g.ok("PUT /bkt/k", "1234")
	writes := []string{statement("Allow", "s3:PutObject", "/*", ""), statement("Allow", "s3:DeleteObject", "/*", "")}
	g.setPolicy(writes...)
	for _, guess := range []string{"1233", "1234"} {
		ann.denied("PUT /bkt/k", "", "If-Match: "+etagOf(guess))
		ann.denied("PUT /bkt/k", "", "If-None-Match: "+etagOf(guess))
		ann.denied("DELETE /bkt/k", "", "If-Match: "+etagOf(guess))
	}
	ann.denied("DELETE /bkt/k", "", "X-Amz-If-Match-Size: 4")
	ann.fails(s3err.PreconditionFailed, "PUT /bkt/k", "", "If-None-Match: *")
	g.setPolicy(append(writes, statement("Allow", "s3:GetObject", "/*", ""))...)
	ann.ok("PUT /bkt/k", "anns", "If-Match: "+etagOf("1234"))
	g.ok("DELETE /bkt/k", "", "If-Match: "+etagOf("anns")) // root cannot read it, but lists its ETag
}

func TestAnUploadIsJudgedByItsStartToTheEnd(t *testing.T) {
	g := start(t)
	g.setVersioning("Enabled")
	g.ok("PUT /bkt?object-lock", lockRule(""))
	var statements []string
	for _, key := range []string{"x-amz-acl", "x-amz-server-side-encryption", "x-amz-website-redirect-location", "RequestObjectTag/t", "object-lock-mode", "object-lock-legal-hold"} {
		statements = append(statements, statement("Deny", "s3:PutObject", "/*", `"Null":{"s3:`+key+`":true}`))
	}
	g.setPolicy(statements...)
	u := g.startUpload("/bkt/k", "X-Amz-Acl: private", encryptionHeader+": AES256", redirectHeader+": /r", "X-Amz-Tagging: t=v",
		lockModeHeader+": GOVERNANCE", lockUntilHeader+": 2200-01-01T00:00:00Z", legalHoldHeader+": OFF")
	u.put(1, "x")
	same(t, u.complete().ok().version(), u.complete().ok().version())
	g.holds("/bkt/k", "x").has("X-Amz-Acl", legalHoldHeader)
	g.account("ann").denied("POST "+u.target, u.list(1))
}
