package s3

import (
	"mime/multipart"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7/pkg/signer"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
)

const corsRule = `<CORSConfiguration><CORSRule><AllowedOrigin>https://*.example</AllowedOrigin><AllowedMethod>PUT</AllowedMethod>
	<AllowedHeader>*</AllowedHeader><ExposeHeader>ETag</ExposeHeader><MaxAgeSeconds>60</MaxAgeSeconds></CORSRule></CORSConfiguration>`

func TestACrossOriginPartUpload(t *testing.T) {
	g := start(t)
	const origin, allowed, method = "Origin: https://app.example", "Access-Control-Allow-Origin: https://app.example", "Access-Control-Request-Method: PUT"
	part, browser := g.startUpload("/bkt/k").target+"&partNumber=1", g.anonymous()
	browser.fails(s3err.AccessForbidden, "OPTIONS "+part, "", origin, method)
	g.ok("PUT /bkt?cors", corsRule)
	browser.ok("OPTIONS "+part, "", origin, method, "Access-Control-Request-Headers: Authorization,x-amz-date").
		has(allowed, "Access-Control-Allow-Headers: authorization, x-amz-date", "Access-Control-Max-Age: 60")
	browser.fails(s3err.AccessForbidden, "OPTIONS "+part, "", "Origin: https://app.test", method)
	g.ok("PUT "+part, "x", origin).has(allowed, "Access-Control-Expose-Headers: ETag", "ETag: "+etagOf("x"))
	browser.fails(s3err.AccessDenied, "PUT "+part, "x", origin).has(allowed)
}

// form makes a browser's upload, signed with Version 2 under conditions unless the caller is anonymous.
func (c caller) form(conditions, file string, fields ...string) (body, contentType string) {
	if c.key.AccessKey != "" {
		policy := b64([]byte(`{"expiration":"` + xmldoc.Time(time.Now().Add(time.Hour)) + `","conditions":[{"bucket":"bkt"},` + conditions + `]}`))
		fields = append(fields, "AWSAccessKeyId: "+c.key.AccessKey, "policy: "+policy, "signature: "+signer.PostPresignSignatureV2(policy, c.key.SecretKey))
	}
	var text strings.Builder
	writer := multipart.NewWriter(&text)
	for _, field := range fields {
		name, value, _ := strings.Cut(field, ": ")
		must(c.t, writer.WriteField(name, value))
	}
	part, err := writer.CreateFormFile("file", `C:\photos\cat.jpg`)
	must(c.t, err)
	_, err = part.Write([]byte(file))
	must(c.t, err)
	must(c.t, writer.Close())
	return text.String(), "Content-Type: " + writer.FormDataContentType()
}

func (c caller) postForm(conditions, file string, fields ...string) response {
	c.t.Helper()
	body, contentType := c.form(conditions, file, fields...)
	return caller{t: c.t, server: c.server}.do("POST /bkt", body, contentType)
}

func TestFormUploads(t *testing.T) {
	g := start(t)
	const conditions, key = `["starts-with","$key","up/"],["content-length-range",2,5]`, "key: up/${filename}"
	g.postForm(conditions, "meow", key, "acl: public-read").fails(s3err.AccessDenied)
	g.postForm(conditions, "meow", "key: elsewhere").fails(s3err.AccessDenied)
	g.postForm(conditions, "m", key).fails(s3err.EntityTooSmall)
	g.postForm(conditions, "meooow", key).fails(s3err.EntityTooLarge)
	g.postForm(conditions, "meow").fails(s3err.InvalidArgument)
	g.postForm(conditions, "meow", key, "x-ignore-big: "+strings.Repeat("x", smallDocument)).fails(s3err.MaxPostPreDataLengthExceededError)
	g.anonymous().postForm("", "meow", key).fails(s3err.AccessDenied)
	forger := g.caller
	forger.key.SecretKey = "guessed"
	forger.postForm(conditions, "meow", key).fails(s3err.SignatureDoesNotMatch)
	body, contentType := g.form(conditions, "meow", key)
	g.anonymous().fails(s3err.MalformedPOSTRequest, "POST /bkt", body[:strings.Index(body, "meow")+3], contentType)
	g.ok("GET /bkt", "").lists("Key")

	same(t, g.postForm(conditions, "meow", key).status, http.StatusNoContent)
	g.postForm(conditions+`,{"if-none-match":"*"}`, "hiss", key, "If-None-Match: *").fails(s3err.PreconditionFailed)
	g.holds("/bkt/up/cat.jpg", "meow")
	redirect := g.postForm(conditions+`,{"acl":"public-read"},{"x-amz-meta-a":"b"},["starts-with","$success_action_redirect",""]`, "purr",
		key, "acl: public-read", "x-amz-meta-a: b", "success_action_redirect: https://app.example/?a=1")
	same(t, redirect.status, http.StatusSeeOther)
	redirect.has("Location: https://app.example/?a=1&bucket=bkt&key=up%2Fcat.jpg&etag=" + strings.ReplaceAll(etagOf("purr"), `"`, "%22"))
	g.anonymous().holds("/bkt/up/cat.jpg", "purr").has("X-Amz-Meta-A: b")
}
