package s3

import (
	"net/http"
	"slices"
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/access"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/auth"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
)

// level is what a request's path names.
type level int

const (
	atService level = iota
	atBucket
	atObject
)

type route struct {
	level               level
	method, subresource string
}

type operation struct {
	action access.Action
	run    func(*request) error
	// decidesLater marks an operation that calls authorize itself, because the
	// answer depends on the object, the upload or the body.
	decidesLater bool
	makesBucket  bool
}

func routes() map[route]operation {
	const get, head, put, post, del = http.MethodGet, http.MethodHead, http.MethodPut, http.MethodPost, http.MethodDelete
	first := func(action access.Action, run func(*request) error) operation {
		return operation{action: action, run: run}
	}
	later := func(action access.Action, run func(*request) error) operation {
		return operation{action: action, run: run, decidesLater: true}
	}
	setting := func(action string, run func(*request) error) operation { return first(access.Setting(action), run) }

	return map[route]operation{
		{atService, get, ""}: first(access.ListAllMyBuckets, (*request).listBuckets),

		{atBucket, put, ""}:         {action: access.CreateBucket, run: (*request).createBucket, decidesLater: true, makesBucket: true},
		{atBucket, head, ""}:        first(access.HeadBucket, (*request).headBucket),
		{atBucket, del, ""}:         setting("s3:DeleteBucket", (*request).deleteBucket),
		{atBucket, get, ""}:         first(access.ListBucket, (*request).listObjects),
		{atBucket, get, "versions"}: first(access.ListVersions, (*request).listVersions),
		{atBucket, get, "uploads"}:  first(access.ListUploads, (*request).listUploads),
		{atBucket, post, ""}:        later(access.PutObject, (*request).postObject),
		{atBucket, post, "delete"}:  later(access.DeleteObject, (*request).deleteObjects),

		{atBucket, get, "location"}:          first(access.GetBucketLocation, (*request).getLocation),
		{atBucket, get, "versioning"}:        first(access.GetBucketVersioning, (*request).getVersioning),
		{atBucket, put, "versioning"}:        setting("s3:PutBucketVersioning", (*request).putVersioning),
		{atBucket, get, "object-lock"}:       first(access.GetBucketLock, (*request).getBucketLock),
		{atBucket, put, "object-lock"}:       setting("s3:PutBucketObjectLockConfiguration", (*request).putBucketLock),
		{atBucket, get, "acl"}:               first(access.GetBucketACL, (*request).getBucketACL),
		{atBucket, put, "acl"}:               first(access.PutBucketACL, (*request).putBucketACL),
		{atBucket, get, "policy"}:            first(access.GetBucketPolicy, (*request).getPolicy),
		{atBucket, put, "policy"}:            first(access.PutBucketPolicy, (*request).putPolicy),
		{atBucket, del, "policy"}:            first(access.DeleteBucketPolicy, policyDocument.remove),
		{atBucket, get, "policyStatus"}:      setting("s3:GetBucketPolicyStatus", (*request).getPolicyStatus),
		{atBucket, get, "cors"}:              setting("s3:GetBucketCORS", corsDocument.get),
		{atBucket, put, "cors"}:              setting("s3:PutBucketCORS", (*request).putCORS),
		{atBucket, del, "cors"}:              setting("s3:PutBucketCORS", corsDocument.remove),
		{atBucket, get, "lifecycle"}:         setting("s3:GetLifecycleConfiguration", lifecycleDocument.get),
		{atBucket, put, "lifecycle"}:         setting("s3:PutLifecycleConfiguration", (*request).putLifecycle),
		{atBucket, del, "lifecycle"}:         setting("s3:PutLifecycleConfiguration", lifecycleDocument.remove),
		{atBucket, get, "tagging"}:           setting("s3:GetBucketTagging", taggingDocument.get),
		{atBucket, put, "tagging"}:           setting("s3:PutBucketTagging", (*request).putBucketTags),
		{atBucket, del, "tagging"}:           setting("s3:PutBucketTagging", taggingDocument.remove),
		{atBucket, get, "encryption"}:        setting("s3:GetEncryptionConfiguration", encryptionDocument.get),
		{atBucket, put, "encryption"}:        setting("s3:PutEncryptionConfiguration", (*request).putBucketEncryption),
		{atBucket, del, "encryption"}:        setting("s3:PutEncryptionConfiguration", encryptionDocument.remove),
		{atBucket, get, "ownershipControls"}: setting("s3:GetBucketOwnershipControls", ownershipDocument.get),
		{atBucket, put, "ownershipControls"}: setting("s3:PutBucketOwnershipControls", (*request).putOwnership),
		{atBucket, del, "ownershipControls"}: setting("s3:PutBucketOwnershipControls", ownershipDocument.remove),
		{atBucket, get, "publicAccessBlock"}: setting("s3:GetBucketPublicAccessBlock", blockDocument.get),
		{atBucket, put, "publicAccessBlock"}: setting("s3:PutBucketPublicAccessBlock", (*request).putPublicAccessBlock),
		{atBucket, del, "publicAccessBlock"}: setting("s3:PutBucketPublicAccessBlock", blockDocument.remove),

		{atObject, get, ""}:           later(access.GetObject, (*request).getObject),
		{atObject, head, ""}:          later(access.GetObject, (*request).headObject),
		{atObject, put, ""}:           later(access.PutObject, (*request).putOrCopyObject),
		{atObject, del, ""}:           later(access.DeleteObject, (*request).deleteObject),
		{atObject, get, "attributes"}: later(access.GetObject, (*request).getObjectAttributes),
		{atObject, get, "acl"}:        later(access.GetObjectACL, (*request).getObjectACL),
		{atObject, put, "acl"}:        later(access.PutObjectACL, (*request).putObjectACL),
		{atObject, get, "tagging"}:    later(access.GetTags, (*request).getObjectTags),
		{atObject, put, "tagging"}:    later(access.PutTags, (*request).putObjectTags),
		{atObject, del, "tagging"}:    later(access.DeleteTags, (*request).deleteObjectTags),
		{atObject, get, "retention"}:  first(access.GetRetention, (*request).getRetention),
		{atObject, put, "retention"}:  later(access.PutRetention, (*request).putRetention),
		{atObject, get, "legal-hold"}: first(access.GetLegalHold, (*request).getLegalHold),
		{atObject, put, "legal-hold"}: later(access.PutLegalHold, (*request).putLegalHold),

		{atObject, post, "uploads"}:  later(access.PutObject, (*request).startUpload),
		{atObject, put, "uploadId"}:  later(access.PutObject, (*request).putOrCopyPart),
		{atObject, post, "uploadId"}: later(access.PutObject, (*request).completeUpload),
		{atObject, get, "uploadId"}:  later(access.ListParts, (*request).listParts),
		{atObject, del, "uploadId"}:  later(access.AbortUpload, (*request).abortUpload),
	}
}

