package s3

import (
	"bytes"
	"cmp"
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"hash"
	"io"
	"strconv"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/auth"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/checksum"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/chunked"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/safe"
)

// The limits on bodies.
const (
	smallDocument  = 64 << 10
	mediumDocument = 1 << 20 // lifecycle rules
	largeDocument  = 8 << 20 // the list of a bulk delete, or of an upload's parts
	maxPutSize     = 5 << 30 // one PUT, form or part
)

// The values of x-amz-content-sha256 that announce aws-chunked framing.
const (
	signedChunks          = "STREAMING-AWS4-HMAC-SHA256-PAYLOAD"
	signedChunksTrailer   = signedChunks + "-TRAILER"
	unsignedChunksTrailer = "STREAMING-UNSIGNED-PAYLOAD-TRAILER"
)

const decodedLengthHeader = "X-Amz-Decoded-Content-Length"

// payload is decoded content together with all that its sender claims about it.
// MD5 and SHA-256 are left to the safe, which computes them anyway.
type payload struct {
	source      io.Reader
	size, limit int64 // size is -1 if unknown
	tooLarge    error
	read        int64
	// recheck is asked once it has all been read, which its sender can put off for weeks.
	recheck func() error

	md5, sha256 []byte
	claim       checksumClaim
	chunks      *chunked.Reader // set if the claim's value follows in a trailer
	kept        checksum.Algorithm
	hashes      [2]hash.Hash // for claim.algorithm, and for kept if that is another
}

func (r *request) unclaimedPayload(source io.Reader, size int64) *payload {
	return &payload{source: source, size: size, limit: maxPutSize, tooLarge: s3err.EntityTooLarge, recheck: r.checkKeyHolds}
}

// openContent opens the body of a PUT. Its checksum is kept by the given
// algorithm or, if that is empty, by the sender's.
func (r *request) openContent(kept checksum.Algorithm) (*payload, error) {
	if r.http.ContentLength == 0 && r.http.ProtoMajor == 1 && r.header["Content-Length"] == nil {
		return nil, s3err.MissingContentLength
	}
	claim, err := r.checksumClaim()
	if err != nil {
		return nil, err
	}
	p, err := r.openBody(claim)
	if err != nil {
		return nil, err
	}
	if p.size > maxPutSize {
		return nil, s3err.EntityTooLarge.With("One request can carry 5 GiB. Send more as a multipart upload.")
	}
	p.keep(kept)
	return p, nil
}

func (r *request) openBody(claim checksumClaim) (*payload, error) {
	p := r.unclaimedPayload(&r.client, r.http.ContentLength)
	p.claim = claim
	if err := p.expectMD5(r.header["Content-Md5"]); err != nil {
		return nil, err
	}
	switch framing := r.header.Get(auth.PayloadHeader); framing {
	case signedChunks, signedChunksTrailer, unsignedChunksTrailer:
		return p, r.unchunk(p, framing)
	case "", auth.UnsignedPayload:
	default:
		var err error
		if p.sha256, err = hex.DecodeString(framing); err != nil || len(p.sha256) != sha256.Size {
			return nil, s3err.InvalidArgument.With("x-amz-content-sha256 must be a SHA-256 in hex, %s, %s, %s or %s.",
				auth.UnsignedPayload, signedChunks, signedChunksTrailer, unsignedChunksTrailer)
		}
	}
	// Taken as it is, such a body would be stored with its framing.
	decoded := r.header.Get(decodedLengthHeader)
	if r.header.Get(trailerHeader) != "" || decoded != "" && decoded != strconv.FormatInt(p.size, 10) {
		return nil, s3err.InvalidRequest.With("A body in aws-chunked framing needs an x-amz-content-sha256 that starts with STREAMING-.")
	}
	return p, nil
}

func (p *payload) expectMD5(header []string) (err error) {
	if header == nil {
		return nil
	}
	if p.md5, err = base64.StdEncoding.DecodeString(header[0]); err != nil || len(p.md5) != md5.Size {
		return s3err.InvalidDigest
	}
	return nil
}

func (r *request) unchunk(p *payload, framing string) error {
	var verifier chunked.Verifier
	if framing != unsignedChunksTrailer {
		if r.signature.Chunks == nil {
			return s3err.InvalidRequest.With("Signed chunks need a request signed with Signature Version 4.")
		}
		verifier = r.signature.Chunks
	}
	p.size = -1
	if text := r.header.Get(decodedLengthHeader); text != "" {
		size, err := strconv.ParseUint(text, 10, 63)
		if err != nil {
			return s3err.InvalidArgument.With("x-amz-decoded-content-length must be a number of bytes.")
		}
		p.size = int64(size)
	}
	trailer := r.header.Get(trailerHeader)
	chunks := chunked.NewReader(p.source, verifier, trailer)
	p.source = chunks
	if trailer != "" {
		p.chunks = chunks
	}
	return nil
}

// keep chooses the checksum to store, and starts the hashes. Like Amazon we fall back on CRC64NVME.
func (p *payload) keep(algorithm checksum.Algorithm) {
	p.kept = cmp.Or(algorithm, p.claim.algorithm, checksum.CRC64NVME)
	for i, a := range [...]checksum.Algorithm{p.claim.algorithm, p.kept} {
		if a != "" && a != checksum.SHA256 && (i == 0 || a != p.claim.algorithm) {
			p.hashes[i] = a.New()
		}
	}
}

func (p *payload) Read(buffer []byte) (int, error) {
	n, err := p.source.Read(buffer)
	if p.read += int64(n); p.read > p.limit {
		return 0, p.tooLarge
	}
	for _, h := range p.hashes {
		if h != nil {
			h.Write(buffer[:n])
		}
	}
	return n, err
}

// putOptions makes the safe store the payload only if every claim holds.
func (p *payload) putOptions(options safe.PutOptions) safe.PutOptions {
	options.Size = p.size
	options.HashContent = p.sha256 != nil || p.claim.algorithm == checksum.SHA256 || p.kept == checksum.SHA256
	options.Finish = func(object *safe.Object) error {
		object.Checksum = safe.Checksum{Algorithm: string(p.kept), Type: checksum.FullObject, Value: p.sum(p.kept, object.SHA256)}
		return p.verify(object.ETag, object.SHA256)
	}
	return options
}

func (p *payload) sum(algorithm checksum.Algorithm, contentSHA256 []byte) []byte {
	switch algorithm {
	case checksum.SHA256:
		return contentSHA256
	case p.claim.algorithm:
		return p.hashes[0].Sum(nil)
	}
	return p.hashes[1].Sum(nil)
}

// verify checks the claims, once the payload has been read to its end.
func (p *payload) verify(md5Hex string, contentSHA256 []byte) error {
	if err := p.recheck(); err != nil {
		return err
	}
	if p.sha256 != nil && !bytes.Equal(p.sha256, contentSHA256) {
		return s3err.XAmzContentSHA256Mismatch
	}
	if p.md5 != nil && hex.EncodeToString(p.md5) != md5Hex {
		return s3err.BadDigest.With("The Content-MD5 that you sent does not match the content.")
	}
	if p.chunks != nil && p.claim.algorithm != "" {
		p.claim.value = p.chunks.Trailer()
	}
	if p.claim.value == "" {
		return nil
	}
	return p.claim.check(p.sum(p.claim.algorithm, contentSHA256))
}
