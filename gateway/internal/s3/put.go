package s3

import (
	"fmt"
	"net/http"

	"github.com/p2cstore/p2cstore/gateway/internal/s3/auth"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/lifecycle"
	"github.com/p2cstore/p2cstore/safe"
)

func (r *request) putOrCopyObject() error {
	options, err := r.newObject()
	if err != nil {
		return err
	}
	q := r.question(r.action)
	options.If, options.IfReplaced = r.writeCondition(q), r.replaceCondition(q)
	if r.header[copySourceHeader] != nil {
		return r.copyObject(options)
	}
	content, err := r.openContent("")
	if err != nil {
		return err
	}
	object, err := r.bucket.safe.Put(r.ctx, r.key, content, content.putOptions(options))
	if err != nil {
		return err
	}
	r.describePut(&object)
	return r.reply(http.StatusOK)
}

// describePut sets the headers that answer an upload in one request.
func (r *request) describePut(object *safe.Object) {
	r.describeWrite(object)
	r.set("ETag", quote(object.ETag))
	r.setChecksum(checksumOf(object), object.Checksum.Type)
}

// describeWrite sets the headers that answer every way of making an object.
func (r *request) describeWrite(object *safe.Object) {
	if object.Version != safe.NullVersion {
		r.setVersion(object.Version)
	}
	r.setEncryption(object.Encryption, object.CustomerKey)
	r.setExpiration(object)
}

func (r *request) setVersion(version string) {
	if r.bucket.versioned() {
		r.set("X-Amz-Version-Id", version)
	}
}

func (r *request) setExpiration(object *safe.Object) {
	due := r.bucket.lifecycle.Current(subjectOf(object), object.Modified)
	if !object.Expires.IsZero() && !due.By(object.Expires) {
		due = lifecycle.Due{At: object.Expires, Rule: "ttl"}
	}
	if !due.At.IsZero() {
		r.set("X-Amz-Expiration", fmt.Sprintf(`expiry-date="%s", rule-id="%s"`, due.At.UTC().Format(http.TimeFormat), auth.Escape(due.Rule, false)))
	}
}
