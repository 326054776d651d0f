package s3

import (
	"cmp"
	"mime"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/access"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/acl"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/tags"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	metadataPrefix     = "x-amz-meta-"
	maxMetadataSize    = 2 << 10
	maxStoredHeaders   = 8 << 10
	storageClassHeader = "X-Amz-Storage-Class"
	standardClass      = "STANDARD"
	redirectHeader     = "X-Amz-Website-Redirect-Location"
)

var (
	// storedHeaders come back with the object.
	storedHeaders = []string{"Content-Type", "Content-Encoding", "Content-Language", "Content-Disposition", "Cache-Control", "Expires", redirectHeader}

	amazonClasses = []string{
		standardClass, "REDUCED_REDUNDANCY", "STANDARD_IA", "ONEZONE_IA", "INTELLIGENT_TIERING", "GLACIER", "GLACIER_IR", "DEEP_ARCHIVE",
	}

	headerName = regexp.MustCompile("^[A-Za-z0-9!#$%&'*+.^_`|~-]+$")
)

// newObject authorizes the writing of the request's key, and returns the
// attributes and the customer key that the headers ask for. PUT, POST, copy and
// the start of an upload all begin here.
func (r *request) newObject() (options safe.PutOptions, err error) {
	if r.header.Get("X-Amz-Write-Offset-Bytes") != "" {
		return options, s3err.NotImplemented.With("Appending to an object is not supported.")
	}
	if err := r.parseWanted(); err != nil {
		return options, err
	}
	if err := r.authorizeNewObject(); err != nil {
		return options, err
	}
	options.Tags, options.Retention, options.LegalHold = r.wanted.tags, r.wanted.retention, r.wanted.legalHold == holdOn
	if options.Owner, options.Grants, err = r.newOwnership(); err != nil {
		return options, err
	}
	if options.Encryption, options.CustomerKey, err = r.wantedEncryption(); err != nil {
		return options, err
	}
	if options.StorageClass, err = r.storageClass(); err != nil {
		return options, err
	}
	if options.Headers, err = r.headersToStore(); err != nil {
		return options, err
	}
	options.Metadata, err = r.metadata()
	return options, err
}

func (r *request) parseWanted() (err error) {
	if header := r.header.Get("X-Amz-Tagging"); header != "" {
		if r.wanted.tags, err = tags.ParseHeader(header); err != nil {
			return err
		}
	}
	if r.wanted.legalHold = r.header.Get(legalHoldHeader); r.wanted.legalHold != "" {
		if err := checkLegalHold(r.wanted.legalHold, s3err.InvalidArgument); err != nil {
			return err
		}
	}
	r.wanted.retention, err = r.parseRetention(r.header.Get(lockModeHeader), r.header.Get(lockUntilHeader), s3err.InvalidArgument)
	return err
}

func (r *request) authorizeNewObject() error {
	locks := r.wanted.retention.Mode != "" || r.wanted.legalHold == holdOn
	for _, need := range [...]struct {
		action           access.Action
		needed, creating bool
	}{
		{access.PutObject, true, false},
		{access.PutTags, len(r.wanted.tags) > 0, true},
		{access.PutRetention, r.wanted.retention.Mode != "", false},
		{access.PutLegalHold, r.wanted.legalHold == holdOn, false},
	} {
		if !need.needed {
			continue
		}
		q := r.question(need.action)
		q.creating = need.creating
		if err := r.authorize(q); err != nil {
			return err
		}
	}
	if locks {
		return r.bucket.needLock()
	}
	return nil
}

// writer is the account that a new version belongs to, unless the bucket takes it over.
func (r *request) writer() string { return cmp.Or(r.caller.Account, r.bucket.Owner) }

func (r *request) newOwnership() (string, []safe.Grant, error) {
	b := r.bucket
	handedOver := r.header.Get("X-Amz-Acl") == acl.BucketOwnerFullControl
	owner := b.OwnerOf(r.writer())
	if handedOver && b.Ownership == access.BucketOwnerPreferred {
		owner = b.Owner
	}
	list, given, err := r.aclParser(owner, b.Owner).Headers(r.header)
	if err != nil {
		return "", nil, err
	}
	if given && !handedOver {
		if err := b.admit(list); err != nil {
			return "", nil, err
		}
	}
	if !list.OnlyFor(owner) && !handedOver {
		q := r.question(access.PutObjectACL)
		q.creating = true
		err = r.authorize(q)
	}
	return storedOwner(owner), grantsOf(list), err
}

func (r *request) storageClass() (string, error) {
	switch class := r.header.Get(storageClassHeader); {
	case class == "" || class == standardClass:
		return "", nil
	case slices.Contains(amazonClasses, class) || r.store.HasPolicy(class):
		return class, nil
	}
	return "", s3err.InvalidStorageClass
}

func classOf(attributes safe.Attributes) string {
	return cmp.Or(attributes.StorageClass, standardClass)
}

func (r *request) headersToStore() (map[string]string, error) {
	var headers map[string]string
	size := 0
	for _, name := range storedHeaders {
		value := r.joined(name)
		if name == "Content-Encoding" {
			value = withoutChunking(value)
		}
		if value == "" {
			continue
		}
		if headers == nil {
			headers = map[string]string{}
		}
		headers[name] = asUTF8(value)
		size += len(value)
	}
	if size > maxStoredHeaders {
		return nil, s3err.RequestHeaderSectionTooLarge
	}
	return headers, nil
}

// withoutChunking drops aws-chunked, which describes the request and not the object.
func withoutChunking(encodings string) string {
	if encodings == "" {
		return ""
	}
	kept := slices.DeleteFunc(strings.Split(encodings, ","), func(encoding string) bool {
		return strings.EqualFold(strings.TrimSpace(encoding), "aws-chunked")
	})
	return strings.TrimSpace(strings.Join(kept, ","))
}

func (r *request) metadata() (map[string]string, error) {
	var metadata map[string]string
	size := 0
	for header := range r.header {
		if len(header) < len(metadataPrefix) || !strings.EqualFold(header[:len(metadataPrefix)], metadataPrefix) {
			continue
		}
		name, value := header[len(metadataPrefix):], r.joined(header)
		if size += len(name) + len(value); size > maxMetadataSize {
			return nil, s3err.MetadataTooLarge
		}
		if !headerName.MatchString(name) {
			return nil, s3err.InvalidArgument.With("%.64q cannot be the name of a header.", header)
		}
		if metadata == nil {
			metadata = map[string]string{}
		}
		metadata[strings.ToLower(name)] = asUTF8(value)
	}
	return metadata, nil
}

// asUTF8 reads a header that is not UTF-8 as Latin-1, which is HTTP's older charset.
func asUTF8(value string) string {
	if utf8.ValidString(value) {
		return value
	}
	runes := make([]rune, len(value))
	for i := range len(value) {
		runes[i] = rune(value[i])
	}
	return string(runes)
}

// headerValue encodes text by RFC 2047 if a header cannot carry it as it is.
func headerValue(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return r < ' ' && r != '\t' || r == 0x7f }) {
		return mime.BEncoding.Encode("UTF-8", text)
	}
	return text
}
