package api

import (
	"time"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

// DefaultSafe is where files go unless the user names a safe.
const DefaultSafe = "files"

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

const (
	// FileHeader describes the content that follows, as base64 of JSON.
	FileHeader = "P2cstore-File"
	// ErrorTrailer says why the content ended early, as a quoted string.
	ErrorTrailer = "P2cstore-Error"
)
