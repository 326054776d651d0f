package s3

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/auth"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/checksum"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
	"github.com/p2cstore/p2cstore/safe"
)

// partList is the parts that a client wants its object made of.
type partList struct {
	Parts []partElement `xml:"Part"`
}

func (r *request) completeUpload() error {
	upload, findErr := r.findUpload()
	if findErr != nil && !errors.Is(findErr, safe.ErrNoUpload) {
		return findErr
	}
	list, err := r.readPartList()
	if err != nil {
		return cmp.Or(findErr, err)
	}
	var object safe.Object
	if err = findErr; err == nil {
		// It takes long if the object's size calls for another policy than its parts have.
		err = r.whileWorking(func() (err error) {
			object, err = r.assemble(upload, list)
			return err
		})
	}
	if errors.Is(err, safe.ErrNoUpload) {
		object, err = r.alreadyAssembled(list)
	}
	if err != nil {
		return err
	}
	r.describeWrite(&object)
	return r.replyXML("CompleteMultipartUploadResult", struct {
		Location, Bucket string
		Key              xmldoc.Text
		ETag             string
		typedChecksum
	}{r.objectURL(), r.bucketName, printable(r.key), quote(object.ETag), typedChecksumOf(&object)})
}

func (r *request) readPartList() (list partList, err error) {
	if err := r.readXML(largeDocument, "CompleteMultipartUpload", &list); err != nil {
		return list, err
	}
	if len(list.Parts) == 0 || len(list.Parts) > maxParts {
		return list, s3err.MalformedXML.With("An upload is completed with 1 to %d parts.", maxParts)
	}
	for i := 1; i < len(list.Parts); i++ {
		if list.Parts[i].PartNumber <= list.Parts[i-1].PartNumber {
			return list, s3err.InvalidPartOrder
		}
	}
	return list, nil
}

func (r *request) assemble(upload *safe.Upload, list partList) (safe.Object, error) {
	algorithm := partAlgorithm(upload)
	checksumType := cmp.Or(upload.Checksum.Type, checksum.FullObject)
	claim, err := r.checksumClaim()
	if err != nil {
		return safe.Object{}, err
	}
	if claim.value != "" && claim.algorithm != algorithm || !strings.EqualFold(cmp.Or(r.header.Get(checksumTypeHeader), checksumType), checksumType) {
		return safe.Object{}, s3err.InvalidRequest.With("The upload was started with a %s checksum of type %s, and must be completed with the same.", algorithm, checksumType)
	}
	if checksumType == checksum.Composite {
		claim.value = strings.TrimSuffix(claim.value, "-"+strconv.Itoa(len(list.Parts)))
	}
	q := r.question(r.action)
	q.upload = upload
	return r.bucket.safe.CompleteUpload(r.ctx, r.key, upload.ID, safe.CompleteOptions{
		Choose:     func(stored []safe.Part) ([]safe.Part, error) { return list.choose(stored, algorithm) },
		If:         r.writeCondition(q),
		IfReplaced: r.replaceCondition(q),
		Finish: func(object *safe.Object) error {
			if size := r.header.Get("X-Amz-Mp-Object-Size"); size != "" && size != strconv.FormatInt(object.Size, 10) {
				return s3err.InvalidRequest.With("x-amz-mp-object-size is not the %d bytes that the parts add up to.", object.Size)
			}
			object.Owner = storedOwner(r.bucket.ownerOf(object.Attributes))
			object.Headers = withHeader(object.Headers, starterHeader, "")
			sums := make([]checksum.Part, len(object.Parts))
			for i, part := range object.Parts {
				sums[i] = checksum.Part{Sum: part.Checksum, Size: part.Size}
			}
			object.Checksum = safe.Checksum{Algorithm: string(algorithm), Type: checksumType, Value: algorithm.Join(checksumType, sums)}
			if claim.value == "" {
				return nil
			}
			return claim.check(object.Checksum.Value)
		},
	})
}

// alreadyAssembled answers the retry of a completion whose first answer was lost.
func (r *request) alreadyAssembled(list partList) (safe.Object, error) {
	object, err := r.bucket.safe.Stat(r.ctx, r.key, "")
	if err != nil && !errors.Is(err, safe.ErrNotFound) {
		return object, err
	}
	if object.Upload == "" || object.Upload != r.query.Get("uploadId") || len(object.Parts) != len(list.Parts) {
		return object, s3err.NoSuchUpload
	}
	if _, err := list.choose(object.Parts, checksum.Algorithm(object.Checksum.Algorithm)); err != nil {
		return object, s3err.NoSuchUpload
	}
	return object, nil
}

// choose picks the listed parts from the stored ones, which are in order.
func (l partList) choose(stored []safe.Part, algorithm checksum.Algorithm) ([]safe.Part, error) {
	chosen := make([]safe.Part, len(l.Parts))
	for i, listed := range l.Parts {
		at, found := slices.BinarySearchFunc(stored, listed.PartNumber, func(part safe.Part, number int) int { return cmp.Compare(part.Number, number) })
		if !found || unquote(listed.ETag) != stored[at].ETag {
			return nil, s3err.InvalidPart.With("Part %d was not uploaded, or has another ETag.", listed.PartNumber)
		}
		if claim := (checksumClaim{algorithm, *listed.of(algorithm)}); claim.value != "" && claim.check(stored[at].Checksum) != nil {
			return nil, s3err.InvalidPart.With("Part %d has another %s.", listed.PartNumber, algorithm)
		}
		chosen[i] = stored[at]
	}
	for _, part := range chosen[:len(chosen)-1] {
		if part.Size < minPartSize {
			return nil, s3err.EntityTooSmall.With("Part %d is below 5 MiB, which only the last part may be.", part.Number)
		}
	}
	return chosen, nil
}

func (r *request) objectURL() string {
	base := "http://" + r.http.Host
	if r.http.TLS != nil {
		base = "https://" + r.http.Host
	}
	if !r.bucketInHost {
		base += "/" + r.bucketName
	}
	return base + "/" + auth.Escape(r.key, true)
}
