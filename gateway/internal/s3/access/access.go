// Package access decides who may do what. Every request passes through Allowed,
// and whatever nothing grants is refused.
package access

import (
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/acl"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/policy"
)

// Caller is who makes a request, with the limits of their key. The zero Caller is anonymous.
type Caller struct {
	policy.Principal
	Safe, Prefix string
	ReadOnly     bool
}

// The values of a bucket's ownership controls. Without any, ObjectWriter applies.
const (
	BucketOwnerEnforced  = "BucketOwnerEnforced"
	BucketOwnerPreferred = "BucketOwnerPreferred"
	ObjectWriter         = "ObjectWriter"
)

// PublicAccessBlock is a bucket's guard against being opened to everyone.
type PublicAccessBlock struct {
	BlockPublicAcls, IgnorePublicAcls, BlockPublicPolicy, RestrictPublicBuckets bool
}

// Bucket is the settings of a bucket that bear on access.
type Bucket struct {
	Name, Owner string
	ACL         acl.List
	Policy      *policy.Policy
	Ownership   string
	Block       PublicAccessBlock
}

// OwnerOf returns who owns an object that is recorded as belonging to writer.
func (b *Bucket) OwnerOf(writer string) string {
	if b.Ownership == BucketOwnerEnforced {
		return b.Owner
	}
	return writer
}

// Object is the owner and the ACL of an object, or the starter of an upload.
type Object struct {
	Owner string
	ACL   acl.List
}

// Request is one action on one bucket or key.
type Request struct {
	Caller Caller
	Action Action
	Bucket *Bucket // nil only for ListAllMyBuckets
	// Key is an object's key, or the prefix of a listing.
	Key string
	// Object is the version or upload acted on, if there is one.
	Object *Object
	// Creating says that the action sets the ACL or tags of an object that the caller is allowed to write just now.
	Creating bool
	Facts    policy.Facts
}

// Allowed decides a request.
func Allowed(r Request) bool {
	if !r.Caller.reaches(r) {
		return false
	}
	if r.Action.on == onAccount {
		return r.Caller.Account != ""
	}
	bucket, account := r.Bucket, r.Caller.Account
	ownsBucket := account != "" && account == bucket.Owner
	if ownsBucket && r.Action.rescue && r.Caller.Key == account {
		return true
	}
	effect := policyEffect(r)
	if effect == policy.Deny {
		return false
	}
	byBucket := ownsBucket || effect == policy.Allow && (!bucket.Block.RestrictPublicBuckets || !bucket.Policy.Public())
	grants := func(list acl.List) bool {
		return bucket.Ownership != BucketOwnerEnforced && list.Allows(account, r.Action.permission, bucket.Block.IgnorePublicAcls)
	}
	switch {
	case r.Creating:
		return true
	case r.Action.on != onObject && r.Action.on != onTags && r.Action.on != onUpload:
		return byBucket || grants(bucket.ACL)
	case r.Object == nil:
		return byBucket
	case r.Action.on == onUpload:
		return byBucket || account != "" && account == r.Object.Owner
	}
	owner := bucket.OwnerOf(r.Object.Owner)
	// A bucket's owner cannot read, or let others read, an object that another account owns.
	return account != "" && account == owner || grants(r.Object.ACL) || byBucket && (owner == bucket.Owner || r.Action.on == onTags)
}

func policyEffect(r Request) policy.Effect {
	if r.Bucket.Policy == nil {
		return policy.Silent
	}
	resource := r.Bucket.Name
	if r.Action.on >= onKey {
		resource += "/" + r.Key
	}
	return r.Bucket.Policy.Evaluate(policy.Request{Principal: r.Caller.Principal, Action: r.Action.name, Resource: resource, Facts: r.Facts})
}

// Sees reports whether the limits of the caller's key admit the named bucket.
func (c Caller) Sees(bucket string) bool { return c.Safe == "" || c.Safe == bucket }

// reaches applies the limits of the caller's key, which nothing can widen.
func (c Caller) reaches(r Request) bool {
	switch {
	case c.ReadOnly && r.Action.writes():
		return false
	case r.Bucket == nil:
		return true
	case !c.Sees(r.Bucket.Name):
		return false
	}
	return r.Action.probe || strings.HasPrefix(r.Key, c.Prefix)
}
