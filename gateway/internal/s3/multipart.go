package s3

import (
	"cmp"
	"errors"
	"net/http"
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/access"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/acl"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/auth"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/checksum"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	maxParts    = 10_000
	minPartSize = 5 << 20 // but for the last

	// starterHeader keeps who started an upload, as its owner may be the bucket's.
	starterHeader = "X-P2cstore-Starter"
)

func (r *request) startUpload() error {
	options, err := r.newObject()
	if err != nil {
		return err
	}
	if options.Checksum, err = r.uploadChecksum(); err != nil {
		return err
	}
	for _, name := range uploadFacts {
		if value := r.joined(name); value != "" {
			options.Headers = withHeader(options.Headers, name, asUTF8(value))
		}
	}
	options.Headers = withHeader(options.Headers, starterHeader, r.starter())
	if r.bucket.Ownership == access.BucketOwnerEnforced { // the starter may list and abort it; completion hands it over
		options.Owner = storedOwner(r.writer())
	}
	upload, err := r.bucket.safe.StartUpload(r.ctx, r.key, options.Attributes, options.CustomerKey)
	if err != nil {
		return err
	}
	r.setEncryption(upload.Encryption, upload.CustomerKey)
	r.set(checksumAlgorithmHeader, upload.Checksum.Algorithm)
	r.set(checksumTypeHeader, upload.Checksum.Type)
	r.setAbortDate(&upload)
	return r.replyXML("InitiateMultipartUploadResult", struct {
		Bucket   string
		Key      xmldoc.Text
		UploadID string `xml:"UploadId"`
	}{r.bucketName, printable(r.key), upload.ID})
}

func (r *request) starter() string { return cmp.Or(r.caller.Account, "anonymous") }

// mayFill keeps one writer from putting its bytes under another's name, grants and locks.
func (r *request) mayFill(upload *safe.Upload) bool {
	return cmp.Or(upload.Headers[starterHeader], r.starter()) == r.starter() || r.caller.Account == r.bucket.Owner
}

func (r *request) uploadChecksum() (safe.Checksum, error) {
	algorithm, err := parseAlgorithm(r.header.Get(checksumAlgorithmHeader))
	checksumType := strings.ToUpper(r.header.Get(checksumTypeHeader))
	if err != nil || algorithm == "" && checksumType == "" {
		return safe.Checksum{}, err
	}
	checksumType = cmp.Or(checksumType, algorithm.DefaultType())
	if algorithm == "" || !algorithm.Supports(checksumType) {
		return safe.Checksum{}, s3err.InvalidRequest.With("The checksum type FULL_OBJECT needs a CRC, and COMPOSITE an algorithm other than CRC64NVME.")
	}
	return safe.Checksum{Algorithm: string(algorithm), Type: checksumType}, nil
}

// partAlgorithm is the checksum that an upload keeps of each part.
func partAlgorithm(upload *safe.Upload) checksum.Algorithm {
	return cmp.Or(checksum.Algorithm(upload.Checksum.Algorithm), checksum.CRC64NVME)
}

func (r *request) setAbortDate(upload *safe.Upload) {
	if due := r.bucket.lifecycle.Upload(upload.Name, upload.Started); !due.At.IsZero() {
		r.set("X-Amz-Abort-Date", due.At.Format(http.TimeFormat))
		r.set("X-Amz-Abort-Rule-Id", auth.Escape(due.Rule, false))
	}
}

// findUpload returns the upload that the request names, if its caller may do the request's action on it.
func (r *request) findUpload() (*safe.Upload, error) {
	q := r.question(r.action)
	upload, err := r.bucket.safe.Upload(r.ctx, r.key, r.query.Get("uploadId"))
	switch {
	case err == nil && r.action == access.PutObject && !r.mayFill(&upload):
		return nil, s3err.AccessDenied
	case err == nil:
		q.upload = &upload
	case !errors.Is(err, safe.ErrNoUpload):
		return nil, err
	case r.http.Method == http.MethodPost:
		q.upload = r.completedUpload()
	}
	return &upload, cmp.Or(r.authorize(q), err)
}

// completedUpload describes the request's upload by the object that it became, if that is still the latest.
func (r *request) completedUpload() *safe.Upload {
	object, err := r.bucket.safe.Stat(r.ctx, r.key, "")
	if err != nil || object.Upload == "" || object.Upload != r.query.Get("uploadId") {
		return nil
	}
	return &safe.Upload{Started: object.Modified, Attributes: object.Attributes}
}

