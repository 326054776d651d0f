package access

import (
	"testing"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/acl"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/policy"
)

func TestAllowed(t *testing.T) {
	everyone := func(effect string) *policy.Policy {
		p, err := policy.Parse([]byte(`{"Statement":{"Effect":"`+effect+`","Principal":"*","Action":"*","Resource":"*"}}`), "b")
		if err != nil {
			t.Fatal(err)
		}
		return p
	}
	var (
		anonymous = Caller{}
		root      = Caller{Principal: policy.Principal{Account: "root", Key: "root"}}
		ann       = Caller{Principal: policy.Principal{Account: "ann", Key: "ann"}}
		ci        = policy.Principal{Account: "root", Key: "ci"}
		public    = acl.List{{Grantee: acl.AllUsers, Permission: acl.FullControl}}
		members   = acl.List{{Grantee: acl.AuthenticatedUsers, Permission: acl.Read}}
		open      = Bucket{Policy: everyone("Allow")}
		closed    = Bucket{Policy: everyone("Deny"), ACL: public}
		roots     = &Object{Owner: "root"}
		anns      = &Object{Owner: "ann"}
	)
	for name, c := range map[string]struct {
		who    Caller
		action Action
		bucket Bucket
		object *Object
		want   bool
	}{
		"owner":                          {root, GetObject, Bucket{}, roots, true},
		"private to accounts":            {ann, GetObject, Bucket{}, roots, false},
		"private to strangers":           {anonymous, ListBucket, Bucket{}, nil, false},
		"strangers make no buckets":      {anonymous, CreateBucket, open, nil, false},
		"policy allows":                  {anonymous, GetObject, open, roots, true},
		"policy and another's object":    {anonymous, GetObject, open, anns, false},
		"owner and another's object":     {root, GetObject, Bucket{}, anns, false},
		"owner deletes another's object": {root, DeleteObject, Bucket{}, anns, true},
		"enforced ownership":             {root, GetObject, Bucket{Ownership: BucketOwnerEnforced}, anns, true},
		"enforced ownership ends ACLs":   {ann, GetObject, Bucket{Ownership: BucketOwnerEnforced}, &Object{"ann", public}, false},
		"denial beats ownership and ACL": {root, PutObject, closed, nil, false},
		"no lock-out":                    {root, DeleteBucketPolicy, closed, nil, true},
		"lock-out of lesser keys":        {Caller{Principal: ci}, DeleteBucketPolicy, closed, nil, false},
		"bucket ACL writes":              {anonymous, DeleteObject, Bucket{ACL: public}, nil, true},
		"bucket ACL ends no version":     {ann, DeleteObject.OfVersion(), Bucket{ACL: public}, nil, false},
		"bucket ACL reads no object":     {ann, GetObject, Bucket{ACL: public}, roots, false},
		"bucket ACL sets no policy":      {ann, PutBucketPolicy, Bucket{ACL: public}, nil, false},
		"bucket ACL sets no lock":        {ann, PutRetention, Bucket{ACL: public}, anns, false},
		"authenticated group":            {ann, GetObject, Bucket{}, &Object{"root", members}, true},
		"anonymous is not authenticated": {anonymous, GetObject, Bucket{}, &Object{"root", members}, false},
		"ignored public ACL":             {ann, ListBucket, Bucket{ACL: public, Block: PublicAccessBlock{IgnorePublicAcls: true}}, nil, false},
		"restricted public policy":       {ann, ListBucket, Bucket{Policy: open.Policy, Block: PublicAccessBlock{RestrictPublicBuckets: true}}, nil, false},
		"own upload":                     {ann, AbortUpload, Bucket{}, anns, true},
		"another's upload":               {ann, AbortUpload, Bucket{ACL: public}, roots, false},
		"read-only reads":                {Caller{Principal: ci, ReadOnly: true}, GetObject, Bucket{}, roots, true},
		"read-only beats policy":         {Caller{Principal: ci, ReadOnly: true}, AbortUpload, open, roots, false},
		"other safe":                     {Caller{Principal: ci, Safe: "c"}, GetObject, open, roots, false},
		"inside the prefix":              {Caller{Principal: ci, Safe: "b", Prefix: "d/"}, PutObject, Bucket{}, nil, true},
		"outside the prefix":             {Caller{Principal: ci, Safe: "b", Prefix: "e/"}, PutObject, open, nil, false},
	} {
		c.bucket.Name, c.bucket.Owner = "b", "root"
		if got := Allowed(Request{Caller: c.who, Action: c.action, Bucket: &c.bucket, Key: "d/k", Object: c.object}); got != c.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}
