package s3

import (
	"testing"

	"github.com/p2cstore/p2cstore/gateway/s3/internal/s3err"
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
