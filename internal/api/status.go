package api

import (
	"context"
	"encoding/json"
	"net/http"
	"reflect"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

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
	KeySaved bool `json:"recovery_key_saved"`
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
	FillLists(reflect.ValueOf(&s))
	return json.Marshal(plain(s))
}

// ID returns the owner's public id.
func (c *Client) ID(ctx context.Context) (string, error) {
	return call[string](ctx, c, http.MethodGet, "/id", nil)
}

// Status probes the backends and reports on the store.
func (c *Client) Status(ctx context.Context) (Status, error) {
	return call[Status](ctx, c, http.MethodGet, "/status", nil)
}

// BackendState is the word for a backend in tables and events.
func BackendState(backend replica.BackendStatus) string {
	switch {
	case backend.Drained:
		return "drained"
	case !backend.Configured:
		return "not configured"
	case !backend.Online:
		return "offline"
	case backend.Draining:
		return "draining"
	}
	return "online"
}
