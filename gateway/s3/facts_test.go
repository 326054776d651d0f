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