func (r *request) partNumber() (int, error) {
	number, err := count("partNumber", r.query.Get("partNumber"), 0)
	if err != nil || number < 1 || number > maxParts {
		return 0, s3err.InvalidArgument.With("partNumber must be from 1 to %d.", maxParts)
	}
	return number, nil
}

func (r *request) putOrCopyPart() error {
	upload, err := r.findUpload()
	if err != nil {
		return err
	}
	number, err := r.partNumber()
	if err != nil {
		return err
	}
	var options safe.PutOptions
	if options.CustomerKey, err = r.customerKey(objectKeyHeaders); err != nil {
		return err
	}
	if r.header[copySourceHeader] != nil {
		return r.copyPart(upload, number, options)
	}
	content, err := r.openContent(partAlgorithm(upload))
	if err != nil {
		return err
	}
	part, err := r.bucket.safe.PutPart(r.ctx, r.key, upload.ID, number, content, content.putOptions(options))
	if err != nil {
		return err
	}
	r.set("ETag", quote(part.ETag))
	r.setEncryption(upload.Encryption, upload.CustomerKey)
	r.setChecksum(content.claim, "")
	r.setChecksum(encodeChecksum(upload.Checksum.Algorithm, part.Checksum), "")
	return r.reply(http.StatusOK)
}

func (r *request) abortUpload() error {
	upload, err := r.findUpload()
	if err != nil {
		return err
	}
	if err := r.bucket.safe.AbortUpload(r.ctx, r.key, upload.ID); err != nil {
		return err
	}
	return r.reply(http.StatusNoContent)
}

type uploadElement struct {
	Key                             xmldoc.Text
	UploadID                        string `xml:"UploadId"`
	Initiator, Owner                *acl.Owner
	StorageClass                    string
	Initiated                       string `xml:",omitempty"`
	ChecksumAlgorithm, ChecksumType string `xml:",omitempty"`
}

func (r *request) uploadElement(upload *safe.Upload) uploadElement {
	return uploadElement{
		Key: printable(upload.Name), UploadID: upload.ID,
		Initiator: acl.NewOwner(keys.AccountOf(upload.Owner)), Owner: acl.NewOwner(r.bucket.ownerOf(upload.Attributes)),
		StorageClass: classOf(upload.Attributes), Initiated: xmldoc.Time(upload.Started),
		ChecksumAlgorithm: upload.Checksum.Algorithm, ChecksumType: upload.Checksum.Type,
	}
}

type partElement struct {
	PartNumber         int
	LastModified, ETag string `xml:",omitempty"`
	Size               int64
	checksumElements
}

// partsPage is one page of the parts of an upload or an object.
type partsPage struct {
	PartNumberMarker, NextPartNumberMarker, MaxParts int
	IsTruncated                                      bool
	Part                                             []partElement
}

func newPartsPage(marker, limit string) (page partsPage, err error) {
	if page.PartNumberMarker, err = count("The part number marker", marker, 0); err != nil {
		return page, err
	}
	page.MaxParts, err = count("The maximum number of parts", limit, maxPage)
	page.MaxParts = min(page.MaxParts, maxPage)
	return page, err
}

func (p *partsPage) fill(parts []safe.Part, describe func(safe.Part) partElement) {
	for _, part := range parts {
		if part.Number <= p.PartNumberMarker {
			continue
		}
		if len(p.Part) == p.MaxParts {
			p.IsTruncated = p.MaxParts > 0
			return
		}
		p.Part, p.NextPartNumberMarker = append(p.Part, describe(part)), part.Number
	}
}

func (r *request) listParts() error {
	upload, err := r.findUpload()
	if err != nil {
		return err
	}
	page, err := newPartsPage(r.query.Get("part-number-marker"), r.query.Get("max-parts"))
	if err != nil {
		return err
	}
	parts, err := r.bucket.safe.Parts(r.ctx, r.key, upload.ID, page.PartNumberMarker, page.MaxParts+1)
	if err != nil {
		return err
	}
	page.fill(parts, func(part safe.Part) partElement {
		return partElement{part.Number, xmldoc.Time(part.Modified), quote(part.ETag), part.Size, encodeChecksum(upload.Checksum.Algorithm, part.Checksum).elements()}
	})
	r.setAbortDate(upload)
	element := r.uploadElement(upload)
	element.Initiated = ""
	return r.replyXML("ListPartsResult", struct {
		Bucket string
		uploadElement
		partsPage
	}{r.bucketName, element, page})
}
