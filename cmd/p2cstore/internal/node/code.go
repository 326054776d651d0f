package node

import (
	"context"
	"encoding/json"
	"fmt"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/config"
)

// The last --code is also kept in the log. Without it, a recovered home would
// choose a code by backend count and recode everything, perhaps to a weaker one.
const settingKind, codeName = "setting", "code"

// SetCode sets the default policy's layout, for this run and later ones. The
// zero Code goes back to that of the config file.
func (s *Settings) SetCode(code config.Code) {
	s.chooseCode(&home.CodeChoice{Code: code, FileCode: s.fileCode})
}

func (s *Settings) chooseCode(choice *home.CodeChoice) {
	if choice != nil && choice.FileCode != s.fileCode {
		choice = &home.CodeChoice{FileCode: s.fileCode}
	}
	s.State.Code, s.Code = choice, s.fileCode
	if choice != nil && choice.Code != (config.Code{}) {
		s.Code = choice.Code
	}
}

// recallCode takes the log's code into a home that has made no choice, and
// reports whether the store must be opened again to use it.
func (n *Node) recallCode() (bool, error) {
	note, found := n.store.Note(settingKind, codeName)
	if !found || n.settings.State.Code != nil {
		return false, nil
	}
	var choice home.CodeChoice
	if err := json.Unmarshal(note, &choice); err != nil {
		return false, fmt.Errorf("read the code that the log keeps: %w; name one with --code", err)
	}
	before := n.settings.Code
	n.settings.chooseCode(&choice)
	return n.settings.Code != before, nil
}

func (n *Node) noteCode(ctx context.Context) error {
	n.mu.Lock()
	choice := n.settings.State.Code
	n.mu.Unlock()
	if choice == nil {
		return nil
	}
	return offerNote(ctx, n, settingKind, codeName, choice)
}
