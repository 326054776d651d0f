// Package config reads, validates and edits config.toml, and parses the sizes,
// durations, codes and backends that flags share with it. It is plain data: it
// opens no backend and no file but the one that it is given.
package config

import (
	"log/slog"
	"time"
)

// Off is the address that switches a listener off.
const Off = "off"

// Config is the content of a config file, over the values of Default.
// Its paths are absolute.
type Config struct {
	// S3, Admin, Content and P2P are each HOST:PORT or Off.
	S3, Admin, Content, P2P string
	// Code is the default policy's layout. Zero means by backend count.
	Code Code
	// TLSCert and TLSKey are both set or both empty.
	TLSCert, TLSKey string
	// Lend is how many bytes to keep for peers. Zero lends nothing.
	Lend    int64
	Lending Lending
	// S3Domain is the host name under which buckets are virtual hosts.
	S3Domain string
	// AdminHosts are further host names under which the admin address is reached.
	AdminHosts []string
	// Webhook is a URL that is told when the data's health changes.
	Webhook Secret
	// MaxRequests caps the requests in progress at the S3 address, and at the content address.
	MaxRequests int
	// Memory is the budget for buffers, in bytes. Zero means the default.
	Memory int64
	Index  Index
	// IndexLease is how long a fleet waits for a silent gateway. Zero means the default.
	IndexLease time.Duration

	Network  Network
	Care     Care
	Cache    Cache
	Backends []Backend
	Mirrors  []Mirror // only for joined safes
	Policies []Policy // The first match wins.

	// Warnings are likely mistakes that the file alone cannot prove, each with
	// its file, line and key.
	Warnings []string
}

// Care holds the waiting times of background maintenance.
type Care struct {
	CollectGrace     time.Duration // before unreferenced data is deleted
	OfflineGrace     time.Duration // before an offline backend's shards are rebuilt
	AbandonedUploads time.Duration // before an unfinished upload is aborted
	AuditEvery       time.Duration // the pace of AuditNormal
	ScrubEvery       time.Duration // in which every byte is read once
}

// Cache bounds the disk cache of ciphertext.
type Cache struct {
	Size   int64 // in bytes; zero switches the cache off
	MaxAge time.Duration
}

// Default returns the settings of an empty file.
func Default() Config {
	return Config{
		S3: "127.0.0.1:9000", Admin: "127.0.0.1:9201", Content: "127.0.0.1:8080", P2P: Off,
		MaxRequests: 1024,
		Care:        Care{CollectGrace: day, OfflineGrace: time.Hour, AbandonedUploads: week, AuditEvery: 10 * time.Minute, ScrubEvery: 30 * day},
		Cache:       Cache{Size: 1 << 30, MaxAge: week},
	}
}

// A Kind is a kind of backend.
type Kind string

// The kinds of backend that a path or URL can name.
const (
	Local  Kind = "local"
	S3     Kind = "s3"
	GCS    Kind = "gcs"
	WebDAV Kind = "webdav"
	SFTP   Kind = "sftp"
)

// A Backend says where a backend is and how to use it. Fields that do not
// belong to its Kind are zero.
type Backend struct {
	Name string
	Kind Kind
	// URL is the location, safe to print: it never holds a password. For Local
	// it is the absolute path.
	URL string

	// Path is the absolute folder (Local, SFTP, WebDAV), or the prefix with no
	// slash at either end (S3, GCS).
	Path string
	// Host is HOST:PORT, with the default port filled in (SFTP, WebDAV).
	Host string
	// bucket is for S3 and GCS.
	bucket string
	// Endpoint is an http or https URL: for S3 and GCS the service, or empty for
	// Amazon's or Google's own; for WebDAV the folder itself.
	Endpoint string

	Region               string // S3
	AccessKey, SecretKey Secret // S3; both or neither
	CredentialsFile      string // GCS
	Username             string // SFTP, WebDAV; from the URL or its own key
	Password             Secret // SFTP, WebDAV; from the URL or its own key
	IdentityFile         string // SFTP
	KnownHosts           string // SFTP

	// Domain is the failure domain, in lower case. Empty means one of its own.
	Domain string
	Tags   []string // in lower case
	Price  Price
	// Proxy lets the readers of links fetch its shards through this node.
	Proxy bool

	// Zero means the default for each of these.
	StallTimeout time.Duration
	Concurrency  int
	Bandwidth    int64   // bytes a second
	AuditBudget  float64 // money a month that audits may spend on egress
}

// String returns the name and location, without credentials.
func (b Backend) String() string { return b.Name + " (" + b.URL + ")" }

// LogValue keeps credentials out of logs.
func (b Backend) LogValue() slog.Value { return slog.StringValue(b.String()) }

// Price is what a backend charges, in any one currency. A TB is 10^12 bytes.
type Price struct {
	StorageTBMonth float64
	EgressTB       float64
}

// A Secret is text that fmt and slog print as a placeholder. Convert it to a
// string to use it. JSON holds its real value.
type Secret string

// String returns a placeholder.
func (Secret) String() string { return "[secret]" }

// GoString returns a placeholder.
func (s Secret) GoString() string { return s.String() }

// LogValue returns a placeholder.
func (s Secret) LogValue() slog.Value { return slog.StringValue(s.String()) }

// A Policy picks the layouts of the objects that it matches.
type Policy struct {
	Name  string
	Match Match
	Place []Place // at least one
	// MinTolerance is nil where the file leaves it to the default.
	MinTolerance *int
	Audit        Audit
	// MinBandwidth is in bytes a second. Zero is none.
	MinBandwidth int64
}

// Match selects objects. Its zero value selects all.
type Match struct {
	Safe, Prefix string
	// MinSize and MaxSize are inclusive. A MaxSize of zero means no limit.
	MinSize, MaxSize int64
}

// A Place is one layout of a policy.
type Place struct {
	// On is a backend's name, a Kind, "peer", a tag, or "any".
	On   string
	Code Code
}

// Audit is how often a policy's shards are challenged.
type Audit string

// The paces of audits.
const (
	AuditCritical Audit = "critical"
	AuditNormal   Audit = "normal" // the default
	AuditLazy     Audit = "lazy"
)
