package access

import (
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/acl"
)

// target is what an action is about, and so whose ownership and ACL count.
type target int

const (
	onBucket  target = iota // the bucket's settings
	onAccount               // no bucket that exists
	onListing               // the keys under a prefix
	onKey                   // a key, by leave of the bucket
	onObject                // a version, by leave of its owner
	onTags                  // a version's tags, by leave of either
	onUpload                // an upload, by leave of the bucket or as its starter
)

// Action is something that a caller may be allowed to do.
type Action struct {
	name       string // as policies name it
	ofVersion  string // its name when the request names a version
	on         target
	permission string // the ACL permission that grants it, if any does
	probe      bool   // clients ask it before anything else, so a key limited to a prefix may too
	rescue     bool   // an account's own key keeps it whatever the policy says, so that no policy locks it out
}

// OfVersion returns the action that applies when the request names a version.
func (a Action) OfVersion() Action {
	if a.ofVersion != "" {
		a.name = a.ofVersion
	}
	if a.permission == acl.Write { // only the bucket's owner and its policy can end a version for good
		a.permission = ""
	}
	return a
}

// Lists reports whether the action lists the keys under a prefix.
func (a Action) Lists() bool { return a.on == onListing }

func (a Action) writes() bool {
	return !strings.HasPrefix(a.name, "s3:Get") && !strings.HasPrefix(a.name, "s3:List")
}

// Setting returns an action on a bucket's settings that no ACL can grant.
func Setting(name string) Action { return Action{name: name} }

// The other actions.
var (
	ListAllMyBuckets = Action{name: "s3:ListAllMyBuckets", on: onAccount}
	CreateBucket     = Action{name: "s3:CreateBucket", on: onAccount}

	HeadBucket          = Action{name: "s3:ListBucket", permission: acl.Read, probe: true}
	GetBucketLocation   = Action{name: "s3:GetBucketLocation", probe: true}
	GetBucketVersioning = Action{name: "s3:GetBucketVersioning", probe: true}
	GetBucketLock       = Action{name: "s3:GetBucketObjectLockConfiguration", probe: true}
	GetBucketACL        = Action{name: "s3:GetBucketAcl", permission: acl.ReadACP}
	PutBucketACL        = Action{name: "s3:PutBucketAcl", permission: acl.WriteACP}
	GetBucketPolicy     = Action{name: "s3:GetBucketPolicy", rescue: true}
	PutBucketPolicy     = Action{name: "s3:PutBucketPolicy", rescue: true}
	DeleteBucketPolicy  = Action{name: "s3:DeleteBucketPolicy", rescue: true}

	ListBucket   = Action{name: "s3:ListBucket", on: onListing, permission: acl.Read}
	ListVersions = Action{name: "s3:ListBucketVersions", on: onListing, permission: acl.Read}
	ListUploads  = Action{name: "s3:ListBucketMultipartUploads", on: onListing, permission: acl.Read}

	PutObject        = Action{name: "s3:PutObject", on: onKey, permission: acl.Write}
	DeleteObject     = Action{name: "s3:DeleteObject", ofVersion: "s3:DeleteObjectVersion", on: onKey, permission: acl.Write}
	GetRetention     = Action{name: "s3:GetObjectRetention", on: onKey}
	PutRetention     = Action{name: "s3:PutObjectRetention", on: onKey}
	GetLegalHold     = Action{name: "s3:GetObjectLegalHold", on: onKey}
	PutLegalHold     = Action{name: "s3:PutObjectLegalHold", on: onKey}
	BypassGovernance = Action{name: "s3:BypassGovernanceRetention", on: onKey}

	GetObject    = Action{name: "s3:GetObject", ofVersion: "s3:GetObjectVersion", on: onObject, permission: acl.Read}
	GetObjectACL = Action{name: "s3:GetObjectAcl", ofVersion: "s3:GetObjectVersionAcl", on: onObject, permission: acl.ReadACP}
	PutObjectACL = Action{name: "s3:PutObjectAcl", ofVersion: "s3:PutObjectVersionAcl", on: onObject, permission: acl.WriteACP}

	GetTags    = Action{name: "s3:GetObjectTagging", ofVersion: "s3:GetObjectVersionTagging", on: onTags}
	PutTags    = Action{name: "s3:PutObjectTagging", ofVersion: "s3:PutObjectVersionTagging", on: onTags}
	DeleteTags = Action{name: "s3:DeleteObjectTagging", ofVersion: "s3:DeleteObjectVersionTagging", on: onTags}

	ListParts   = Action{name: "s3:ListMultipartUploadParts", on: onUpload}
	AbortUpload = Action{name: "s3:AbortMultipartUpload", on: onUpload}
)
