package s3

import (
	"crypto/md5"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/checksum"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

type upload struct {
	caller
	id, target string
	mutex      sync.Mutex
	etags      map[int]string
}

func (c caller) startUpload(path string, headers ...string) *upload {
	c.t.Helper()
	id := c.ok("POST "+path+"?uploads", "", headers...).first("UploadId")
	return &upload{caller: c, id: id, target: path + "?uploadId=" + id, etags: map[int]string{}}
}

func (u *upload) put(number int, data string, headers ...string) {
	u.t.Helper()
	answer := u.ok(fmt.Sprintf("PUT %s&partNumber=%d", u.target, number), data, headers...)
	u.mutex.Lock()
	defer u.mutex.Unlock()
	u.etags[number] = answer.header.Get("ETag") + answer.first("ETag")
}

func (u *upload) list(numbers ...int) string {
	list := "<CompleteMultipartUpload>"
	for _, number := range numbers {
		list += fmt.Sprintf("<Part><PartNumber>%d</PartNumber><ETag>%s</ETag></Part>", number, u.etags[number])
	}
	return list + "</CompleteMultipartUpload>"
}

func (u *upload) complete(headers ...string) response {
	u.t.Helper()
	return u.do("POST "+u.target, u.list(slices.Sorted(maps.Keys(u.etags))...), headers...)
}

func TestMultipartUpload(t *testing.T) {
	g := start(t)
	first, second := content(1, minPartSize), "the rest"
	u := g.startUpload("/bkt/d/k", "X-Amz-Meta-M: v", "X-Amz-Acl: private")
	g.ok("GET /bkt?uploads&prefix=d/", "").lists("UploadId", u.id)
	u.put(3, "too early")
	u.put(3, second)
	u.put(1, first)
	u.put(7, "left out")
	g.ok("GET "+u.target+"&max-parts=1&part-number-marker=1", "").lists("PartNumber", "3").lists("IsTruncated", "true").lists("NextPartNumberMarker", "3")

	g.fails(s3err.InvalidArgument, "PUT "+u.target+"&partNumber=10001", "")
	g.fails(s3err.MalformedXML, "POST "+u.target, u.list())
	g.fails(s3err.InvalidPartOrder, "POST "+u.target, u.list(3, 1))
	g.fails(s3err.InvalidPart, "POST "+u.target, u.list(1, 2))
	g.fails(s3err.EntityTooSmall, "POST "+u.target, u.list(1, 3, 7))
	g.fails(s3err.InvalidRequest, "POST "+u.target, u.list(1, 3), "X-Amz-Mp-Object-Size: 1")
	g.fails(s3err.NoSuchKey, "POST "+u.target, u.list(1, 3), "If-Match: *")

	a, b := md5.Sum([]byte(first)), md5.Sum([]byte(second))
	etag := fmt.Sprintf(`"%x-2"`, md5.Sum(append(a[:], b[:]...)))
	for range 2 { // the second is a client's retry
		g.ok("POST "+u.target, u.list(1, 3), "If-None-Match: *").lists("ETag", etag)
	}
	g.fails(s3err.NoSuchUpload, "POST "+u.target, u.list(1))
	g.holds("/bkt/d/k", first+second, "X-Amz-Checksum-Mode: ENABLED").has("ETag: "+etag, "X-Amz-Meta-M: v", sumHeader(checksum.CRC64NVME, first+second))
	g.holds("/bkt/d/k?partNumber=2", second).has("X-Amz-Mp-Parts-Count: 2", "ETag: "+etag)
	g.fails(s3err.InvalidPart, "GET /bkt/d/k?partNumber=3", "")
	g.ok("GET /bkt/d/k?attributes", "", "X-Amz-Object-Attributes: ObjectParts", "X-Amz-Max-Parts: 1").lists("PartsCount", "2").lists("Size", fmt.Sprint(minPartSize))
	g.ok("GET /bkt?uploads", "").lists("UploadId")
}

func TestAbortAndListUploads(t *testing.T) {
	g := start(t)
	var ids []string
	for _, name := range []string{"a", "a", "b"} {
		ids = append(ids, g.startUpload("/bkt/"+name).id)
	}
	for marker, left := "", slices.Clone(ids); len(left) > 0; {
		page := g.ok("GET /bkt?uploads&max-uploads=1"+marker, "")
		at := slices.Index(left, page.first("UploadId"))
		if at < 0 {
			t.Fatalf("%s is not among %v", page.body, left)
		}
		left = slices.Delete(left, at, at+1)
		g.ok("DELETE /bkt/"+page.first("Key")+"?uploadId="+page.first("UploadId"), "")
		marker = "&key-marker=" + page.first("NextKeyMarker") + "&upload-id-marker=" + page.first("NextUploadIdMarker")
	}
	g.fails(s3err.NoSuchUpload, "PUT /bkt/b?partNumber=1&uploadId="+ids[2], "x")
	g.fails(s3err.NoSuchUpload, "DELETE /bkt/b?uploadId="+ids[2], "")
}

func TestMultipartChecksums(t *testing.T) {
	g := start(t)
	first, second := content(1, minPartSize), "the rest"
	begin := func(algorithm checksum.Algorithm, headers ...string) *upload {
		u := g.startUpload("/bkt/k", append(headers, "X-Amz-Checksum-Algorithm: "+string(algorithm))...)
		u.put(1, first, sumHeader(algorithm, first))
		u.put(2, second)
		return u
	}
	u := begin(checksum.CRC32C, "X-Amz-Checksum-Type: FULL_OBJECT")
	u.complete(sumHeader(checksum.CRC32C, first)).fails(s3err.BadDigest)
	u.complete(sumHeader(checksum.SHA1, first+second)).fails(s3err.InvalidRequest)
	g.fails(s3err.InvalidPart, "POST "+u.target, strings.Replace(u.list(1, 2), "</Part>", "<ChecksumCRC32C>AAAAAA==</ChecksumCRC32C></Part>", 1))
	u.complete(sumHeader(checksum.CRC32C, first+second)).ok().lists("ChecksumType", "FULL_OBJECT")

	composite := sumHeader(checksum.SHA256, string(rawSum(checksum.SHA256, first))+string(rawSum(checksum.SHA256, second)))
	for _, suffix := range []string{"", "-2"} {
		u = begin(checksum.SHA256)
		u.complete(composite + "-3").fails(s3err.BadDigest)
		u.complete(composite + suffix).ok()
		g.ok("HEAD /bkt/k", "", "X-Amz-Checksum-Mode: ENABLED").has(composite+"-2", "X-Amz-Checksum-Type: COMPOSITE")
	}
	g.holds("/bkt/k?partNumber=2", second, "X-Amz-Checksum-Mode: ENABLED").has(sumHeader(checksum.SHA256, second))
	g.fails(s3err.InvalidRequest, "POST /bkt/k?uploads", "", "X-Amz-Checksum-Algorithm: SHA256", "X-Amz-Checksum-Type: FULL_OBJECT")
}

func TestUploadPartCopy(t *testing.T) {
	g := start(t)
	data := content(1, minPartSize+10)
	g.ok("PUT /bkt/source", data)
	u := g.startUpload("/bkt/k", "X-Amz-Checksum-Algorithm: CRC64NVME")
	const from = "X-Amz-Copy-Source: bkt/source"
	u.put(1, "", from)
	u.put(2, "", from, "X-Amz-Copy-Source-Range: bytes=3-5")
	g.fails(s3err.InvalidRange, "PUT "+u.target+"&partNumber=2", "", from, "X-Amz-Copy-Source-Range: bytes=0-99999999")
	u.complete(sumHeader(checksum.CRC64NVME, data+data[3:6])).ok()
	g.ok("DELETE /bkt/source", "")
	g.holds("/bkt/k", data+data[3:6])
}

func TestLargePartsInParallel(t *testing.T) {
	large(t)
	const partSize = 64 << 20
	g, data := start(t), content(1, partSize+5)
	part := func(number int) string { return data[number : number+partSize] }
	u := g.startUpload("/bkt/k")
	u.put(2, "the first copy")
	var group sync.WaitGroup
	for _, number := range []int{5, 2, 4, 1, 3} {
		group.Go(func() { u.put(number, part(number), unsignedPayload) })
	}
	group.Wait()
	u.complete().ok()
	g.holds("/bkt/k?partNumber=2", part(2))
	g.holds("/bkt/k", part(4)[partSize-9:]+part(5)[:9], fmt.Sprintf("Range: bytes=%d-%d", 4*partSize-9, 4*partSize+8))
}
