// Package chat keeps signed messages in a safe, which is then a room. The safe
// is the truth; a nudge from a peer only says that it is worth a look now.
package chat

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

// syncPause bounds what a member's nudges can cost.
const syncPause = 200 * time.Millisecond

// A Nudge is an owner's word, proved by the peer network, that it has written in a room.
type Nudge struct {
	From safe.MemberID
	Room replica.ID
}

// A Bell wakes those who wait for messages. The zero value is ready to use.
type Bell struct {
	mu   sync.Mutex
	rung chan struct{}
}

// Next returns a channel that the next Ring closes.
func (b *Bell) Next() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.rung == nil {
		b.rung = make(chan struct{})
	}
	return b.rung
}

// Ring says that some room may have news.
func (b *Bell) Ring() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.rung != nil {
		close(b.rung)
		b.rung = nil
	}
}

// Heed syncs each room that a member nudges about, until ctx ends. Nudges that come during a sync share the next.
func Heed(ctx context.Context, store *safe.Store, nudges <-chan Nudge, bell *Bell) {
	var syncs sync.WaitGroup
	defer syncs.Wait()
	again, done := map[*safe.Safe]bool{}, make(chan *safe.Safe) // A room is in the map while it syncs.
	begin := func(room *safe.Safe) {
		again[room] = false
		syncs.Go(func() {
			_, _ = room.Sync(ctx, safe.SyncOptions{}) // The store's own watch repeats it, and reports.
			bell.Ring()
			select {
			case <-ctx.Done():
			case <-time.After(syncPause):
			}
			select {
			case <-ctx.Done():
			case done <- room:
			}
		})
	}
	for {
		select {
		case <-ctx.Done():
			return
		case room := <-done:
			if again[room] {
				begin(room)
			} else {
				delete(again, room)
			}
		case nudge := <-nudges:
			room := nudge.room(store)
			if _, syncing := again[room]; syncing {
				again[room] = true
			} else if room != nil {
				begin(room)
			}
		}
	}
}

// room returns nil unless the nudge is from one who may write there.
func (n Nudge) room(store *safe.Store) *safe.Safe {
	for _, room := range store.Safes() {
		if room.ID() == n.Room && slices.ContainsFunc(room.Members(), func(m safe.Member) bool { return m.ID == n.From && m.Role.AtLeast(safe.RoleAdd) }) {
			return room
		}
	}
	return nil
}
