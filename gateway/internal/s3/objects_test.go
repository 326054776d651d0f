package s3

import (
	"bytes"
	"crypto/md5"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/auth"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/checksum"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

func etagOf(data string) string { return fmt.Sprintf(`"%x"`, md5.Sum([]byte(data))) }

func TestAnObjectComesBackWithItsHeaders(t *testing.T) {
	eachTransport(t, setup{}, func(_ *testing.T, g *gateway) {
		stored := []string{
			"Content-Type: text/x-odd; a=b", "Cache-Control: max-age=9", "Content-Disposition: inline", "Content-Language: de",
			"Content-Encoding: br", "Expires: never", "X-Amz-Meta-Name: Zoë", "X-Amz-Storage-Class: STANDARD_IA",
		}
		g.ok("PUT /bkt/k", "x", stored...).has("ETag: "+etagOf("x"), "X-Amz-Version-Id")
		g.holds("/bkt/k", "x", "X-Amz-Te: append-md5").has(stored...)
		g.ok("HEAD /bkt/k", "").has(stored...).has("Content-Length: 1", "Accept-Ranges: bytes")
		g.holds("/bkt/k?response-content-type=a%2Fb&response-expires=0&v=3", "x").has("Content-Type: a/b", "Expires: 0")

		g.ok("PUT /bkt/k", "")
		g.holds("/bkt/k", "").has("X-Amz-Meta-Name", "Content-Type: binary/octet-stream")
		g.ok("DELETE /bkt/k", "")
		g.ok("DELETE /bkt/k", "")
		g.fails(s3err.NoSuchKey, "GET /bkt/k", "")
		g.fails(s3err.NoSuchBucket, "GET /other/k", "")
	})
}

func TestMetadata(t *testing.T) {
	g := start(t)
	g.ok("PUT /bkt/k", "", "X-Amz-Meta-SHA256: x", "X-Amz-Meta-Old: caf\xe9", "Content-Encoding: gzip,aws-chunked")
	recorder := httptest.NewRecorder()
	r := g.request("HEAD /bkt/k", "")
	r.Host = r.URL.Host
	g.handler.ServeHTTP(recorder, r)
	wire := map[string][]string(recorder.Header())
	same(t, wire["x-amz-meta-sha256"], []string{"x"})
	g.ok("HEAD /bkt/k", "").has("X-Amz-Meta-Old: café", "Content-Encoding: gzip")
	g.ok("PUT /bkt/k", "", "Content-Encoding: aws-chunked")
	g.ok("HEAD /bkt/k", "").has("Content-Encoding")
	g.holds("/bkt/k?response-content-language=a%0D%0Ab", "").has("Content-Language: =?UTF-8?b?YQ0KYg==?=")

	g.ok("PUT /bkt/k", "", "X-Amz-Meta-A: "+strings.Repeat("v", maxMetadataSize-1))
	g.fails(s3err.MetadataTooLarge, "PUT /bkt/k", "", "X-Amz-Meta-A: "+strings.Repeat("v", maxMetadataSize))
	g.fails(s3err.RequestHeaderSectionTooLarge, "PUT /bkt/k", "", "Cache-Control: "+strings.Repeat("v", maxStoredHeaders+1))
}

func TestKeysAreTakenByteForByte(t *testing.T) {
	var log bytes.Buffer
	g := startWith(t, setup{Options: Options{Logger: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))}})
	names := []string{
		"a//b", "/a", "a/../b", ".", "..", "foo", "foo/c", "d/", "d/f", "a b", "a+b", "%2F", "q?x#y;z", "<a>&\"", "\x01\x1b[2J\r\n",
		"é", "e\u0301", "\uFFFD", "😀", strings.Repeat("k", maxKeyLength),
	}
	for _, name := range names {
		g.ok("PUT /bkt/"+auth.Escape(name, true), name)
	}
	bulk := "<Delete>"
	for _, name := range names {
		g.holds("/bkt/"+auth.Escape(name, true), name)
		bulk += "<Object><Key>"
		for _, r := range name {
			bulk += fmt.Sprintf("&#%d;", r)
		}
		bulk += "</Key></Object>"
	}
	g.ok("GET /bkt", "").lists("Key", slices.Sorted(slices.Values(names))...)
	g.ok("POST /bkt?delete", bulk+"</Delete>").lists("Key", names...)
	g.ok("GET /bkt", "").lists("Key")

	g.fails(s3err.KeyTooLongError, "PUT /bkt/"+strings.Repeat("k", maxKeyLength+1), "")
	g.fails(s3err.InvalidURI, "PUT /bkt/%FF", "")
	g.fails(s3err.NoSuchKey, "GET /bkt/%1B%0Aforged", "")
	g.stop()
	if !strings.Contains(log.String(), `\x1b\nforged`) || strings.Contains(log.String(), "\x1b") {
		t.Fatalf("the log has %q", log.String())
	}
}

