package importer

import (
	"bytes"
	"context"
	"crypto/md5"
	"crypto/sha256"
	"errors"
	"fmt"
	"hash"
	"io"
	"regexp"
	"slices"
	"strconv"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/service/s3"
	"github.com/aws/aws-sdk-go-v2/service/s3/types"
	"golang.org/x/sync/errgroup"
)

const partsAtOnce = 8

var (
	wholeETag = regexp.MustCompile(`^[0-9a-f]{32}$`)
	partsETag = regexp.MustCompile(`^[0-9a-f]{32}-([1-9][0-9]{0,3}|10000)$`)
)

// A verifier passes a stream on, and fails in place of its end unless the bytes
// match their ETag. Where that is no digest of them, a second reading must agree.
type verifier struct {
	*stream
	sha256, md5 hash.Hash
	// parts are the sizes of those still to come, if the ETag is of parts.
	parts    []int64
	partMD5s []byte
	inParts  bool
	// byRereading is set once the ETag has turned out to prove nothing.
	byRereading bool
}

func newVerifier(s *stream) *verifier {
	v := &verifier{stream: s, sha256: sha256.New(), md5: md5.New(), parts: s.bucket.partSizes(s.ctx, s.entry)}
	v.inParts = len(v.parts) > 0
	return v
}

// partSizes returns nil if the object has no parts, or the service does not tell.
func (b *Bucket) partSizes(ctx context.Context, e entry) (sizes []int64) {
	found := partsETag.FindStringSubmatch(e.etag)
	if found == nil {
		return nil
	}
	count, _ := strconv.Atoi(found[1])
	sizes = make([]int64, count)
	var asking errgroup.Group
	asking.SetLimit(partsAtOnce)
	for i := range sizes {
		asking.Go(func() error {
			part, err := b.client.HeadObject(ctx, &s3.HeadObjectInput{Bucket: &b.Bucket, Key: &e.key, PartNumber: new(int32(i + 1))})
			if err == nil {
				sizes[i] = aws.ToInt64(part.ContentLength)
			}
			return err
		})
	}
	err, left := asking.Wait(), e.size
	for _, size := range sizes {
		left -= size
	}
	if err != nil || left != 0 || slices.Min(sizes) <= 0 {
		return nil
	}
	return sizes
}

func (v *verifier) Read(p []byte) (int, error) {
	if len(v.parts) > 0 {
		p = p[:min(int64(len(p)), v.parts[0])]
	}
	n, err := v.stream.Read(p)
	v.sha256.Write(p[:n])
	v.md5.Write(p[:n])
	if len(v.parts) > 0 {
		if v.parts[0] -= int64(n); v.parts[0] == 0 {
			v.parts, v.partMD5s = v.parts[1:], v.md5.Sum(v.partMD5s)
			v.md5.Reset()
		}
	}
	if errors.Is(err, io.EOF) {
		if failure := v.verify(); failure != nil {
			return n, failure
		}
	}
	return n, err
}

func (v *verifier) verify() error {
	etag := fmt.Sprintf("%x", v.md5.Sum(nil))
	if v.inParts {
		etag = fmt.Sprintf("%x-%d", md5.Sum(v.partMD5s), len(v.partMD5s)/md5.Size)
	}
	if etag == v.etag {
		return nil
	}
	// Under a KMS key no ETag is a digest, and under the service's own key that of parts may not be.
	encryption := v.object.ServerSideEncryption
	digest := v.inParts && encryption == "" || wholeETag.MatchString(v.etag) && (encryption == "" || encryption == types.ServerSideEncryptionAes256)
	if digest && !v.bucket.OpaqueETags {
		return errors.New("its bytes do not match its ETag, so it is damaged at the source or on the way; if this service's ETags are no MD5s, pass --opaque-etags")
	}
	again, err := v.bucket.open(v.ctx, v.entry)
	if err != nil {
		return err
	}
	defer again.close()
	second := sha256.New()
	if _, err := io.Copy(second, again); err != nil {
		return err
	}
	if v.byRereading = true; !bytes.Equal(second.Sum(nil), v.sha256.Sum(nil)) {
		return errors.New("two readings of it differ")
	}
	return nil
}
