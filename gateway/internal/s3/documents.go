package s3

import (
	"net/http"

	"github.com/p2cstore/p2cstore/gateway/internal/buckets"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/cors"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/lifecycle"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/tags"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
	"github.com/p2cstore/p2cstore/safe"
)

// document is a bucket setting that is kept in the safe's Settings.Documents.
type document struct {
	name    string // its key there, which is part of the stored format
	root    string // its root element, if it is XML
	missing s3err.Code
}

var (
	aclDocument        = document{name: "acl"}      // JSON of an acl.List
	locationDocument   = document{name: "location"} // a region's name
	policyDocument     = document{name: buckets.Policy, missing: s3err.NoSuchBucketPolicy}
	corsDocument       = document{"cors", cors.Root, s3err.NoSuchCORSConfiguration}
	lifecycleDocument  = document{buckets.Lifecycle, lifecycle.Root, s3err.NoSuchLifecycleConfiguration}
	taggingDocument    = document{"tagging", "Tagging", s3err.NoSuchTagSet}
	encryptionDocument = document{"encryption", "ServerSideEncryptionConfiguration", s3err.ServerSideEncryptionConfigurationNotFoundError}
	ownershipDocument  = document{buckets.Ownership, "OwnershipControls", s3err.OwnershipControlsNotFoundError}
	blockDocument      = document{buckets.PublicAccessBlock, "PublicAccessBlockConfiguration", s3err.NoSuchPublicAccessBlockConfiguration}
)

func (d document) in(b *bucket) []byte { return b.settings.Documents[d.name] }

func (d document) get(r *request) error {
	text := d.in(r.bucket)
	if text == nil {
		return d.missing
	}
	r.sendXML(http.StatusOK, text)
	return nil
}

func (d document) remove(r *request) error { return d.store(r, http.StatusNoContent, nil, nil) }

// putXML stores the document in our own spelling, so that only what was understood comes back.
func (d document) putXML(r *request, status int, value any, check func(current *bucket) error) error {
	text, err := xmldoc.Encode(d.root, value)
	if err != nil {
		return err
	}
	return d.store(r, status, text, check)
}

// store replaces the document, or removes it if text is nil. The optional check
// sees the other settings as they are in the same commit.
func (d document) store(r *request, status int, text []byte, check func(current *bucket) error) error {
	err := r.bucket.safe.Configure(r.ctx, func(settings *safe.Settings) error {
		if check != nil {
			current, err := parseBucket(r.bucket.safe, *settings)
			if err != nil {
				return err
			}
			if err := check(current); err != nil {
				return err
			}
		}
		d.set(settings, text)
		return nil
	})
	if err != nil {
		return err
	}
	return r.reply(status)
}

func (d document) set(settings *safe.Settings, text []byte) {
	if text == nil {
		delete(settings.Documents, d.name)
		return
	}
	if settings.Documents == nil {
		settings.Documents = map[string][]byte{}
	}
	settings.Documents[d.name] = text
}

// putParsed stores what parse makes of the request's body.
func putParsed[T any](r *request, d document, limit int64, parse func([]byte) (T, error)) error {
	text, err := r.readDocument(limit)
	if err != nil {
		return err
	}
	value, err := parse(text)
	if err != nil {
		return err
	}
	return d.putXML(r, http.StatusOK, value, nil)
}

func (r *request) putCORS() error { return putParsed(r, corsDocument, smallDocument, cors.Parse) }

func (r *request) putLifecycle() error {
	return putParsed(r, lifecycleDocument, mediumDocument, lifecycle.Parse)
}

func (r *request) putBucketTags() error {
	set, err := r.readTags(tags.MaxOnBucket)
	if err != nil {
		return err
	}
	if len(set) == 0 {
		return taggingDocument.remove(r)
	}
	return taggingDocument.putXML(r, http.StatusNoContent, tags.NewDocument(set), nil)
}