func TestWhatWeLackTouchesNothing(t *testing.T) {
	g := start(t)
	g.ok("PUT /bkt/k", "kept")
	for _, line := range []string{
		"PUT /bkt/k?renameObject", "PUT /bkt/k?invented=1", "DELETE /bkt/k?invented", "DELETE /bkt/k?acl", "DELETE /bkt/k?retention",
		"POST /bkt/k?restore", "GET /bkt/k?torrent", "DELETE /bkt?website", "DELETE /bkt?replication", "PUT /bkt?logging", "GET /bkt?invented",
	} {
		g.fails(s3err.NotImplemented, line, "")
	}
	g.fails(s3err.NotImplemented, "PUT /bkt/k", "more", "X-Amz-Write-Offset-Bytes: 4")
	g.fails(s3err.NotImplemented, "PUT /bkt/k", "x", "X-Amz-Server-Side-Encryption: aws:kms")
	g.fails(s3err.NotImplemented, "PUT /bkt/k", "x", "X-Amz-Checksum-Xxhash64: AAAAAAAAAAA=")
	for _, line := range []string{"PUT /bkt/k?partNumber=1", "PUT /bkt/k?versionId=null", "DELETE /bkt/k?versionId=", "DELETE /bkt/k?partNumber=1", "PUT /bkt/k?acl&tagging"} {
		g.fails(s3err.InvalidArgument, line, "")
	}
	g.fails(s3err.NoSuchUpload, "DELETE /bkt/k?uploadId=", "")
	g.fails(s3err.MethodNotAllowed, "PATCH /bkt/k", "")
	g.ok("PUT /bkt/k?tagging", tagging("a", "b"))
	g.ok("GET /bkt/k?tagging", "").lists("Value", "b")
	g.holds("/bkt/k", "kept").has("X-Amz-Tagging-Count: 1")
	g.ok("DELETE /bkt/k?tagging", "")
	g.holds("/bkt/k", "kept").has("X-Amz-Tagging-Count")
}

func TestRangesAndConditionalReads(t *testing.T) {
	g := start(t)
	data := content(1, 30)
	g.ok("PUT /bkt/k", data)
	same(t, g.holds("/bkt/k", data[4:8], "Range: bytes=4-7").has("Content-Range: bytes 4-7/30").status, http.StatusPartialContent)
	g.holds("/bkt/k", data[25:], "Range: bytes=-5", "X-Amz-Checksum-Mode: ENABLED").has(checksum.CRC64NVME.Header())
	g.holds("/bkt/k", data, "Range: bytes=4-7", `If-Range: "older"`)
	g.fails(s3err.InvalidRange, "GET /bkt/k", "", "Range: bytes=1000-").has("Content-Range: bytes */30")

	written, past := g.ok("HEAD /bkt/k", "").header.Get("Last-Modified"), "Sat, 01 Jan 2000 00:00:00 GMT"
	g.fails(s3err.NotModified, "GET /bkt/k", "", `If-None-Match: "x", `+etagOf(data)).has("ETag: " + etagOf(data))
	g.fails(s3err.NotModified, "HEAD /bkt/k", "", "If-Modified-Since: "+written)
	g.fails(s3err.PreconditionFailed, "GET /bkt/k", "", `If-Match: "x"`)
	g.fails(s3err.PreconditionFailed, "GET /bkt/k", "", "If-Unmodified-Since: "+past)
	g.holds("/bkt/k", data, "If-Match: "+etagOf(data), "If-Unmodified-Since: "+past)
	g.holds("/bkt/k", data, `If-None-Match: "x"`, "If-Modified-Since: "+written)
}

