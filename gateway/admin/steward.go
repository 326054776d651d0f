package admin

import (
	"context"
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"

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

// A configPatch is a JSON object in the shape of the config file, whose keys may also be dotted.
type configPatch []Setting

func (p *configPatch) UnmarshalJSON(text []byte) error { return p.read("", text) }

func (p *configPatch) read(table string, text []byte) error {
	var values map[string]json.RawMessage
	if err := json.Unmarshal(text, &values); err != nil {
		return errors.New(`write one such as {"care": {"collect_grace": "48h"}}`)
	}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		var err error
		switch value := values[key]; {
		case value[0] == '{' && table == "":
			err = p.read(key+".", value)
		case value[0] == '"':
			*p = append(*p, Setting{Key: table + key})
			err = json.Unmarshal(value, &(*p)[len(*p)-1].Value)
		case strings.ContainsRune("-0123456789", rune(value[0])):
			*p = append(*p, Setting{Key: table + key, Value: string(value)})
		default:
			err = errors.New("each value must be text or a number")
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (a *api) config(*http.Request) (Config, error) { return a.Steward.Config(), nil }

func (a *api) changeConfig(r *http.Request, patch configPatch) (Config, error) {
	if len(patch) == 0 {
		return Config{}, refuse(http.StatusBadRequest, "there is nothing to change; GET %s/config lists the keys", apiRoot)
	}
	config, err := a.Steward.ChangeConfig(r.Context(), patch)
	if err == nil {
		var changed []string
		for _, setting := range patch {
			changed = append(changed, setting.Key)
		}
		a.watch.publish(Event{Kind: eventConfig, Text: "Changed " + quoteFew(changed) + "."})
	}
	return config, err
}

func (a *api) testBackend(r *http.Request, backend NewBackend) (done, error) {
	return done{}, a.Steward.TestBackend(r.Context(), backend)
}

type addedBackend struct {
	Name string `json:"name"`
}

func (a *api) addBackend(r *http.Request, backend NewBackend) (addedBackend, error) {
	name, err := a.Steward.AddBackend(r.Context(), backend)
	return addedBackend{name}, err
}

func (a *api) recoveryKey(*http.Request) (RecoveryKey, error) { return a.Steward.RecoveryKey(), nil }

func (a *api) markKeySaved(*http.Request) (RecoveryKey, error) {
	err := a.Steward.MarkKeySaved()
	return a.Steward.RecoveryKey(), err
}

func (a *api) diagnose(r *http.Request) ([]Finding, error) {
	return a.Steward.Diagnose(r.Context()), nil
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
	body, err := json.Marshal(patch)
	if err != nil {
		return Config{}, err
	}
	return exchange[Config](ctx, c, http.MethodPatch, "/config", nil, withBody(body))
}

// Diagnose checks the node's machine and backends.
func (c *Client) Diagnose(ctx context.Context) ([]Finding, error) {
	return call[[]Finding](ctx, c, http.MethodPost, "/doctor", nil)
}
