package admin

import (
	"context"
	"encoding/hex"
	"encoding/json"
	"reflect"
	"time"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

// A Node is the machine's place among its peers.
type Node interface {
	// Owner returns the owner's public id.
	Owner() string
	// Invite returns a ticket that admits one peer.
	Invite(ctx context.Context, invitation Invitation) (string, error)
	// Peers lists the other nodes that this one knows.
	Peers(ctx context.Context) ([]Peer, error)
	// RemovePeer returns the nodes that it has forgotten.
	RemovePeer(ctx context.Context, removal Removal) ([]Peer, error)
	// Status probes the backends. It is also called after each change to one.
	Status(ctx context.Context) (Status, error)
	// KnownStatus asks no backend. It is called every few seconds.
	KnownStatus(ctx context.Context) (Status, error)
}

// Lending is the space that a node keeps for others.
type Lending struct {
	LimitBytes int64  `json:"limit_bytes"`
	Folder     string `json:"folder"`
	UsedBytes  int64  `json:"used_bytes"`
	// AllowanceBytes is what a bartering owner may use beyond what it gives.
	AllowanceBytes int64 `json:"allowance_bytes"`
	// UploadLimit and DownloadLimit are in bytes a second. Zero is no limit.
	UploadLimit   int64     `json:"upload_limit"`
	DownloadLimit int64     `json:"download_limit"`
	Accounts      []Account `json:"accounts"`
}

// Status is the state of the store and of the node that holds it.
type Status struct {
	safe.Status
	Owner string `json:"owner"`
	Index Index  `json:"index,omitzero"`
	// LendOnly is set by a node that has no store of its own.
	LendOnly bool     `json:"lend_only"`
	Lending  *Lending `json:"lending,omitempty"`
	// FreeBytes is the room on the backends that report it. Folders of one disk count once.
	FreeBytes int64 `json:"free_bytes"`
	// OnOneDisk is set if every backend is a folder, and all lie on one disk.
	OnOneDisk bool `json:"on_one_disk"`
	// KeySaved says whether the recovery key has a copy elsewhere, by the user's word.
	KeySaved bool `json:"key_saved"`
	// Warnings name risks that are no fault, such as a key with no second copy.
	Warnings []string `json:"warnings"`
}

// The engines of an index.
const (
	SQLite     = "sqlite"
	PostgreSQL = "postgres"
)

// An Index says where a store's index is.
type Index struct {
	Engine string `json:"engine"`
	// Location is a database's URL, with no user and no password.
	Location string `json:"location,omitempty"`
}

// MarshalJSON encodes an empty list as [], never as null.
func (s Status) MarshalJSON() ([]byte, error) {
	type plain Status
	fillLists(reflect.ValueOf(&s))
	return json.Marshal(plain(s))
}

// A SafeInfo describes a safe.
type SafeInfo struct {
	Name    string    `json:"name"`
	Created time.Time `json:"created"`
}

// A File is one version of an object.
type File struct {
	Safe    string `json:"safe"`
	Name    string `json:"name"`
	Version string `json:"version"`
	Size    int64  `json:"size"`
	// SHA256 and CID are empty for an S3 upload that did not ask for the hash.
	SHA256      string            `json:"sha256"`
	CID         string            `json:"cid"`
	ETag        string            `json:"etag"`
	ContentType string            `json:"content_type"`
	Policy      string            `json:"policy"`
	Modified    time.Time         `json:"modified"`
	Expires     time.Time         `json:"expires,omitzero"`
	Tags        map[string]string `json:"tags,omitempty"`
	// Creator is the owner who added it.
	Creator safe.MemberID `json:"creator,omitzero"`
}

// Path returns SAFE/NAME.
func (f File) Path() string { return f.Safe + "/" + f.Name }

func describe(in *safe.Safe, object safe.Object) File {
	return File{
		Safe: in.Name(), Name: object.Name, Version: object.Version, Size: object.Size,
		SHA256: hex.EncodeToString(object.SHA256), CID: cidOf(object.SHA256), ETag: object.ETag,
		ContentType: object.Headers[contentType], Policy: object.Policy,
		Modified: object.Modified, Expires: object.Expires, Tags: object.Tags, Creator: object.Creator,
	}
}

// A Page is part of a listing, in the order of names.
type Page struct {
	Files []File `json:"files"`
	// Folders end in a slash. They are listed only if asked for.
	Folders []string `json:"folders"`
	// Next continues the listing. It is empty on the last page; a search may have empty ones before that.
	Next string `json:"next"`
}

// A Ref names stored content: SHA-256 in hex, a CID, OWNER/HASH or SAFE/NAME.
type Ref struct {
	Text string
	// Safe, if set, is the only safe in which to look for a hash.
	Safe string
	// Version, if set, is one of a SAFE/NAME in place of the latest. Only reads take it.
	Version string
}

// An Upload describes content that is being stored.
type Upload struct {
	// Size is exact, or -1 if unknown.
	Size int64
	// SHA256 is the content's hash in hex, if known. Other content is refused.
	SHA256      string
	ContentType string
	Policy      string
	// TTL is how long the file is kept. Zero is for ever.
	TTL time.Duration
	// Tags are each KEY=VALUE.
	Tags []string
}

// Stored is the outcome of adding or updating a file.
type Stored struct {
	File
	// KeptAs is the new name of the other content that the name held.
	KeptAs string `json:"kept_as,omitempty"`
}

// Details is a file and the state of each of its shards.
type Details struct {
	File
	// Preview says whether the file has one.
	Preview  bool                    `json:"preview"`
	Segments []replica.SegmentReport `json:"segments"`
	// Mirrors keep the log, which has the name, and a small file's content too.
	Mirrors []safe.MirrorState `json:"mirrors"`
}

// An AuditReport is the outcome of one audit pass.
type AuditReport struct {
	Backends []replica.AuditResult `json:"backends"`
}

// A CollectRequest asks for unreferenced space to be freed.
type CollectRequest struct {
	// Grace, if not nil, replaces the configured grace period.
	Grace        *time.Duration
	DryRun       bool
	DiscardForks bool
}

// A Key is an S3 access key. SecretKey is set only when the key is made, and
// for a root key that derives from the recovery key.
type Key struct {
	Name      string    `json:"name"`
	AccessKey string    `json:"access_key"`
	SecretKey string    `json:"secret_key,omitempty"`
	Safe      string    `json:"safe"`
	Prefix    string    `json:"prefix"`
	ReadOnly  bool      `json:"read_only"`
	Account   bool      `json:"account"`
	Created   time.Time `json:"created,omitzero"`
}
