package s3

import (
	"cmp"
	"errors"
	"net/http"
	"net/netip"
	"regexp"
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/access"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/acl"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/s3err"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/tags"
	"github.com/p2cstore/p2cstore/gateway/internal/s3/xmldoc"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	defaultRegion   = "us-east-1"
	maxBucketsPage  = 10_000
	bucketARNPrefix = "arn:aws:s3:::"
)

var (
	hostLabels = regexp.MustCompile(`^[a-z0-9]([a-z0-9-]*[a-z0-9])?(\.[a-z0-9]([a-z0-9-]*[a-z0-9])?)*$`)
	regionName = regexp.MustCompile(`^[A-Za-z0-9._-]{0,64}$`)
)

func validBucketName(name string) bool {
	_, notAddress := netip.ParseAddr(name)
	return len(name) >= 3 && len(name) <= 63 && hostLabels.MatchString(name) && notAddress != nil
}

func (r *request) createBucket() error {
	q := r.question(r.action)
	q.bucket = &bucket{Bucket: access.Bucket{Name: r.bucketName}}
	if err := r.authorize(q); err != nil {
		return err
	}
	// A safe made at the terminal may have a name that Amazon would refuse.
	if r.bucket == nil && !validBucketName(r.bucketName) {
		return s3err.InvalidBucketName
	}
	settings, err := r.newSettings()
	if err != nil {
		return err
	}
	_, err = r.store.CreateSafe(r.ctx, r.bucketName, settings)
	if errors.Is(err, safe.ErrSafeExists) {
		err = r.checkRecreation(settings)
	}
	if err != nil {
		return err
	}
	r.set("Location", "/"+r.bucketName)
	return r.reply(http.StatusOK)
}

// checkRecreation lets an owner create a bucket again, as Amazon's default region
// does, unless the request asks for settings that the bucket does not have.
func (r *request) checkRecreation(wanted safe.Settings) error {
	existing, err := r.loadBucket(r.bucketName)
	switch {
	case err != nil:
		return err
	case existing.Owner != r.caller.Account:
		return s3err.BucketAlreadyExists
	case wanted.ObjectLock && !existing.settings.ObjectLock, wanted.Documents[aclDocument.name] == nil && !existing.ACL.OnlyFor(existing.Owner):
		return s3err.BucketAlreadyOwnedByYou
	}
	for name, text := range wanted.Documents {
		if string(existing.settings.Documents[name]) != string(text) {
			return s3err.BucketAlreadyOwnedByYou
		}
	}
	return nil
}

func (r *request) newSettings() (safe.Settings, error) {
	owner := r.caller.Account
	settings := safe.Settings{Owner: storedOwner(owner)}
	if r.flag("X-Amz-Bucket-Object-Lock-Enabled") {
		settings.ObjectLock, settings.Versioning = true, safe.VersioningEnabled
	}
	list, _, err := r.aclParser(owner, owner).Headers(r.header)
	if err != nil {
		return settings, err
	}
	text, err := encodeACL(list)
	if err != nil {
		return settings, err
	}
	aclDocument.set(&settings, text)

	var controls ownershipControls
	if controls.Rule.ObjectOwnership = r.header.Get("X-Amz-Object-Ownership"); controls.Rule.ObjectOwnership != "" {
		if err := controls.check(owner, list); err != nil {
			return settings, err
		}
		if text, err = xmldoc.Encode(ownershipDocument.root, controls); err != nil {
			return settings, err
		}
		ownershipDocument.set(&settings, text)
	}
	return settings, r.readBucketConfiguration(&settings)
}

func (r *request) readBucketConfiguration(settings *safe.Settings) error {
	text, err := r.readDocument(smallDocument)
	if err != nil || len(text) == 0 {
		return err
	}
	var configuration struct {
		LocationConstraint string
		Tags               tags.TagSet
	}
	if err := xmldoc.Decode(text, "CreateBucketConfiguration", &configuration); err != nil {
		return err
	}
	if region := configuration.LocationConstraint; !regionName.MatchString(region) {
		return s3err.InvalidArgument.With("A location is at most 64 letters, digits, dots, hyphens and underscores.")
	} else if region != "" && region != defaultRegion {
		locationDocument.set(settings, []byte(region))
	}
	set, err := configuration.Tags.Map(tags.MaxOnBucket)
	if err != nil || len(set) == 0 {
		return err
	}
	text, err = xmldoc.Encode(taggingDocument.root, tags.NewDocument(set))
	taggingDocument.set(settings, text)
	return err
}