// subresources are the query parameters that select an operation at Amazon.
var subresources = strings.Fields(`abac accelerate acl analytics attributes cors delete encryption
	intelligent-tiering inventory legal-hold lifecycle location logging metadataConfiguration metadataInventoryTable
	metadataJournalTable metadataTable metrics notification object-lock ownershipControls policy policyStatus
	publicAccessBlock renameObject replication requestPayment restore retention select session tagging torrent
	uploadId uploads versioning versions website`)

// arguments are the other parameters that we know. Those that start with x- are too.
var arguments = strings.Fields(`AWSAccessKeyId Expires Signature bucket-region content-md5 content-type
	continuation-token delimiter encoding-type fetch-owner key-marker list-type marker max-buckets max-keys max-parts
	max-uploads part-number-marker partNumber prefix start-after upload-id-marker version-id-marker versionId`)

func (r *request) route() (operation, error) {
	wanted := route{level: atObject, method: r.http.Method}
	if r.bucketName == "" {
		wanted.level = atService
	} else if r.key == "" {
		wanted.level = atBucket
	}
	reads := wanted.method == http.MethodGet || wanted.method == http.MethodHead
	for name := range r.query {
		switch {
		case slices.Contains(subresources, name):
			if wanted.subresource != "" {
				return operation{}, s3err.InvalidArgument.With("The query names two operations, %s and %s.", min(name, wanted.subresource), max(name, wanted.subresource))
			}
			wanted.subresource = name
		case !reads && r.signature.Place != auth.InQuery && strings.HasPrefix(strings.ToLower(name), "x-amz-"):
			return operation{}, s3err.NotImplemented.With("Only a presigned URL can have %.64q in its query. Send it as a header.", name)
		case slices.Contains(arguments, name), strings.HasPrefix(strings.ToLower(name), "x-"):
		case reads && (wanted.level == atObject || r.query.Get(name) != ""):
			// Links carry all sorts of parameters, and a read harms nothing.
		default:
			return operation{}, s3err.NotImplemented.With("The parameter %.64q is not supported.", name)
		}
	}
	op, ok := r.routes[wanted]
	switch {
	case !ok && wanted.subresource == "":
		return op, s3err.MethodNotAllowed
	case !ok:
		return op, s3err.NotImplemented.With("%s ?%s is not supported.", wanted.method, wanted.subresource)
	case r.query.Has("versionId") && r.version == "":
		return op, s3err.InvalidArgument.With("The version id cannot be empty.")
	case !reads && r.query.Has("partNumber") && wanted != route{atObject, http.MethodPut, "uploadId"}:
		return op, s3err.InvalidArgument.With("partNumber belongs only to the PUT of a part, with its uploadId.")
	case r.version != "" && !reads && (op.action == access.PutObject || wanted.level != atObject):
		return op, s3err.InvalidArgument.With("This operation does not accept a version id.")
	case !reads:
		return op, r.checkWriteHeaders()
	}
	return op, nil
}

// checkWriteHeaders refuses the headers that would narrow a write if we honoured them.
func (r *request) checkWriteHeaders() error {
	lacking := []string{"Content-Range", "If-Unmodified-Since"}
	if r.http.Method == http.MethodDelete {
		lacking = append(lacking, "If-None-Match")
	}
	for _, name := range lacking {
		if r.header[name] != nil {
			return s3err.NotImplemented.With("%s is not supported on a %s.", name, r.http.Method)
		}
	}
	for _, name := range []string{"If-Match", "If-None-Match", "X-Amz-If-Match-Size", "X-Amz-If-Match-Last-Modified-Time"} {
		if r.header[name] != nil && r.joined(name) == "" {
			return s3err.InvalidArgument.With("%s cannot be empty.", name)
		}
	}
	return nil
}
