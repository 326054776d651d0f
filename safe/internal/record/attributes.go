package record

import "time"

// Attributes are what a writer says of an object. They are kept as given; the
// safe itself acts on StorageClass, Retention, LegalHold and Expires.
type Attributes struct {
	Headers      map[string]string `cbor:"1,keyasint,omitempty"` // Content-Type and the like
	Metadata     map[string]string `cbor:"2,keyasint,omitempty"`
	Tags         map[string]string `cbor:"3,keyasint,omitempty"`
	Owner        string            `cbor:"4,keyasint,omitempty"`
	Grants       []Grant           `cbor:"5,keyasint,omitempty"`
	StorageClass string            `cbor:"6,keyasint,omitempty"` // the name of a policy, in any case, picks it
	Encryption   string            `cbor:"7,keyasint,omitempty"`
	Checksum     Checksum          `cbor:"8,keyasint,omitzero"`
	Retention    Retention         `cbor:"9,keyasint,omitzero"`
	LegalHold    bool              `cbor:"10,keyasint,omitempty"`
	Expires      time.Time         `cbor:"11,keyasint,omitzero"`  // when the version is deleted, once no lock holds it
	ImportedFrom string            `cbor:"12,keyasint,omitempty"` // which object elsewhere this is a copy of, in the importer's words
}

// A Grant is one line of an access control list.
type Grant struct {
	Grantee    string `cbor:"1,keyasint"`
	Permission string `cbor:"2,keyasint"`
}

// A Checksum is one that a client asked for.
type Checksum struct {
	Algorithm string `cbor:"1,keyasint,omitempty"`
	Type      string `cbor:"2,keyasint,omitempty"`
	Value     []byte `cbor:"3,keyasint,omitempty"`
}

// A LockMode says who may end a retention early.
type LockMode string

// The lock modes.
const (
	Governance LockMode = "GOVERNANCE" // those who may bypass it
	Compliance LockMode = "COMPLIANCE" // nobody
)

// A Retention keeps a version from deletion.
type Retention struct {
	Mode  LockMode  `cbor:"1,keyasint"`
	Until time.Time `cbor:"2,keyasint"`
}

// ExpiresAt returns when the version may be deleted for its age, if ever.
func (a Attributes) ExpiresAt() (time.Time, bool) {
	if a.Expires.IsZero() || a.LegalHold {
		return time.Time{}, false
	}
	if a.Retention.Mode != "" && a.Retention.Until.After(a.Expires) {
		return a.Retention.Until, true
	}
	return a.Expires, true
}

// Versioning says what a write does to the versions before it.
type Versioning int

// The states of versioning.
const (
	Unversioned Versioning = iota
	VersioningEnabled
	VersioningSuspended
)

// Settings are a safe's own.
type Settings struct {
	Owner            string            `cbor:"1,keyasint,omitempty"`
	Versioning       Versioning        `cbor:"2,keyasint,omitempty"`
	ObjectLock       bool              `cbor:"3,keyasint,omitempty"`
	DefaultRetention DefaultRetention  `cbor:"4,keyasint,omitzero"`
	Documents        map[string][]byte `cbor:"5,keyasint,omitempty"` // a gateway's, and opaque here
}

// DefaultRetention is given to new versions that name none.
type DefaultRetention struct {
	Mode  LockMode `cbor:"1,keyasint"`
	Days  int      `cbor:"2,keyasint,omitempty"`
	Years int      `cbor:"3,keyasint,omitempty"`
}
