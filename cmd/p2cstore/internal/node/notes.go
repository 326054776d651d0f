package node

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/p2cstore/p2cstore/safe"
)

const (
	noteRetry = 5 * time.Second
	// fleetNotes is how soon a gateway acts on the peers that another has admitted or removed.
	fleetNotes = time.Second
)

// keepNote writes to the log only if the note has changed.
func keepNote[T any](ctx context.Context, store *safe.Store, kind, name string, value T) error {
	note, err := json.Marshal(value)
	if old, _ := store.Note(kind, name); err != nil || bytes.Equal(old, note) {
		return err
	}
	if err := store.UpdateNote(ctx, kind, name, func([]byte) ([]byte, error) { return note, nil }); err != nil {
		return fmt.Errorf("record the %s %s: %w", kind, name, err)
	}
	return nil
}

// offerNote is keepNote for what gateways may see differently. Each logs only a
// change in its own view, or they would overwrite each other for ever.
func offerNote[T any](ctx context.Context, n *Node, kind, name string, value T) error {
	note, err := json.Marshal(value)
	key := [2]string{kind, name}
	if _, logged := n.store.Note(kind, name); err != nil || logged && n.noted[key] == string(note) {
		return err
	}
	if err = keepNote(ctx, n.store, kind, name, value); err == nil {
		n.noted[key] = string(note)
	}
	return err
}

// saveNotes puts in the log what recover needs: the peers, the code and the index.
func (n *Node) saveNotes(ctx context.Context) error {
	if n.store == nil {
		return nil
	}
	n.noting.Lock()
	defer n.noting.Unlock()
	if network := n.currentNetwork(); network != nil {
		if err := n.notePeers(ctx, network); err != nil {
			return err
		}
	}
	return errors.Join(n.noteCode(ctx), n.noteIndex(ctx))
}

// tryNotes is saveNotes for work that must go on while the log cannot be
// written. The next command, or tendNotes, tries again.
func (n *Node) tryNotes(ctx context.Context) {
	if err := n.saveNotes(ctx); err != nil {
		n.logger.Debug("something that recover needs is not in the log yet", "error", err)
	}
}

// tryNotesInPassing is tryNotes for a command that asks for no change, and so must not end a rehearsed recovery.
func (n *Node) tryNotesInPassing(ctx context.Context) {
	if n.store == nil || !n.store.OnlyReads() {
		n.tryNotes(ctx)
	}
}

// tendNotes takes on lenders as they come, and retries until ctx ends.
func (n *Node) tendNotes(ctx context.Context) {
	every := noteRetry
	if n.settings.Index.Shared() {
		every = fleetNotes
	}
	for failing := false; ; {
		var err error
		if n.store != nil {
			err = errors.Join(n.catchUp(ctx, false), n.saveNotes(ctx))
		}
		if err != nil && !failing && ctx.Err() == nil {
			n.logger.Warn("something that recover needs is not in the log yet; trying again", "error", err)
		}
		failing = err != nil
		select {
		case <-ctx.Done():
			return
		case <-n.peersChanged:
		case <-time.After(every):
			n.bootstrap(ctx)
		}
	}
}