func TestConditionalWrites(t *testing.T) {
	g := start(t)
	answers := make([]response, 32)
	var group sync.WaitGroup
	for i := range answers {
		group.Go(func() { answers[i] = g.do("PUT /bkt/k", fmt.Sprint(i), "If-None-Match: *") })
	}
	group.Wait()
	winner := slices.IndexFunc(answers, func(r response) bool { return r.status == http.StatusOK })
	for i, answer := range answers {
		if i != winner {
			answer.fails(s3err.PreconditionFailed)
		}
	}
	etag := g.holds("/bkt/k", fmt.Sprint(winner)).header.Get("ETag")

	g.fails(s3err.NoSuchKey, "PUT /bkt/none", "x", "If-Match: "+etag)
	g.ok("PUT /bkt/k", "new", "If-Match: "+etag)
	g.fails(s3err.PreconditionFailed, "PUT /bkt/k", "newer", "If-Match: "+etag)
	g.ok("PUT /bkt/source", "s")
	g.fails(s3err.PreconditionFailed, "PUT /bkt/k", "", "X-Amz-Copy-Source: bkt/source", "If-None-Match: *")
	g.fails(s3err.PreconditionFailed, "DELETE /bkt/k", "", "If-Match: "+etag)
	g.fails(s3err.PreconditionFailed, "DELETE /bkt/k", "", "X-Amz-If-Match-Size: 4")
	g.ok("POST /bkt?delete", "<Delete><Object><Key>k</Key><ETag>x</ETag></Object></Delete>").lists("Code", "PreconditionFailed")
	g.ok("DELETE /bkt/k", "", "If-Match: "+etagOf("new"))
	g.fails(s3err.NoSuchKey, "GET /bkt/k", "")
}

func TestChecksums(t *testing.T) {
	g := start(t)
	for _, algorithm := range []checksum.Algorithm{checksum.CRC32, checksum.CRC32C, checksum.CRC64NVME, checksum.SHA1, checksum.SHA256} {
		right := sumHeader(algorithm, "data")
		g.ok("PUT /bkt/k", "data", right).has(right)
		g.fails(s3err.BadDigest, "PUT /bkt/k", "other", right)
		g.holds("/bkt/k", "data").has(algorithm.Header())
		g.holds("/bkt/k", "data", "X-Amz-Checksum-Mode: ENABLED").has(right, "X-Amz-Checksum-Type: FULL_OBJECT")
		g.ok("GET /bkt/k?attributes", "", "X-Amz-Object-Attributes: Checksum,ObjectSize").
			lists("Checksum"+string(algorithm), b64(rawSum(algorithm, "data"))).lists("ObjectSize", "4").lists("ETag")
	}
	g.ok("PUT /bkt/k", "data").has(sumHeader(checksum.CRC64NVME, "data"))
	g.fails(s3err.InvalidRequest, "PUT /bkt/k", "x", sumHeader(checksum.CRC32, "x"), sumHeader(checksum.SHA1, "x"))
	g.fails(s3err.BadDigest, "PUT /bkt/k", "x", "Content-MD5: "+b64(make([]byte, md5.Size)))
	g.fails(s3err.InvalidDigest, "PUT /bkt/k", "x", "Content-MD5: short")
	g.fails(s3err.XAmzContentSHA256Mismatch, "PUT /bkt/k", "x", auth.PayloadHeader+": "+strings.Repeat("0", 64))
	g.fails(s3err.XAmzContentSHA256Mismatch, "PUT /bkt/k?tagging", tagging("a", "b"), auth.PayloadHeader+": "+strings.Repeat("0", 64))
	g.holds("/bkt/k", "data").has("X-Amz-Tagging-Count")
}

