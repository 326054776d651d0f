package policy

import (
	"slices"
	"strings"
)

// The condition keys that end in the name of a tag.
const (
	ExistingTag = "s3:existingobjecttag/"
	RequestTag  = "s3:requestobjecttag/"
)

var conditionKeys = strings.Fields(`aws:currenttime aws:epochtime aws:principalaccount aws:principalarn aws:principaltype
	aws:referer aws:securetransport aws:sourceip aws:useragent aws:userid aws:username
	s3:authtype s3:delimiter s3:if-match s3:if-none-match s3:max-keys s3:object-lock-legal-hold s3:object-lock-mode
	s3:object-lock-remaining-retention-days s3:object-lock-retain-until-date s3:objectcreationoperation s3:prefix
	s3:requestobjecttagkeys s3:resourceaccount s3:signatureage s3:signatureversion s3:tlsversion s3:versionid
	s3:x-amz-acl s3:x-amz-content-sha256 s3:x-amz-copy-source s3:x-amz-grant-full-control s3:x-amz-grant-read
	s3:x-amz-grant-read-acp s3:x-amz-grant-write s3:x-amz-grant-write-acp s3:x-amz-metadata-directive
	s3:x-amz-server-side-encryption s3:x-amz-server-side-encryption-aws-kms-key-id
	s3:x-amz-server-side-encryption-customer-algorithm s3:x-amz-storage-class s3:x-amz-website-redirect-location`)

// conditionKey returns name in the form that Facts takes, and whether we know it.
func conditionKey(name string) (string, bool) {
	if start, tag, ok := strings.Cut(name, "/"); ok {
		start = strings.ToLower(start) + "/"
		return start + tag, tag != "" && (start == ExistingTag || start == RequestTag)
	}
	key := strings.ToLower(name)
	return key, slices.Contains(conditionKeys, key)
}

// actionNames has Amazon's actions on buckets and objects, also those that the
// gateway lacks: a policy written for Amazon loads, and a misspelt denial does not.
var actionNames = func() []string {
	names := strings.Fields(`AbortMultipartUpload BypassGovernanceRetention CreateBucket DeleteBucket DeleteBucketPolicy
		DeleteBucketWebsite DeleteObject DeleteObjectTagging DeleteObjectVersion DeleteObjectVersionTagging
		GetBucketLocation GetBucketPolicyStatus GetObjectAttributes GetObjectTorrent GetObjectVersion
		GetObjectVersionAttributes GetObjectVersionForReplication GetObjectVersionTorrent InitiateReplication
		ListAllMyBuckets ListBucket ListBucketMultipartUploads ListBucketVersions ListMultipartUploadParts
		ListTagsForResource ObjectOwnerOverrideToBucketOwner ReplicateDelete ReplicateObject ReplicateTags
		RestoreObject TagResource UntagResource`)
	for _, setting := range strings.Fields(`AccelerateConfiguration AnalyticsConfiguration BucketAcl BucketCORS
		BucketLogging BucketNotification BucketObjectLockConfiguration BucketOwnershipControls BucketPolicy
		BucketPublicAccessBlock BucketRequestPayment BucketTagging BucketVersioning BucketWebsite EncryptionConfiguration
		IntelligentTieringConfiguration InventoryConfiguration LifecycleConfiguration MetricsConfiguration Object
		ObjectAcl ObjectLegalHold ObjectRetention ObjectTagging ObjectVersionAcl ObjectVersionTagging ReplicationConfiguration`) {
		names = append(names, "Get"+setting, "Put"+setting)
	}
	for i, name := range names {
		names[i] = "s3:" + strings.ToLower(name)
	}
	return names
}()
