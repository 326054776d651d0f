package s3

import (
	"encoding/json"
	"net/http"
	"slices"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/access"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/acl"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/policy"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/safe"
)

func (r *request) getPolicy() error {
	text := policyDocument.in(r.bucket)
	if text == nil {
		return policyDocument.missing
	}
	r.sendBytes(http.StatusOK, "application/json", text)
	return nil
}

func (r *request) putPolicy() error {
	text, err := r.readDocument(smallDocument)
	if err != nil {
		return err
	}
	text = policy.Clean(text)
	parsed, err := policy.Parse(text, r.bucketName)
	if err != nil {
		return err
	}
	return policyDocument.store(r, http.StatusNoContent, text, func(current *bucket) error {
		if current.Block.BlockPublicPolicy && parsed.Public() {
			return s3err.AccessDenied.With("The bucket's public access block forbids a public policy.")
		}
		return nil
	})
}

func (r *request) getPolicyStatus() error {
	b := r.bucket
	return r.replyXML("PolicyStatus", struct{ IsPublic bool }{b.Policy.Public() || b.ACL.Public() && !b.Block.IgnorePublicAcls})
}

func (r *request) putPublicAccessBlock() error {
	var block access.PublicAccessBlock
	if err := r.readExactXML(smallDocument, blockDocument.root, &block); err != nil {
		return err
	}
	return blockDocument.putXML(r, http.StatusOK, block, nil)
}

type ownershipControls struct {
	Rule struct{ ObjectOwnership string }
}

func (c ownershipControls) check(owner string, list acl.List) error {
	ownership := c.Rule.ObjectOwnership
	if !slices.Contains([]string{access.BucketOwnerEnforced, access.BucketOwnerPreferred, access.ObjectWriter}, ownership) {
		return s3err.InvalidArgument.With("Object ownership is BucketOwnerEnforced, BucketOwnerPreferred or ObjectWriter.")
	}
	if ownership == access.BucketOwnerEnforced && !list.OnlyFor(owner) {
		return s3err.InvalidBucketACLWithObjectOwnership
	}
	return nil
}

func (r *request) putOwnership() error {
	var controls ownershipControls
	if err := r.readXML(smallDocument, ownershipDocument.root, &controls); err != nil {
		return err
	}
	return ownershipDocument.putXML(r, http.StatusOK, controls, func(current *bucket) error {
		return controls.check(current.Owner, current.ACL)
	})
}

func (r *request) aclParser(owner, bucketOwner string) acl.Parser {
	return acl.Parser{Owner: owner, BucketOwner: bucketOwner, HasAccount: r.ring.HasAccount}
}

// readACL reads the ACL for something that owner owns from the headers or the body.
func (r *request) readACL(owner string) (acl.List, error) {
	text, err := r.readDocument(smallDocument)
	if err != nil {
		return nil, err
	}
	parser := r.aclParser(owner, r.bucket.Owner)
	list, inHeaders, err := parser.Headers(r.header)
	switch {
	case err != nil:
		return nil, err
	case !inHeaders:
		return parser.XML(text)
	case len(text) > 0:
		return nil, s3err.InvalidRequest.With("An ACL goes in the headers or in the body, not in both.")
	}
	return list, nil
}

// admit refuses an ACL that the bucket's ownership controls or public access block forbid.
func (b *bucket) admit(list acl.List) error {
	if b.Ownership == access.BucketOwnerEnforced {
		return s3err.AccessControlListNotSupported
	}
	if b.Block.BlockPublicAcls && list.Public() {
		return s3err.AccessDenied.With("The bucket's public access block forbids a public ACL.")
	}
	return nil
}

func encodeACL(list acl.List) ([]byte, error) {
	if list == nil {
		return nil, nil
	}
	return json.Marshal(list)
}

func (r *request) getBucketACL() error {
	return r.replyXML("AccessControlPolicy", acl.NewDocument(r.bucket.Owner, r.bucket.ACL))
}

func (r *request) putBucketACL() error {
	list, err := r.readACL(r.bucket.Owner)
	if err != nil {
		return err
	}
	text, err := encodeACL(list)
	if err != nil {
		return err
	}
	return aclDocument.store(r, http.StatusOK, text, func(current *bucket) error { return current.admit(list) })
}

func (b *bucket) ownerOf(attributes safe.Attributes) string {
	return b.OwnerOf(keys.AccountOf(attributes.Owner))
}

func (r *request) getObjectACL() error {
	object, err := r.stat()
	if err != nil {
		return err
	}
	if r.bucket.Ownership == access.BucketOwnerEnforced {
		object.Grants = nil
	}
	r.setVersion(object.Version)
	return r.replyXML("AccessControlPolicy", acl.NewDocument(r.bucket.ownerOf(object.Attributes), aclOf(object.Grants)))
}

func (r *request) putObjectACL() error {
	seen, err := r.stat()
	if err != nil {
		return err
	}
	list, err := r.readACL(r.bucket.ownerOf(seen.Attributes))
	if err != nil {
		return err
	}
	if err := r.bucket.admit(list); err != nil {
		return err
	}
	return r.update(safe.UpdateOptions{}, func(object *safe.Object) error {
		if object.Owner != seen.Owner { // the list was made for the other owner
			return s3err.AccessDenied
		}
		object.Grants = grantsOf(list)
		return nil
	})
}