func TestBulkDelete(t *testing.T) {
	g := start(t)
	g.ok("PUT /bkt/k", "x")
	list := func(n int) string {
		return "<Delete><Quiet>true</Quiet>" + strings.Repeat("<Object><Key>k</Key></Object>", n) + "</Delete>"
	}
	g.fails(s3err.MalformedXML, "POST /bkt?delete", list(maxBulkKeys+1))
	g.fails(s3err.BadDigest, "POST /bkt?delete", list(1), sumHeader(checksum.CRC32, "other"))
	g.holds("/bkt/k", "x")
	g.ok("POST /bkt?delete", list(maxBulkKeys), sumHeader(checksum.CRC32, list(maxBulkKeys))).lists("Key")
	g.fails(s3err.NoSuchKey, "GET /bkt/k", "")
}

func TestCopy(t *testing.T) {
	g := start(t)
	data := content(2, 100_000)
	const from = "X-Amz-Copy-Source: /bkt/a%20%2B%3F"
	g.ok("PUT /other", "")
	g.ok("PUT /bkt/a%20%2B%3F", data, "X-Amz-Meta-M: old", "X-Amz-Tagging: t=old", "Content-Type: a/b", sumHeader(checksum.CRC32, data))
	for _, target := range []string{"/bkt/copy", "/other/copy"} {
		g.ok("PUT "+target, "", from, "X-Amz-Meta-M: ignored").lists("ETag", etagOf(data))
		g.holds(target, data, "X-Amz-Checksum-Mode: ENABLED").has("X-Amz-Meta-M: old", "Content-Type: a/b", sumHeader(checksum.CRC32, data))
		g.ok("GET "+target+"?tagging", "").lists("Value", "old")
	}
	g.ok("PUT /bkt/copy", "", from, "X-Amz-Metadata-Directive: REPLACE", "X-Amz-Meta-N: new", "X-Amz-Tagging-Directive: REPLACE", "X-Amz-Checksum-Algorithm: SHA256")
	g.holds("/bkt/copy", data, "X-Amz-Checksum-Mode: ENABLED").has("X-Amz-Meta-M", "X-Amz-Meta-N: new", "X-Amz-Tagging-Count", sumHeader(checksum.SHA256, data))

	g.fails(s3err.InvalidRequest, "PUT /bkt/a%20%2B%3F", "", from)
	g.fails(s3err.PreconditionFailed, "PUT /bkt/copy", "", from, "X-Amz-Copy-Source-If-None-Match: "+etagOf(data))
	g.fails(s3err.NoSuchKey, "PUT /bkt/copy", "", "X-Amz-Copy-Source: bkt/none")
	g.fails(s3err.InvalidArgument, "PUT /bkt/copy", "", "X-Amz-Copy-Source: ")
	g.holds("/bkt/copy", data)
}

func customerKey(prefix string, seed byte) []string {
	key := []byte(content(seed, customerKeySize))
	sum := md5.Sum(key)
	return []string{prefix + customerAlgorithmSuffix + ": AES256", prefix + customerKeySuffix + ": " + b64(key), prefix + customerKeyMD5Suffix + ": " + b64(sum[:])}
}

func TestEncryption(t *testing.T) {
	g := start(t)
	first, second := customerKey("X-Amz-", 1), customerKey("X-Amz-", 2)
	g.ok("PUT /bkt/k", "secret", first...).has(first[0], first[2])
	g.holds("/bkt/k", "secret", first...)
	for _, line := range []string{"GET /bkt/k", "HEAD /bkt/k"} {
		g.fails(s3err.InvalidRequest, line, "")
		g.fails(s3err.InvalidRequest, line, "", second...)
		g.fails(s3err.InvalidArgument, line, "", first[0], first[1], second[2])
	}
	g.fails(s3err.InvalidRequest, "PUT /bkt/copy", "", "X-Amz-Copy-Source: bkt/k")
	g.ok("PUT /bkt/k", "", slices.Concat(second, customerKey("X-Amz-Copy-Source-", 1), []string{"X-Amz-Copy-Source: bkt/k"})...)
	g.holds("/bkt/k", "secret", second...)

	upload := g.startUpload("/bkt/parts", first...)
	g.fails(s3err.InvalidRequest, "PUT "+upload.target+"&partNumber=1", "x", second...)
	upload.put(1, "part", first...)
	upload.complete().ok()
	g.holds("/bkt/parts", "part", first...)

	g.ok("PUT /bkt/plain", "").has(encryptionHeader)
	g.ok("PUT /bkt?encryption", `<ServerSideEncryptionConfiguration><Rule><ApplyServerSideEncryptionByDefault>
		<SSEAlgorithm>AES256</SSEAlgorithm></ApplyServerSideEncryptionByDefault></Rule></ServerSideEncryptionConfiguration>`)
	g.ok("PUT /bkt/plain", "")
	g.holds("/bkt/plain", "").has(encryptionHeader + ": AES256")
}

