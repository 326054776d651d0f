package p2p

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	askTimeout = 4 * time.Second
	// maxForwardings is how many notes are taken from one node.
	maxForwardings = 64
)

// AskForwarding returns what Options.Forwarding has for this owner at some
// addresses that end in /p2p/ID, which need not admit this owner, and at the other
// peers that are online. The notes are their word, and for the caller to check.
func (n *Node) AskForwarding(ctx context.Context, addresses []string) (named, others [][]byte) {
	asked, isNamed := map[peer.ID][]string{}, map[peer.ID]bool{}
	for id := range n.records() {
		if n.host.Connected(id) {
			asked[id] = n.addrsOf(id)
		}
	}
	for _, address := range addresses {
		if to, ok := parseContact(address); ok && to.ID != n.host.ID() {
			asked[to.ID], isNamed[to.ID] = mergeAddrs(asked[to.ID], to.Addrs), true
		}
	}
	ids := slices.Collect(maps.Keys(asked))
	notes := make([][][]byte, len(ids))
	parallel.Each(ids, func(i int, id peer.ID) { notes[i] = n.askOne(ctx, transport.Contact{ID: id, Addrs: asked[id]}) })
	for i, id := range ids {
		if isNamed[id] {
			named = append(named, notes[i]...)
		} else {
			others = append(others, notes[i]...)
		}
	}
	return named, others
}

func (n *Node) askOne(ctx context.Context, to transport.Contact) (notes [][]byte) {
	ctx, cancel := context.WithTimeout(ctx, askTimeout)
	defer cancel()
	for index := range int64(maxForwardings) {
		var note []byte
		_, err := n.host.Do(ctx, transport.Call{
			Peer: to.ID, Addrs: func() []string { return to.Addrs },
			Request: wire.Request{Op: wire.OpForwarding, Certificate: n.certificate, Offset: index},
			Receive: transport.AppendTo(&note, wire.MaxData),
		})
		if err != nil || len(note) == 0 {
			break
		}
		notes = append(notes, note)
	}
	return notes
}

// forward answers anyone, since a note is only ever for the owner who asks.
func (n *Node) forward(m meeting, request wire.Request, x *transport.Exchange) error {
	if err := cmp.Or(n.door.pace(x.Source()), n.snapshot().checkWelcome(m)); err != nil || n.forwarding == nil {
		return err
	}
	if notes := n.forwarding(request.Certificate.Owner); request.Offset >= 0 && request.Offset < int64(len(notes)) {
		return x.WriteBody(notes[request.Offset])
	}
	return nil
}
