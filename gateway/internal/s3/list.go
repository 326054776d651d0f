package s3

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/xml"
	"unicode/utf8"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/acl"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/auth"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
	"github.com/p2cstore/p2cstore/safe"
)

const maxPage = 1000

// listing is the arguments and the elements that all listings of a bucket share.
type listing struct {
	options safe.ListOptions

	Prefix         xmldoc.Text
	Delimiter      xmldoc.Text `xml:",omitempty"`
	EncodingType   string      `xml:",omitempty"`
	IsTruncated    bool
	CommonPrefixes []struct{ Prefix xmldoc.Text }
}

func (r *request) newListing(limitName, after, afterID string) (listing, error) {
	limit, err := count(limitName, r.query.Get(limitName), maxPage)
	if err != nil {
		return listing{}, err
	}
	l := listing{
		options:      safe.ListOptions{Prefix: r.query.Get("prefix"), Delimiter: r.query.Get("delimiter"), After: after, AfterID: afterID, Limit: min(limit, maxPage)},
		EncodingType: r.query.Get("encoding-type"),
	}
	if l.EncodingType != "" && l.EncodingType != "url" {
		return l, s3err.InvalidArgument.With("encoding-type can only be url.")
	}
	if !utf8.ValidString(l.options.Prefix) || !utf8.ValidString(l.options.Delimiter) {
		return l, s3err.InvalidArgument.With("The prefix and the delimiter must be UTF-8.")
	}
	l.Prefix, l.Delimiter = l.encode(l.options.Prefix), l.encode(l.options.Delimiter)
	return l, nil
}

func (l *listing) encode(name string) xmldoc.Text {
	if l.EncodingType != "" {
		name = auth.Escape(name, true)
	}
	return xmldoc.Text(name)
}

// fetchPage gets the page that l asks for, and fills in the shared elements. Only a truncated page has Next.
func fetchPage[T any](ctx context.Context, l *listing, list func(context.Context, safe.ListOptions) (safe.Page[T], error)) (page safe.Page[T], err error) {
	if l.options.Limit == 0 {
		return page, nil
	}
	page, err = list(ctx, l.options)
	if l.IsTruncated = page.Truncated; !page.Truncated {
		page.Next, page.NextID = "", ""
	}
	for _, prefix := range page.Prefixes {
		l.CommonPrefixes = append(l.CommonPrefixes, struct{ Prefix xmldoc.Text }{l.encode(prefix)})
	}
	return page, err
}

func encodeToken(after string) string { return base64.RawURLEncoding.EncodeToString([]byte(after)) }

func decodeToken(token string) (string, error) {
	after, err := base64.RawURLEncoding.DecodeString(token)
	if err != nil || !utf8.Valid(after) {
		return "", s3err.InvalidArgument.With("The continuation token is not one that this gateway gave out.")
	}
	return string(after), nil
}

// objectElement is an object, a version or a delete marker in a listing.
type objectElement struct {
	kind              string // the element's name
	Key               xmldoc.Text
	VersionID         string `xml:"VersionId,omitempty"`
	IsLatest          *bool
	LastModified      string
	ETag              xmldoc.Text `xml:",omitempty"`
	ChecksumAlgorithm string      `xml:",omitempty"`
	ChecksumType      string      `xml:",omitempty"`
	Size              *int64
	StorageClass      string `xml:",omitempty"`
	Owner             *acl.Owner
}

// MarshalXML names the element. An XMLName field would take it out of the document's namespace.
func (e objectElement) MarshalXML(encoder *xml.Encoder, _ xml.StartElement) error {
	type plain objectElement
	return encoder.EncodeElement(plain(e), xml.StartElement{Name: xml.Name{Local: e.kind}})
}

func (r *request) objectElements(l *listing, objects []safe.Object, name string, withOwner bool) []objectElement {
	elements := make([]objectElement, len(objects))
	for i := range objects {
		object, e := &objects[i], &elements[i]
		*e = objectElement{kind: name, Key: l.encode(object.Name), LastModified: xmldoc.Time(modified(object))}
		if withOwner {
			e.Owner = acl.NewOwner(r.bucket.ownerOf(object.Attributes))
		}
		if name == "Version" {
			e.VersionID, e.IsLatest = object.Version, &object.Latest
		}
		if object.DeleteMarker {
			e.kind = "DeleteMarker"
			continue
		}
		e.ETag, e.Size, e.StorageClass = xmldoc.Text(quote(object.ETag)), &object.Size, classOf(object.Attributes)
		e.ChecksumAlgorithm, e.ChecksumType = object.Checksum.Algorithm, object.Checksum.Type
	}
	return elements
}

