package home

import (
	"errors"
	"fmt"
	"io/fs"

	"github.com/p2cstore/p2cstore/config"
)

// An Origin says how a home came by its key.
type Origin string

// The origins of a home.
const (
	Adopted   Origin = ""          // an existing owner's key, given to serve or put in the folder
	Generated Origin = "generated" // a new owner
	Recovered Origin = "recovered" // given to recover
)

// State is what a home remembers of earlier command lines.
type State struct {
	Origin Origin `json:"origin"`
	// HasLog is set once the owner's log was begun or found. From then on a
	// missing index is rebuilt, and never begun anew.
	HasLog bool `json:"has_log"`
	// Greeted is set once serve has shown the root credentials.
	Greeted  bool        `json:"greeted"`
	Config   string      `json:"config,omitempty"`
	Code     *CodeChoice `json:"code,omitempty"`
	Backends []Argument  `json:"backends,omitempty"`
}

// A CodeChoice is the last --code. It holds while the config file's own code
// is still FileCode, so the later of the two changes wins.
type CodeChoice struct {
	Code     config.Code `json:"flag,omitzero"`
	FileCode config.Code `json:"file,omitzero"`
}

// An Argument is a backend that was given on a command line.
type Argument struct {
	Name string        `json:"name"`
	URL  config.Secret `json:"url"`
	// ID is the id in its marker, once that was read.
	ID string `json:"id,omitempty"`
}

// State returns what the home remembers, which may be nothing.
func (h Home) State() (State, error) {
	state, err := readJSON[State](h, stateFile)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return State{}, fmt.Errorf("read %s: %w; mend it, or delete it and give serve its backends and flags again", h.path(stateFile), err)
	}
	return state, nil
}

// SaveState replaces what the home remembers. The caller holds the lock.
func (h Home) SaveState(state State) error {
	if err := writeJSON(h, stateFile, state); err != nil {
		return fmt.Errorf("save the home's state: %w", err)
	}
	return nil
}
