package s3

import (
	"errors"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/access"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/acl"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/safe"
)

// question asks whether the caller of a request may do one thing.
type question struct {
	request      *request
	action       access.Action
	bucket       *bucket
	key, version string
	object       *safe.Object
	upload       *safe.Upload
	creating     bool
	ifMatch      string
}

// question asks about action on what the request's URL names.
func (r *request) question(action access.Action) question {
	q := question{request: r, action: action, bucket: r.bucket, key: r.key, version: r.version, ifMatch: r.joined("If-Match")}
	if action.Lists() {
		q.key = r.query.Get("prefix")
	}
	return q
}

// authorize is the gateway's one way to access.Allowed. It does no I/O.
func (r *request) authorize(q question) error {
	ask := access.Request{Caller: r.caller, Action: q.action, Key: q.key, Creating: q.creating}
	if q.bucket != nil {
		ask.Bucket = &q.bucket.Bucket
		if q.bucket.Policy != nil {
			ask.Facts = q
		}
	}
	if q.version != "" {
		ask.Action = q.action.OfVersion()
	}
	if q.object != nil {
		ask.Object = &access.Object{Owner: keys.AccountOf(q.object.Owner), ACL: aclOf(q.object.Grants)}
	} else if q.upload != nil {
		ask.Object = &access.Object{Owner: keys.AccountOf(q.upload.Owner)}
	}
	if !access.Allowed(ask) {
		return s3err.AccessDenied
	}
	return nil
}

// authorizeVersion decides q for the version that it turned out to name. A delete marker is an error.
func (r *request) authorizeVersion(q question, object *safe.Object) error {
	if !object.DeleteMarker {
		q.object = object
		return r.authorize(q)
	}
	if err := r.authorizeAbsence(q); err != nil {
		return err
	}
	return markerError{version: object.Version, named: q.version != ""}
}

// authorizeEnding decides q again for the version that it would delete or replace,
// whose tags a policy may ask about. A condition that compares tells something
// of that version, so it is only for those who may read or list it.
func (r *request) authorizeEnding(q question, target *safe.Object, compares bool) error {
	if target == nil || target.DeleteMarker {
		return nil
	}
	q.object = target
	if err := r.authorize(q); err != nil || !compares {
		return err
	}
	if q.action = access.GetObject; r.authorize(q) == nil {
		return nil
	}
	return r.authorizeAbsence(q)
}

// replaceCondition is authorizeEnding for the versions that a write or a deletion
// ends, which need not be the latest: the null one, while versioning is suspended.
func (r *request) replaceCondition(q question) safe.Condition {
	if r.bucket.Policy == nil {
		return nil
	}
	return func(replaced *safe.Object) error { return r.authorizeEnding(q, replaced, false) }
}

// markerError says that a request met a delete marker where it wanted an object.
type markerError struct {
	version string
	named   bool
}

func (m markerError) Error() string { return m.Unwrap().Error() }

func (m markerError) Unwrap() error {
	if m.named {
		return s3err.MethodNotAllowed
	}
	return s3err.NoSuchKey
}

// authorizeAbsence keeps those who may not list from learning which keys exist.
func (r *request) authorizeAbsence(q question) error {
	q.action, q.version = access.ListBucket, ""
	return r.authorize(q)
}

// bucketError returns what the caller may learn of an error from loading a bucket.
func (r *request) bucketError(name string, err error) error {
	if !r.caller.Sees(name) {
		return s3err.AccessDenied
	}
	return err
}

// lookupError returns what the caller may learn of an error from looking up q's object.
func (r *request) lookupError(q question, err error) error {
	missing := errors.Is(err, safe.ErrNotFound)
	if !missing && !errors.Is(err, safe.ErrBadVersion) && !errors.Is(err, safe.ErrCustomerKey) {
		return err
	}
	if denied := r.authorizeAbsence(q); denied != nil {
		return denied
	}
	if missing && q.version != "" {
		return s3err.NoSuchVersion
	}
	return err
}

// stat returns the version that the request names, if its caller may do the request's action on it.
func (r *request) stat() (safe.Object, error) {
	q := r.question(r.action)
	object, err := r.bucket.safe.Stat(r.ctx, r.key, r.version)
	if err != nil {
		return object, r.lookupError(q, err)
	}
	return object, r.authorizeVersion(q, &object)
}

// update changes the attributes of the version that the request names. Access
// is decided again in the commit, since the key may have a new object by then.
func (r *request) update(options safe.UpdateOptions, change func(*safe.Object) error) error {
	if _, err := r.stat(); err != nil {
		return err
	}
	options.Version = r.version
	object, err := r.bucket.safe.Update(r.ctx, r.key, options, func(object *safe.Object) error {
		if err := r.authorizeVersion(r.question(r.action), object); err != nil {
			return err
		}
		return change(object)
	})
	if err == nil {
		r.setVersion(object.Version)
	}
	return err
}

// bypassesGovernance reports whether the request asks to override governance retention on q's key, and may.
func (r *request) bypassesGovernance(q question) bool {
	q.action = access.BypassGovernance
	return r.flag("X-Amz-Bypass-Governance-Retention") && r.authorize(q) == nil
}

func storedOwner(account string) string {
	if account == keys.Root {
		return ""
	}
	return account
}

func aclOf(grants []safe.Grant) acl.List {
	var list acl.List
	for _, grant := range grants {
		list = append(list, acl.Grant{Grantee: grant.Grantee, Permission: grant.Permission})
	}
	return list
}

func grantsOf(list acl.List) []safe.Grant {
	var grants []safe.Grant
	for _, grant := range list {
		grants = append(grants, safe.Grant{Grantee: grant.Grantee, Permission: grant.Permission})
	}
	return grants
}