func TestAStorageClassPicksAPolicy(t *testing.T) {
	policy := replica.Policy{Name: "cold", Place: []replica.Place{{On: "any", Code: replica.Code{K: 1}}}}
	g := startWith(t, setup{rules: []safe.Rule{{Safe: "elsewhere", Policy: policy}}})
	g.ok("PUT /bkt/k", content(1, 10_000), "X-Amz-Storage-Class: COLD")
	g.fails(s3err.InvalidStorageClass, "PUT /bkt/k", "", "X-Amz-Storage-Class: TEPID")
	s, err := g.store.Safe("bkt")
	must(t, err)
	object, err := s.Stat(t.Context(), "k", "")
	must(t, err)
	same(t, object.Policy, "cold")
}

func TestWhatTheTerminalStoresBelongsToRoot(t *testing.T) {
	g := start(t)
	s, err := g.store.CreateSafe(t.Context(), "s", safe.Settings{})
	must(t, err)
	_, err = s.Put(t.Context(), "k", strings.NewReader("x"), safe.PutOptions{Size: 1, Attributes: safe.Attributes{Expires: time.Date(2100, 1, 1, 0, 0, 0, 0, time.UTC)}})
	must(t, err)
	g.holds("/s/k", "x", "X-Amz-Checksum-Mode: ENABLED").has(`X-Amz-Expiration: expiry-date="Fri, 01 Jan 2100 00:00:00 GMT", rule-id="ttl"`)
	g.ok("GET /s/k?acl", "").lists("ID", "root", "root")
	g.account("ann").denied("GET /s/k", "")
}

func TestDamageIsNeverACleanBody(t *testing.T) {
	large(t)
	data := content(3, 20<<20)
	eachTransport(t, setup{}, func(t *testing.T, g *gateway) {
		g.ok("PUT /bkt/k", data)
		g.holds("/bkt/k", data[len(data)-1:], "Range: bytes=-1")
		g.disk.rotten.Store(g.disk.lastRead.Load()) // the last segment
		answer, err := g.server.Client().Do(g.request("GET /bkt/k", ""))
		must(t, err)
		defer answer.Body.Close()
		got, err := io.ReadAll(answer.Body)
		if answer.StatusCode != http.StatusOK || err == nil || !strings.HasPrefix(data, string(got)) {
			t.Fatalf("a %d with %d bytes ended with %v", answer.StatusCode, len(got), err)
		}
		if early := g.do("GET /bkt/k", "", "Range: bytes=-1"); early.status < http.StatusInternalServerError {
			t.Fatalf("damage at the start gave %d", early.status)
		}
	})
}

func BenchmarkSmallObject(b *testing.B) {
	g := start(b)
	data := content(1, 1024)
	for _, method := range []string{"PUT", "GET"} {
		b.Run(method, func(b *testing.B) {
			body := map[string]string{"PUT": data}[method]
			r := g.request(method+" /bkt/k", body, fmt.Sprint("Content-Length: ", len(body)))
			b.ReportAllocs()
			for b.Loop() {
				r.Body = io.NopCloser(strings.NewReader(body))
				recorder := httptest.NewRecorder()
				if g.handler.ServeHTTP(recorder, r); recorder.Code != http.StatusOK {
					b.Fatal(recorder.Body)
				}
			}
		})
	}
}