func (r *request) listObjects() error {
	switch r.query.Get("list-type") {
	case "", "1":
		return r.listObjectsV1()
	case "2":
		return r.listObjectsV2()
	}
	return s3err.InvalidArgument.With("list-type can only be 2.")
}

func (r *request) listObjectsV1() error {
	l, err := r.newListing("max-keys", r.query.Get("marker"), "")
	if err != nil {
		return err
	}
	page, err := fetchPage(r.ctx, &l, r.bucket.safe.List)
	if err != nil {
		return err
	}
	return r.replyXML("ListBucketResult", struct {
		Name       string
		Marker     xmldoc.Text
		NextMarker xmldoc.Text `xml:",omitempty"`
		MaxKeys    int
		listing
		Contents []objectElement
	}{r.bucketName, l.encode(l.options.After), l.encode(page.Next), l.options.Limit, l, r.objectElements(&l, page.Items, "Contents", true)})
}

func (r *request) listObjectsV2() error {
	var token *string
	if r.query.Has("continuation-token") {
		token = new(r.query.Get("continuation-token"))
	}
	after, err := decodeToken(r.query.Get("continuation-token"))
	if err != nil {
		return err
	}
	startAfter := r.query.Get("start-after")
	l, err := r.newListing("max-keys", cmp.Or(after, startAfter), "")
	if err != nil {
		return err
	}
	page, err := fetchPage(r.ctx, &l, r.bucket.safe.List)
	if err != nil {
		return err
	}
	return r.replyXML("ListBucketResult", struct {
		Name                  string
		StartAfter            xmldoc.Text `xml:",omitempty"`
		ContinuationToken     *string
		NextContinuationToken string `xml:",omitempty"`
		KeyCount, MaxKeys     int
		listing
		Contents []objectElement
	}{
		r.bucketName, l.encode(startAfter), token, encodeToken(page.Next), len(page.Items) + len(page.Prefixes), l.options.Limit,
		l, r.objectElements(&l, page.Items, "Contents", r.query.Get("fetch-owner") == "true"),
	})
}

func (r *request) listVersions() error {
	l, err := r.newListing("max-keys", r.query.Get("key-marker"), r.query.Get("version-id-marker"))
	if err != nil {
		return err
	}
	if l.options.After == "" && l.options.AfterID != "" {
		return s3err.InvalidArgument.With("A version-id-marker needs a key-marker.")
	}
	page, err := fetchPage(r.ctx, &l, r.bucket.safe.ListVersions)
	if err != nil {
		return err
	}
	return r.replyXML("ListVersionsResult", struct {
		Name                string
		KeyMarker           xmldoc.Text
		VersionIDMarker     string      `xml:"VersionIdMarker"`
		NextKeyMarker       xmldoc.Text `xml:",omitempty"`
		NextVersionIDMarker string      `xml:"NextVersionIdMarker,omitempty"`
		MaxKeys             int
		listing
		Versions []objectElement
	}{
		r.bucketName, l.encode(l.options.After), l.options.AfterID, l.encode(page.Next), page.NextID, l.options.Limit,
		l, r.objectElements(&l, page.Items, "Version", true),
	})
}

func (r *request) listUploads() error {
	l, err := r.newListing("max-uploads", r.query.Get("key-marker"), r.query.Get("upload-id-marker"))
	if err != nil {
		return err
	}
	if l.options.After == "" {
		l.options.AfterID = ""
	}
	page, err := fetchPage(r.ctx, &l, r.bucket.safe.ListUploads)
	if err != nil {
		return err
	}
	uploads := make([]uploadElement, len(page.Items))
	for i := range page.Items {
		uploads[i] = r.uploadElement(&page.Items[i])
		uploads[i].Key = l.encode(page.Items[i].Name)
	}
	return r.replyXML("ListMultipartUploadsResult", struct {
		Bucket             string
		KeyMarker          xmldoc.Text
		UploadIDMarker     string `xml:"UploadIdMarker"`
		NextKeyMarker      xmldoc.Text
		NextUploadIDMarker string `xml:"NextUploadIdMarker"`
		MaxUploads         int
		listing
		Upload []uploadElement
	}{r.bucketName, l.encode(l.options.After), l.options.AfterID, l.encode(page.Next), page.NextID, l.options.Limit, l, uploads})
}
