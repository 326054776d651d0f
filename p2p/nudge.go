package p2p

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	nudgeProtocol         = "/p2cstore/nudge/1"
	opNudge       wire.Op = 1
	nudgeTimeout          = 2 * time.Second
)

// OnNudge starts to take nudges from known peers. heard gets the peer's owner
// and the topic, and must not block. Call it once.
func (n *Node) OnNudge(heard func(owner, topic string)) {
	n.host.HandleProtocol(nudgeProtocol, func(_ context.Context, request wire.Request, x *transport.Exchange) wire.Reply {
		if request.Op != opNudge {
			return wire.Reply{Status: wire.StatusUnsupported}
		}
		m, err := meetCaller(request, x)
		if s := n.snapshot(); err != nil || s.checkWelcome(m) != nil || !s.knows(m) {
			return wire.ReplyTo(wire.Refuse("the peer does not know this node"))
		}
		heard(m.owner, request.Name)
		return wire.Reply{Status: wire.StatusOK} // Whether the topic means anything here is not told.
	})
}

// Nudge tells the known nodes of some owners that a topic has news. It is a
// hint, which may be lost. The channel is closed within two seconds, when each
// has answered or failed to; nobody need wait for that.
func (n *Node) Nudge(owners []string, topic string) <-chan struct{} {
	done := make(chan struct{})
	running := n.host.Go(func(ctx context.Context) {
		defer close(done)
		ctx, cancel := context.WithTimeout(ctx, nudgeTimeout)
		defer cancel()
		var calls sync.WaitGroup
		for id, record := range n.records() {
			if slices.Contains(owners, record.Owner) {
				calls.Go(func() {
					if _, err := n.call(ctx, id, transport.Call{Protocol: nudgeProtocol, Request: wire.Request{Op: opNudge, Name: topic}}); err != nil {
						n.log.Debug("a peer was not nudged", "peer", record.Name, "error", err)
					}
				})
			}
		}
		calls.Wait()
	})
	if !running {
		close(done)
	}
	return done
}
