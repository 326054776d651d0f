package s3

import (
	"errors"
	"maps"
	"net/url"
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/access"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/byterange"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/checksum"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
	"github.com/p2cstore/p2cstore/safe"
)

const copySourceHeader = "X-Amz-Copy-Source"

type copySource struct{ bucket, key, version string }

func parseCopySource(header string) (copySource, error) {
	path, version, versioned := strings.Cut(header, "?versionId=")
	path, err := url.PathUnescape(path)
	bucket, key, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
	if err != nil || bucket == "" || key == "" || versioned && version == "" {
		return copySource{}, s3err.InvalidArgument.With("x-amz-copy-source must be BUCKET/KEY, URL-encoded, with an optional ?versionId=ID.")
	}
	return copySource{bucket, key, version}, checkKey(key)
}

// source is an open copy source.
type source struct {
	*safe.Reader
	question question
	length   int64
}

// openSource opens the copy source, or the part of it that rangeHeader names if that is not empty.
func (r *request) openSource(rangeHeader string) (*source, error) {
	named, err := parseCopySource(r.header.Get(copySourceHeader))
	if err != nil {
		return nil, err
	}
	from, err := r.loadBucket(named.bucket)
	if err != nil {
		return nil, r.bucketError(named.bucket, err)
	}
	if err := from.checkOwner(r.header.Get("X-Amz-Source-Expected-Bucket-Owner")); err != nil {
		return nil, err
	}
	customerKey, err := r.customerKey(sourceKeyHeaders)
	if err != nil {
		return nil, err
	}
	s := &source{question: question{request: r, action: access.GetObject, bucket: from, key: named.key, version: named.version}}
	s.Reader, err = r.open(s.question, customerKey, func(object *safe.Object) (chosen byterange.Range, err error) {
		if r.checkRead(sourceConditions, object) != nil {
			return chosen, s3err.PreconditionFailed
		}
		chosen.Length = object.Size
		if rangeHeader != "" {
			chosen, err = byterange.ParseCopy(rangeHeader, object.Size)
		}
		s.length = chosen.Length
		return chosen, err
	})
	if marker, ok := errors.AsType[markerError](err); ok && marker.named {
		return nil, s3err.InvalidRequest.With("The source of a copy cannot be a delete marker.")
	}
	if err != nil {
		return nil, err
	}
	if from.versioned() {
		r.set("X-Amz-Copy-Source-Version-Id", s.Object().Version)
	}
	return s, nil
}

// replaces reads a directive header.
func (r *request) replaces(directive string) (bool, error) {
	switch r.header.Get(directive) {
	case "", "COPY":
		return false, nil
	case "REPLACE":
		return true, nil
	}
	return false, s3err.InvalidArgument.With("%s must be COPY or REPLACE.", strings.ToLower(directive))
}

type copyResult struct {
	ETag, LastModified string
	typedChecksum
}

func (r *request) copyObject(options safe.PutOptions) error {
	algorithm, err := parseAlgorithm(r.header.Get(checksumAlgorithmHeader))
	if err != nil {
		return err
	}
	from, err := r.openSource("")
	if err != nil {
		return err
	}
	defer from.Close()
	original := from.Object()
	if err := r.inherit(&options, from.question, &original); err != nil {
		return err
	}
	var object safe.Object
	err = r.whileWorking(func() (err error) {
		if algorithm != "" && (string(algorithm) != original.Checksum.Algorithm || original.Checksum.Type != checksum.FullObject) {
			content := r.unclaimedPayload(from, original.Size) // a new checksum needs the bytes
			content.limit = original.Size
			content.keep(algorithm)
			object, err = r.bucket.safe.Put(r.ctx, r.key, content, content.putOptions(options))
			return err
		}
		options.Checksum, options.Finish = original.Checksum, dropStaleChecksum
		object, err = r.bucket.safe.Copy(r.ctx, r.key, from.Reader, options)
		return err
	})
	if err != nil {
		return err
	}
	r.describeWrite(&object)
	return r.replyXML("CopyObjectResult", copyResult{quote(object.ETag), xmldoc.Time(modified(&object)), typedChecksumOf(&object)})
}

// dropStaleChecksum removes a checksum of parts from a copy that was rewritten in one piece.
func dropStaleChecksum(object *safe.Object) error {
	if object.Checksum.Type == checksum.Composite && len(object.Parts) == 0 {
		object.Checksum = safe.Checksum{}
	}
	return nil
}

// inherit gives a copy its source's metadata and tags, unless the request replaces them.
func (r *request) inherit(options *safe.PutOptions, q question, original *safe.Object) error {
	newMetadata, err := r.replaces("X-Amz-Metadata-Directive")
	if err != nil {
		return err
	}
	newTags, err := r.replaces("X-Amz-Tagging-Directive")
	if err != nil {
		return err
	}
	changes := newMetadata || newTags || options.CustomerKey != nil || original.CustomerKey ||
		r.header.Get(storageClassHeader)+r.header.Get(encryptionHeader)+r.header.Get(redirectHeader)+r.header.Get(checksumAlgorithmHeader) != ""
	if q.bucket.Name == r.bucketName && q.key == r.key && q.version == "" && !changes {
		return s3err.InvalidRequest.With("A copy of an object onto itself must change its metadata, storage class or encryption.")
	}
	if !newMetadata {
		options.Headers, options.Metadata = withHeader(original.Headers, redirectHeader, options.Headers[redirectHeader]), original.Metadata
	}
	if newTags || len(original.Tags)+len(options.Tags) == 0 {
		return nil
	}
	q.action = access.GetTags
	if len(original.Tags) > 0 {
		if err := r.authorizeVersion(q, original); err != nil {
			return err
		}
	}
	// The policy must judge the tags that the copy gets, not those in the header.
	options.Tags, r.wanted.tags = original.Tags, original.Tags
	return r.authorizeNewObject()
}

// withHeader returns a copy of headers in which name has value, or is absent if that is empty.
func withHeader(headers map[string]string, name, value string) map[string]string {
	changed := map[string]string{}
	maps.Copy(changed, headers)
	delete(changed, name)
	if value != "" {
		changed[name] = value
	}
	return changed
}

func (r *request) copyPart(upload *safe.Upload, number int, options safe.PutOptions) error {
	from, err := r.openSource(r.header.Get("X-Amz-Copy-Source-Range"))
	if err != nil {
		return err
	}
	defer from.Close()
	if from.length > maxPutSize {
		return s3err.EntityTooLarge.With("A part is at most 5 GiB.")
	}
	content := r.unclaimedPayload(from, from.length)
	content.keep(partAlgorithm(upload))
	var part safe.Part
	err = r.whileWorking(func() (err error) {
		part, err = r.bucket.safe.PutPart(r.ctx, r.key, upload.ID, number, content, content.putOptions(options))
		return err
	})
	if err != nil {
		return err
	}
	r.setEncryption(upload.Encryption, upload.CustomerKey)
	result := copyResult{ETag: quote(part.ETag), LastModified: xmldoc.Time(part.Modified)}
	result.checksumElements = encodeChecksum(upload.Checksum.Algorithm, part.Checksum).elements()
	return r.replyXML("CopyPartResult", result)
}
