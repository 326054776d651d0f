package s3

import (
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

// everyOperation returns a well-formed request for each row of the routing table that names bkt.
func everyOperation(g *gateway) map[string]string {
	g.ok("PUT /bkt/k", "x")
	id := g.startUpload("/bkt/k").id
	bodies := map[string]string{
		"tagging": tagging("a", "b"), "retention": "<Retention/>", "legal-hold": "<LegalHold><Status>ON</Status></LegalHold>",
	}
	requests := map[string]string{}
	for r := range g.handler.routes {
		if r.level == atService || r.level == atBucket && r.method == "POST" { // forms and bulk deletes have tests of their own
			continue
		}
		line := r.method + map[level]string{atBucket: " /bkt?", atObject: " /bkt/k?"}[r.level] + r.subresource
		if r.subresource == "uploadId" {
			line += "=" + id
		}
		requests[line] = ""
		if r.method == "PUT" {
			requests[line] = bodies[r.subresource]
		}
	}
	return requests
}

func TestEverythingIsPrivateByDefault(t *testing.T) {
	g := start(t)
	ann, elsewhere := g.account("ann"), g.withKey(keys.Key{Name: "elsewhere", Safe: "other"})
	reader, narrow := g.withKey(keys.Key{Name: "reader", ReadOnly: true}), g.withKey(keys.Key{Name: "narrow", Safe: "bkt", Prefix: "d/"})
	probes := regexp.MustCompile(`^(HEAD /bkt\?|GET /bkt\?(location|versioning|object-lock))$`)
	for line, body := range everyOperation(g) {
		g.anonymous().denied(line, body)
		elsewhere.denied(line, body)
		if line == "PUT /bkt?" {
			ann.fails(s3err.BucketAlreadyExists, line, body)
		} else {
			ann.denied(line, body)
		}
		if !strings.HasPrefix(line, "GET") && !strings.HasPrefix(line, "HEAD") {
			reader.denied(line, body)
		}
		if !probes.MatchString(line) {
			narrow.denied(line, body)
		}
	}
	g.anonymous().denied("GET /", "")
	ann.denied("GET /bkt/missing", "")
	g.denied("GET /bkt/k", "", "X-Amz-Expected-Bucket-Owner: ann")
	reader.holds("/bkt/k", "x")
}

func TestAKeyLimitedToAPrefix(t *testing.T) {
	g := start(t)
	g.ok("PUT /other", "")
	g.fill("secret", "d/k")
	narrow := g.withKey(keys.Key{Name: "narrow", Safe: "bkt", Prefix: "d/"})
	narrow.ok("GET /", "").lists("Name", "bkt")
	narrow.ok("HEAD /bkt", "")
	narrow.ok("GET /bkt?prefix=d/", "").lists("Key", "d/k")
	narrow.denied("GET /bkt?prefix=d", "")
	narrow.denied("GET /bkt?policy&prefix=d/", "")
	narrow.fails(s3err.NoSuchKey, "GET /bkt/d/missing", "")
	narrow.denied("GET /bkt/missing", "")
	for _, name := range []string{"other", "missing"} {
		narrow.denied("GET /"+name+"/k", "")
		narrow.denied("PUT /bkt/d/copy", "", "X-Amz-Copy-Source: "+name+"/k")
	}
	narrow.ok("PUT /bkt/d/copy", "", "X-Amz-Copy-Source: bkt/d/k")
	narrow.denied("PUT /bkt/d/copy", "", "X-Amz-Copy-Source: bkt/secret")
	narrow.denied("PUT "+narrow.startUpload("/bkt/d/u").target+"&partNumber=1", "", "X-Amz-Copy-Source: bkt/secret")
	narrow.postForm(`{"key":"secret"}`, "x", "key: secret").fails(s3err.AccessDenied)
	narrow.ok("POST /bkt?delete", "<Delete><Object><Key>d/k</Key></Object><Object><Key>secret</Key></Object></Delete>").lists("Code", "AccessDenied")
	g.ok("GET /bkt", "").lists("Key", "d/copy", "secret")

	must(t, g.ring.Remove(t.Context(), "narrow"))
	narrow.fails(s3err.InvalidAccessKeyID, "HEAD /bkt", "")
}

func TestBucketPolicy(t *testing.T) {
	g := start(t)
	ann, stranger := g.account("ann"), g.anonymous()
	g.setVersioning("Enabled")
	old := g.ok("PUT /bkt/public/k", "old").version()
	g.fill("public/k", "public/secret", "tagged")
	g.setPolicy(
		statement("Allow", "s3:GetObject", "/public/*", `"IpAddress":{"aws:SourceIp":"127.0.0.0/8"}`),
		statement("Deny", "s3:GetObject", "/public/secret", ""),
		statement("Allow", "s3:GetObject", "/tagged", `"StringEquals":{"s3:ExistingObjectTag/open":"yes"}`),
		statement("Allow", "s3:ListBucket", "", `"StringLike":{"s3:prefix":"public/*"}`),
		statement("Allow", "s3:*", "/home/${aws:username}/*", ""),
	)
	stranger.holds("/bkt/public/k", "public/k")
	stranger.denied("GET /bkt/public/k?versionId="+old, "")
	stranger.fails(s3err.NoSuchKey, "GET /bkt/public/none", "")
	stranger.fails(s3err.InvalidRequest, "GET /bkt/public/k?response-content-type=text/html", "")
	stranger.denied("GET /bkt", "")
	g.denied("GET /bkt/public/secret", "")
	ann.denied("GET /bkt/tagged", "")
	g.ok("PUT /bkt/tagged?tagging", tagging("open", "yes"))
	ann.holds("/bkt/tagged", "tagged").has("X-Amz-Tagging-Count")
	ann.ok("PUT /bkt/home/ann/k", "", "X-Amz-Copy-Source: bkt/public/k")
	ann.denied("PUT /bkt/home/ann/k", "", "X-Amz-Copy-Source: bkt/public/k?versionId="+old)
	ann.denied("PUT /bkt/home/bob/k", "")
	g.ok("GET /bkt?policyStatus", "").lists("IsPublic", "true")

	g.fails(s3err.MalformedPolicy, "PUT /bkt?policy", `{"Statement":`+statement("Allow", "s3:*", "/*", `"StringEquals":{"aws:SourceVpce":"x"}`)+`}`)
	g.ok("PUT /bkt?policy", "\uFEFF{\"Statement\":\r\n"+statement("Deny", "s3:*", "*", "")+"}\r\n")
	g.denied("GET /bkt", "")
	g.ok("DELETE /bkt?policy", "")
	stranger.denied("GET /bkt/public/k", "")
}

func TestAPolicyJudgesEveryWayOfWriting(t *testing.T) {
	g := start(t)
	g.ok("PUT /bkt/source", "x", "X-Amz-Tagging: kind=bad")
	g.setPolicy(
		statement("Deny", "s3:PutObject", "/*", `"Null":{"s3:x-amz-server-side-encryption":true}`),
		statement("Deny", "s3:PutObject", "/*", `"StringEquals":{"s3:RequestObjectTag/kind":"bad"}`),
		statement("Deny", "s3:PutObjectAcl", "/*", ""),
	)
	const encrypted = encryptionHeader + ": AES256"
	g.denied("PUT /bkt/k", "")
	g.denied("POST /bkt/k?uploads", "")
	g.postForm(`{"key":"k"}`, "x", "key: k").fails(s3err.AccessDenied)
	g.denied("PUT /bkt/k", "", encrypted, "X-Amz-Copy-Source: bkt/source", "X-Amz-Tagging: kind=good")
	g.denied("PUT /bkt/k", "", encrypted, "X-Amz-Acl: public-read")
	u := g.startUpload("/bkt/k", encrypted)
	u.put(1, "x")
	u.complete().ok()
}

func ownership(setting string) string {
	return "<OwnershipControls><Rule><ObjectOwnership>" + setting + "</ObjectOwnership></Rule></OwnershipControls>"
}

func TestACLsAndOwnership(t *testing.T) {
	g := start(t)
	ann, stranger := g.account("ann"), g.anonymous()
	g.ok("PUT /bkt?acl", "", "X-Amz-Grant-Write: id=ann")
	ann.ok("PUT /bkt/anns", "a")
	ann.denied("GET /bkt", "")
	g.denied("GET /bkt/anns", "")
	ann.ok("PUT /bkt/anns?acl", "", "X-Amz-Acl: public-read")
	stranger.holds("/bkt/anns", "a")
	ann.ok("PUT /bkt/again", "")
	ann.ok("PUT /bkt/again?acl", ann.ok("GET /bkt/anns?acl", "").lists("Permission", "READ", "FULL_CONTROL").body)
	stranger.holds("/bkt/again", "")
	ann.ok("PUT /bkt/again", "")
	stranger.denied("GET /bkt/again", "")

	g.ok("PUT /bkt?ownershipControls", ownership("BucketOwnerPreferred"))
	ann.ok("PUT /bkt/given", "g", "X-Amz-Acl: bucket-owner-full-control")
	ann.denied("GET /bkt/given", "")

	g.fails(s3err.InvalidBucketACLWithObjectOwnership, "PUT /bkt?ownershipControls", ownership("BucketOwnerEnforced"))
	g.ok("PUT /bkt?acl", "", "X-Amz-Acl: private")
	g.ok("PUT /bkt?ownershipControls", ownership("BucketOwnerEnforced"))
	g.holds("/bkt/anns", "a")
	stranger.denied("GET /bkt/anns", "")
	g.fails(s3err.AccessControlListNotSupported, "PUT /bkt/k", "", "X-Amz-Acl: public-read")
	g.fails(s3err.AccessControlListNotSupported, "PUT /bkt?acl", "", "X-Amz-Acl: public-read")
}

func TestPublicAccessBlock(t *testing.T) {
	g := start(t)
	stranger := g.anonymous()
	block := func(name string) {
		g.ok("PUT /bkt?publicAccessBlock", "<PublicAccessBlockConfiguration><"+name+">true</"+name+"></PublicAccessBlockConfiguration>")
	}
	g.ok("PUT /bkt/by-acl", "", "X-Amz-Acl: public-read")
	g.ok("PUT /bkt/by-policy", "")
	g.setPolicy(statement("Allow", "s3:GetObject", "/by-policy", ""))

	block("BlockPublicAcls")
	g.denied("PUT /bkt/k", "", "X-Amz-Acl: authenticated-read")
	g.denied("PUT /bkt?acl", "", "X-Amz-Acl: public-read")
	block("BlockPublicPolicy")
	g.denied("PUT /bkt?policy", g.ok("GET /bkt?policy", "").body)
	block("IgnorePublicAcls")
	stranger.denied("GET /bkt/by-acl", "")
	stranger.holds("/bkt/by-policy", "")
	block("RestrictPublicBuckets")
	stranger.holds("/bkt/by-acl", "")
	stranger.denied("GET /bkt/by-policy", "")
}

func TestAKeyThatIsRevokedDuringItsRequestChangesNothing(t *testing.T) {
	g := start(t)
	g.ok("PUT /bkt/k", "kept")
	for line, body := range map[string]string{
		"PUT /bkt/k":       "late",
		"POST /bkt?delete": "<Delete><Object><Key>k</Key></Object></Delete>",
	} {
		w := g.dial()
		w.head(g.withKey(keys.Key{Name: "brief"}).request(line, body), fmt.Sprintf("Content-Length: %d\r\nExpect: 100-continue\r\n", len(body)))
		same(t, w.answer().status, http.StatusContinue)
		must(t, g.ring.Remove(t.Context(), "brief"))
		fmt.Fprint(w, body)
		w.answer().fails(s3err.InvalidAccessKeyID)
	}
	g.holds("/bkt/k", "kept")
}

func TestOnlyItsStarterAndTheBucketsOwnerFillAnUpload(t *testing.T) {
	g := start(t)
	ann, bob := g.account("ann"), g.account("bob")
	g.ok("PUT /bkt?acl", "", "X-Amz-Acl: public-read-write")
	u := bob.startUpload("/bkt/k")
	u.put(1, "bob's")
	for _, other := range []caller{ann, g.anonymous()} {
		other.denied("PUT "+u.target+"&partNumber=1", "x")
		other.denied("POST "+u.target, u.list(1))
	}
	g.ok("PUT "+u.target+"&partNumber=2", "x")
	u.complete().ok()
	bob.holds("/bkt/k", "bob's")

	bob.ok("PUT /bkt/copy", "", "X-Amz-Copy-Source: bkt/k")
	ann.fails(s3err.NoSuchUpload, "POST /bkt/copy?uploadId=", u.list(1))
}
