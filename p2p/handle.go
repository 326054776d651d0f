package p2p

import (
	"context"
	"errors"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/p2p/internal/link"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

// handle answers one call from a peer.
func (n *Node) handle(ctx context.Context, request wire.Request, x *link.Exchange) wire.Reply {
	reply, err := n.dispatch(ctx, request, x)
	if err == nil {
		reply.Status = wire.StatusOK
		return reply
	}
	reply = wire.ReplyTo(err)
	// The peer is told little about faults of ours, so the log must have them.
	_, told := errors.AsType[*wire.Failure](err)
	if !told && ctx.Err() == nil && (reply.Status == wire.StatusFailed || errors.Is(err, backends.ErrRefused)) {
		n.log.Warn("could not serve a peer", "peer", nameOf(x.Peer()), "error", err)
	}
	return reply
}

// dispatch authorises each request by itself, so that nothing rests on what an
// earlier one, or an earlier process, has seen.
func (n *Node) dispatch(ctx context.Context, request wire.Request, x *link.Exchange) (wire.Reply, error) {
	owner, ok := request.Certificate.Verify(x.Peer())
	if !ok {
		return wire.Reply{}, wire.Refuse("the certificate is not this node's")
	}
	m := meeting{id: x.Peer(), owner: owner, card: request.Card, from: x.From()}
	if request.Op == wire.OpJoin {
		return n.welcome(x, func(s *state) error { return s.redeem(request.Secret, m) })
	}
	if err := n.awaitJoin(ctx, m.id); err != nil {
		return wire.Reply{}, err
	}
	s := n.snapshot()
	_, known := s.Peers[m.id.String()]
	switch trusted := n.trusts(s, owner); {
	case request.Op == wire.OpHello && (trusted || known):
		return n.welcome(x, func(s *state) error { return s.remember(m) })
	case !trusted:
		return wire.Reply{}, wire.Refuse("the peer does not know this owner; join it with a ticket from `p2cstore invite`")
	}
	x.Admit()
	if n.lender == nil {
		return wire.Reply{}, wire.Refuse("the peer is not lending space; run it with `lend SIZE` or --lend")
	}
	size, err := n.lender.Serve(ctx, owner, request, x)
	return wire.Reply{Size: size}, err
}

// welcome records a meeting, and answers with our own card.
func (n *Node) welcome(x *link.Exchange, record func(*state) error) (wire.Reply, error) {
	if err := n.update(record); err != nil {
		return wire.Reply{}, err
	}
	x.Admit()
	n.setOnline(x.Peer(), nil)
	return wire.Reply{Certificate: n.certificate, Card: n.card()}, nil
}
