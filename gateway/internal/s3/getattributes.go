package s3

import (
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/safe"
)

type attributesResult struct {
	ETag         string `xml:",omitempty"`
	Checksum     *typedChecksum
	ObjectParts  *objectParts
	StorageClass string `xml:",omitempty"`
	ObjectSize   *int64
}

type typedChecksum struct {
	checksumElements
	ChecksumType string `xml:",omitempty"`
}

func typedChecksumOf(object *safe.Object) typedChecksum {
	return typedChecksum{checksumOf(object).elements(), object.Checksum.Type}
}

type objectParts struct {
	PartsCount int
	partsPage
}

func (r *request) getObjectAttributes() error {
	customerKey, err := r.readKey()
	if err != nil {
		return err
	}
	object, err := r.stat()
	if err != nil {
		return err
	}
	if err := r.bucket.safe.CheckCustomerKey(object, customerKey); err != nil {
		return err
	}
	if err := r.checkRead(objectConditions, &object); err != nil {
		return err
	}
	var result attributesResult
	for name := range strings.SplitSeq(r.joined("X-Amz-Object-Attributes"), ",") {
		switch strings.TrimSpace(name) {
		case "ETag":
			result.ETag = object.ETag
		case "StorageClass":
			result.StorageClass = classOf(object.Attributes)
		case "ObjectSize":
			result.ObjectSize = &object.Size
		case "Checksum":
			if object.Checksum.Algorithm != "" {
				result.Checksum = new(typedChecksumOf(&object))
			}
		case "ObjectParts":
			if result.ObjectParts, err = r.objectParts(&object); err != nil {
				return err
			}
		default:
			return s3err.InvalidArgument.With("x-amz-object-attributes must list some of ETag, Checksum, ObjectParts, StorageClass and ObjectSize.")
		}
	}
	r.set("Last-Modified", lastModified(&object))
	r.setVersion(object.Version)
	return r.replyXML("GetObjectAttributesResponse", result)
}

func (r *request) objectParts(object *safe.Object) (*objectParts, error) {
	page, err := newPartsPage(r.header.Get("X-Amz-Part-Number-Marker"), r.header.Get("X-Amz-Max-Parts"))
	if err != nil || len(object.Parts) == 0 {
		return nil, err
	}
	page.fill(object.Parts, func(part safe.Part) partElement {
		return partElement{PartNumber: part.Number, Size: part.Size, checksumElements: encodeChecksum(object.Checksum.Algorithm, part.Checksum).elements()}
	})
	return &objectParts{len(object.Parts), page}, nil
}
