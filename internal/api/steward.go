package api

import (
	"context"
	"net/http"

	"github.com/p2cstore/p2cstore/replica"
)

// A Steward looks after a node's home and settings.
type Steward interface {
	Config() Config
	// ChangeConfig makes all the changes and saves them, or makes none.
	ChangeConfig(ctx context.Context, changes []Setting) (Config, error)
	// TestBackend puts, gets, lists and deletes a test blob.
	TestBackend(ctx context.Context, backend NewBackend) error
	// AddBackend tests a backend, saves it and starts to use it. It returns its name.
	AddBackend(ctx context.Context, backend NewBackend) (string, error)
	RecoveryKey() RecoveryKey
	MarkKeySaved() error
	Diagnose(ctx context.Context) []Finding
}

// Config is the settings that can be changed while a node runs, and its policies.
type Config struct {
	File     string    `json:"file"`
	Settings []Setting `json:"settings"`
	Policies []Policy  `json:"policies"`
	// Notes say which saved changes are not in force, and why.
	Notes []string `json:"notes"`
}

// A Setting is a key of the config file, such as care.collect_grace, and its value as the file would have it.
type Setting struct {
	Key     string `json:"key"`
	Value   string `json:"value"`
	Default string `json:"default"`
	Meaning string `json:"meaning"`
}

// A Policy is a rule of the config file. Empty and zero match everything.
type Policy struct {
	Name    string `json:"name"`
	Safe    string `json:"safe"`
	Prefix  string `json:"prefix"`
	MinSize int64  `json:"min_size"`
	MaxSize int64  `json:"max_size"`
	Audit   string `json:"audit"`
}

// A NewBackend has the keys of a [[backend]] table. They are taken literally.
type NewBackend struct {
	URL             string        `json:"url"`
	Name            string        `json:"name,omitempty"`
	Domain          string        `json:"domain,omitempty"`
	Tags            []string      `json:"tags,omitempty"`
	Price           replica.Price `json:"price,omitzero"`
	Endpoint        string        `json:"endpoint,omitempty"`
	Region          string        `json:"region,omitempty"`
	AccessKey       string        `json:"access_key,omitempty"`
	SecretKey       string        `json:"secret_key,omitempty"`
	CredentialsFile string        `json:"credentials_file,omitempty"`
	Username        string        `json:"username,omitempty"`
	Password        string        `json:"password,omitempty"`
	IdentityFile    string        `json:"identity_file,omitempty"`
	KnownHosts      string        `json:"known_hosts,omitempty"`
}

// RecoveryKey is where the key lies and, until it is saved, the content of that file.
type RecoveryKey struct {
	Path  string `json:"path"`
	Saved bool   `json:"saved"`
	Text  string `json:"text,omitempty"`
}

// A Severity is how much a Finding matters.
type Severity string

// The severities.
const (
	SeverityOK      Severity = "ok"
	SeverityWarning Severity = "warning"
	SeverityProblem Severity = "problem"
)

// A Finding is the outcome of one check. Fix is set unless that is ok.
type Finding struct {
	Check    string   `json:"check"`
	Subject  string   `json:"subject"`
	Severity Severity `json:"severity"`
	Text     string   `json:"text"`
	Fix      string   `json:"fix"`
}

// Config returns the live settings.
func (c *Client) Config(ctx context.Context) (Config, error) {
	return call[Config](ctx, c, http.MethodGet, "/config", nil)
}

// ChangeConfig sets the Value of each Key, at once and in the config file.
func (c *Client) ChangeConfig(ctx context.Context, changes []Setting) (Config, error) {
	patch := map[string]string{}
	for _, change := range changes {
		patch[change.Key] = change.Value
	}
	return exchange[Config](ctx, c, http.MethodPatch, "/config", nil, withJSON(patch))
}

// Diagnose checks the node's machine and backends.
func (c *Client) Diagnose(ctx context.Context) ([]Finding, error) {
	return call[[]Finding](ctx, c, http.MethodPost, "/doctor", nil)
}
