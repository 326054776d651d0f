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

const noteRetry = 5 * time.Second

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

// saveNotes puts in the log what recover needs: the lenders and the code.
func (n *Node) saveNotes(ctx context.Context) error {
	if n.store == nil {
		return nil
	}
	if network := n.currentNetwork(); network != nil {
		for _, peer := range network.Peers() {
			if !peer.Lends {
				continue
			}
			if err := keepNote(ctx, n.store, peerKind, peer.ID, peer.Peer); err != nil {
				return err
			}
		}
	}
	return n.noteCode(ctx)
}

// tryNotes is saveNotes for work that must go on while the log cannot be
// written. The next command, or tendNotes, tries again.
func (n *Node) tryNotes(ctx context.Context) {
	if err := n.saveNotes(ctx); err != nil {
		n.logger.Debug("something that recover needs is not in the log yet", "error", err)
	}
}

// tendNotes takes on lenders as they come, and retries until ctx ends.
func (n *Node) tendNotes(ctx context.Context) {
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
		case <-time.After(noteRetry):
			n.bootstrap(ctx)
		}
	}
}
