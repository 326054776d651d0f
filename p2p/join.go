package p2p

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/p2p/internal/ticket"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

// Join uses a ticket, and returns the inviter. From then on the two owners
// trust each other, or barter if the ticket says so, and whichever side lends is a backend of the other. Spaces,
// line breaks and letter case in the ticket do not matter.
//
// A ticket that this node has used before succeeds at once, even if the inviter
// is down. One that the inviter turns down gives backends.ErrRefused, and text
// that is no ticket ErrBadTicket. After any other error, Join can be tried again.
func (n *Node) Join(ctx context.Context, text string) (Peer, error) {
	t, err := ticket.Decode(text)
	if err != nil {
		return Peer{}, fmt.Errorf("%w: %w", ErrBadTicket, err)
	}
	id := idOf(t.NodeKey)
	if id == n.host.ID() {
		return Peer{}, fmt.Errorf("%w: this node made it; use it on the other machine, or with another --home", ErrBadTicket)
	}
	if err := n.join(ctx, id, t); err != nil {
		if _, answered := errors.AsType[*wire.Failure](err); !answered && time.Now().After(t.Expires) {
			err = fmt.Errorf("%w; the ticket has also expired%s", err, askAgain)
		}
		return Peer{}, fmt.Errorf("join %s: %w", nameOf(id), err)
	}
	s := n.snapshot()
	return n.record(s, s.current(id)), nil
}

func (n *Node) join(ctx context.Context, id peer.ID, t ticket.Ticket) error {
	done, err := n.beginJoin(ctx, id)
	if err != nil {
		return err
	}
	defer done()
	used := fingerprint(append(t.Secret[:], n.owner+string(id)...))
	if n.snapshot().Joined[used] {
		return nil
	}
	var relays []transport.Relay
	for _, relay := range t.Relays {
		relays = append(relays, transport.Relay{ID: idOf(relay.NodeKey), Endpoint: relay.Endpoint})
	}
	m, err := n.meet(ctx, id, wire.Request{Op: wire.OpJoin, Secret: t.Secret[:]}, allAddrs(t.Endpoints, relays))
	if err != nil {
		return err
	}
	err = n.update(func(s *state) error {
		s.Joined[used] = true
		s.forgive(m)
		return n.admitByTicket(s, m, m.reply.Barter)
	})
	n.setOnline(id, err)
	return err
}

// beginJoin makes awaitJoin wait for id until done is called.
func (n *Node) beginJoin(ctx context.Context, id peer.ID) (done func(), err error) {
	finished := make(chan struct{})
	for {
		n.mu.Lock()
		_, busy := n.joining[id]
		if !busy {
			n.joining[id] = finished
		}
		n.mu.Unlock()
		if !busy {
			break
		}
		if err := n.awaitJoin(ctx, id); err != nil {
			return nil, err
		}
	}
	return func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(n.joining, id)
		close(finished)
	}, nil
}

// awaitJoin holds back an inviter's first calls, which can overtake its reply.
func (n *Node) awaitJoin(ctx context.Context, id peer.ID) error {
	n.mu.Lock()
	finished, busy := n.joining[id]
	n.mu.Unlock()
	if busy {
		select {
		case <-finished:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}
