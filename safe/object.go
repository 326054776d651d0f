package safe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/index"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

const (
	// NullVersion is the id of a version that was written while versioning was off.
	NullVersion = "null"

	// afterAll sorts behind every name, as UTF-8 never has this byte.
	afterAll = "\xff"
)

// These are stored in the log as they are.
type (
	// Attributes are what a writer says of an object: Headers, Metadata, Tags,
	// Owner, Grants, StorageClass, Encryption, Checksum, Retention, LegalHold,
	// Expires and ImportedFrom. A StorageClass that names a policy picks it.
	Attributes = record.Attributes
	// A Grant is a Grantee and a Permission.
	Grant = record.Grant
	// A Checksum has an Algorithm, a Type and a Value.
	Checksum = record.Checksum
	// A Retention keeps a version from deletion, in some Mode, Until a time.
	Retention = record.Retention
	// A LockMode says who may end a retention early.
	LockMode = record.LockMode
	// A Part of an upload has a Number, a Size, an ETag, a Checksum and when it was Modified.
	Part = record.PartInfo
	// Settings are a safe's Owner, Versioning, ObjectLock, DefaultRetention and
	// Documents, which are opaque here.
	Settings = record.Settings
	// DefaultRetention is the Mode, and Days or Years, for new versions that name none.
	DefaultRetention = record.DefaultRetention
	// Versioning says what a write does to the versions before it.
	Versioning = record.Versioning
)

// The lock modes, and the states of versioning.
const (
	Governance = record.Governance
	Compliance = record.Compliance

	Unversioned         = record.Unversioned
	VersioningEnabled   = record.VersioningEnabled
	VersioningSuspended = record.VersioningSuspended
)

// An Object is one version of a name.
type Object struct {
	Name         string
	Version      string
	Latest       bool
	DeleteMarker bool
	Size         int64
	ETag         string // without quotes
	SHA256       []byte // if it was computed
	Modified     time.Time
	Policy       string
	CustomerKey  bool     // whether it takes a customer's key to read
	Upload       string   // the id of the upload that made it, if one did
	Parts        []Part   // of that upload, not to be modified; listings leave them out
	Creator      MemberID // who added it
	// Foreign is set if that is another member. Its SHA256 and ETag are then only that member's word.
	Foreign bool
	Preview []byte // a small JPEG of an image; listings leave it out
	Attributes

	keyCheck []byte
}

func (s *Safe) object(v record.Version, latest bool) Object {
	info := v.Info
	o := Object{
		Name: v.Key.Name, Version: NullVersion, Latest: latest, DeleteMarker: info.DeleteMarker,
		Size: info.Size, ETag: info.ETag, SHA256: info.SHA256, Modified: time.Unix(0, info.Modified).UTC(),
		Policy:      s.policyFor(v.Key.Name, info.Size, info.Attributes),
		CustomerKey: len(info.KeyCheck) > 0, Parts: v.Body.Parts, Attributes: info.Attributes, keyCheck: info.KeyCheck,
		Preview: v.Body.Preview,
	}
	// Members may each have written a null version at once, and the losers need an id.
	if !info.Null || !latest && s.group.Load() != nil {
		o.Version = v.Key.ID.String()
	}
	if lane, err := s.laneOf(v); err == nil {
		o.Creator = lane.member
	}
	if o.Foreign = !s.owns(v); o.Foreign { // Another member has no say in who may read it at this gateway.
		o.Owner, o.Grants, o.Retention, o.LegalHold = s.Settings().Owner, nil, Retention{}, false
	}
	if info.Upload != (replica.ID{}) {
		o.Upload = info.Upload.String()
	}
	return o
}

func checkName(name string) error {
	if !record.ValidName(name) {
		return fmt.Errorf("%w: an object's name has 1 to %d bytes of UTF-8", ErrBadName, record.MaxNameLength)
	}
	return nil
}

// lookup finds a version, or with "" the latest.
func lookup(ctx context.Context, v index.View, name, version string) (found record.Version, latest bool, err error) {
	id, isID := replica.ParseID(version)
	switch {
	case version == "":
		found, err = v.Latest(ctx, name)
	case version == NullVersion:
		found, err = v.NullVersion(ctx, name)
	case isID:
		found, err = v.Version(ctx, record.Key{Name: name, ID: id})
	default:
		return found, false, ErrBadVersion
	}
	if errors.Is(err, index.ErrNone) {
		return found, false, ErrNotFound
	}
	if err != nil || version == "" {
		return found, true, err
	}
	newest, err := v.LatestID(ctx, name)
	return found, newest == found.Key.ID, err
}

func (s *Safe) find(ctx context.Context, name, version string) (found record.Version, o Object, err error) {
	s.store.noteRequest()
	query := readTogether[Object]
	if version == "" {
		query = read[Object]
	}
	o, err = query(ctx, s, func(v index.View) (Object, error) {
		var latest bool
		if found, latest, err = lookup(ctx, v, name, version); err != nil {
			return Object{}, err
		}
		return s.object(found, latest), nil
	})
	// A client that hears "not found" may delete its own copy.
	if errors.Is(err, ErrNotFound) {
		err = cmp.Or(s.knowsAll(), s.mayRead(), err)
	}
	return found, o, err
}

// Stat describes a version, or with "" the latest. That may be a delete marker.
func (s *Safe) Stat(ctx context.Context, name, version string) (Object, error) {
	_, o, err := s.find(ctx, name, version)
	return o, err
}

// CheckCustomerKey returns ErrCustomerKey unless key, or the lack of one, opens the object.
func (s *Safe) CheckCustomerKey(o Object, key []byte) error { return checkKey(o.keyCheck, key) }

func checkKey(check, key []byte) error {
	if !seal.KeyMatches(check, key) {
		return ErrCustomerKey
	}
	return nil
}

// FindHash returns up to 1,000 versions whose content has that SHA-256.
func (s *Safe) FindHash(ctx context.Context, sha256 []byte) ([]Object, error) {
	return readTogether(ctx, s, func(v index.View) ([]Object, error) {
		versions, err := v.WithHash(ctx, sha256, maxPage)
		objects := make([]Object, len(versions))
		for i := 0; i < len(versions) && err == nil; i++ {
			var newest replica.ID
			newest, err = v.LatestID(ctx, versions[i].Key.Name)
			objects[i] = s.object(versions[i], newest == versions[i].Key.ID)
		}
		return objects, err
	})
}