func region(settings safe.Settings) string {
	return cmp.Or(string(settings.Documents[locationDocument.name]), defaultRegion)
}

func (r *request) headBucket() error {
	r.set("X-Amz-Bucket-Region", region(r.bucket.settings))
	return r.reply(http.StatusOK)
}

func (r *request) getLocation() error {
	return r.replyXML("LocationConstraint", string(locationDocument.in(r.bucket)))
}

func (r *request) deleteBucket() error {
	if err := r.store.DeleteSafe(r.ctx, r.bucketName); err != nil {
		return err
	}
	r.buckets.Remove(r.bucketName)
	return r.reply(http.StatusNoContent)
}

func (r *request) listBuckets() error {
	limit, err := count("max-buckets", r.query.Get("max-buckets"), maxBucketsPage)
	if err != nil || limit < 1 || limit > maxBucketsPage {
		return s3err.InvalidArgument.With("max-buckets must be from 1 to %d.", maxBucketsPage)
	}
	after, err := decodeToken(r.query.Get("continuation-token"))
	if err != nil {
		return err
	}
	type entry struct{ Name, CreationDate, BucketRegion, BucketArn string }
	var result struct {
		Owner             *acl.Owner
		Buckets           struct{ Bucket []entry }
		Prefix            string `xml:",omitempty"`
		ContinuationToken string `xml:",omitempty"`
	}
	result.Owner, result.Prefix = acl.NewOwner(r.caller.Account), r.query.Get("prefix")
	listed := &result.Buckets.Bucket
	for _, s := range r.store.Safes() {
		name, settings := s.Name(), s.Settings()
		if name <= after || !strings.HasPrefix(name, result.Prefix) || keys.AccountOf(settings.Owner) != r.caller.Account ||
			!r.caller.Sees(name) || cmp.Or(r.query.Get("bucket-region"), region(settings)) != region(settings) {
			continue
		}
		if len(*listed) == limit {
			result.ContinuationToken = encodeToken((*listed)[limit-1].Name)
			break
		}
		*listed = append(*listed, entry{name, xmldoc.Time(s.Created()), region(settings), bucketARNPrefix + name})
	}
	return r.replyXML("ListAllMyBucketsResult", result)
}

type versioningConfiguration struct {
	Status    string `xml:",omitempty"`
	MfaDelete string `xml:",omitempty"`
}

func (r *request) getVersioning() error {
	var configuration versioningConfiguration
	switch r.bucket.settings.Versioning {
	case safe.VersioningEnabled:
		configuration.Status = "Enabled"
	case safe.VersioningSuspended:
		configuration.Status = "Suspended"
	}
	return r.replyXML("VersioningConfiguration", configuration)
}

func (r *request) putVersioning() error {
	var configuration versioningConfiguration
	if err := r.readXML(smallDocument, "VersioningConfiguration", &configuration); err != nil {
		return err
	}
	versioning := safe.VersioningEnabled
	switch {
	case configuration.MfaDelete == "Enabled":
		return s3err.NotImplemented.With("MFA delete is not supported.")
	case configuration.Status == "Suspended":
		versioning = safe.VersioningSuspended
	case configuration.Status != "Enabled":
		return s3err.IllegalVersioningConfigurationException.With("Status must be Enabled or Suspended.")
	}
	return r.bucket.safe.Configure(r.ctx, func(settings *safe.Settings) error {
		if settings.ObjectLock && versioning != safe.VersioningEnabled {
			return s3err.InvalidBucketState.With("Versioning cannot be suspended on a bucket with object lock.")
		}
		settings.Versioning = versioning
		return nil
	})
}
