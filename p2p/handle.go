package p2p

import (
	"bytes"
	"context"
	"errors"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/p2p/internal/agreement"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

// handle answers one call from a peer.
func (n *Node) handle(ctx context.Context, request wire.Request, x *transport.Exchange) wire.Reply {
	reply, err := n.dispatch(ctx, request, x)
	if err == nil {
		reply.Status = wire.StatusOK
		return reply
	}
	reply = wire.ReplyTo(err)
	// The peer is told little about faults of ours, so the log must have them.
	_, told := errors.AsType[*wire.Failure](err)
	if !told && ctx.Err() == nil && (reply.Status == wire.StatusFailed || errors.Is(err, backends.ErrRefused)) {
		n.log.Warn("could not serve a peer", "peer", n.nameOf(x.Peer()), "error", err)
	}
	return reply
}

// dispatch authorises each request by itself, so that no right rests on what an
// earlier one, or an earlier process, was granted.
func (n *Node) dispatch(ctx context.Context, request wire.Request, x *transport.Exchange) (wire.Reply, error) {
	if request.Op == wire.OpLocate {
		return n.locate(ctx, request, x)
	}
	m, err := meetCaller(request, x)
	if err != nil {
		return wire.Reply{}, err
	}
	if request.Op == wire.OpForwarding {
		return wire.Reply{}, n.forward(m, request, x)
	}
	if len(request.Account) > 0 && !bytes.Equal(request.Account, request.Certificate.Owner) {
		return n.serveBearer(ctx, m, request, x)
	}
	if request.Op == wire.OpJoin {
		if err := n.door.pace(x.Source()); err != nil {
			return wire.Reply{}, err
		}
		reply, err := n.welcome(x, m, func(s *state) error { return n.redeem(s, request.Secret, m) })
		reply.Barter = n.snapshot().Invites[fingerprint(request.Secret)].Barter
		return reply, err
	}
	if s := n.snapshot(); !n.admits(s, m) {
		// Not for long: two nodes that approach each other would both wait.
		joining, cancel := context.WithTimeout(ctx, joinWait)
		_ = n.awaitJoin(joining, m.id)
		cancel()
	}
	s := n.snapshot()
	if err := s.checkWelcome(m); err != nil {
		return wire.Reply{}, err
	}
	owner, admitted := m.owner, n.admits(s, m)
	trusted := n.trusts(s, owner) || n.door.nodes[m.id]
	// Each of these can cost a write to disk.
	if (request.Op == wire.OpHello || request.Op == wire.OpIntroduce) && !n.chose(s, owner) {
		if err := n.door.pace(x.Source()); err != nil {
			return wire.Reply{}, err
		}
	}
	switch known := s.knows(m); {
	case request.Op == wire.OpHello && (admitted || known):
		return n.welcome(x, m, func(s *state) error { return n.remember(s, m) })
	case request.Op == wire.OpHello && n.door.Mode == AdmitOpen:
		if err := n.door.checkWork(request.Certificate.Owner, request.Nonce, x.Source()); err != nil {
			return wire.Reply{}, err
		}
		return n.welcome(x, m, func(s *state) error { return n.admitToBarter(s, m, byWork) })
	case request.Op == wire.OpPunch && known:
		return n.answerPunch(ctx, request, x)
	case !admitted:
		return wire.Reply{}, wire.Refuse("the peer does not know this owner; join it with a ticket from `p2cstore invite`")
	}
	x.Admit()
	switch request.Op {
	case wire.OpIntroduce:
		return wire.Reply{}, n.keepPeerList(m, request, x)
	case agreement.Op:
		return wire.Reply{}, n.answerBorrower(m.owner, trusted, request, x)
	case wire.OpRecall:
		return wire.Reply{}, x.WriteBody(s.peerListOf(owner, request.Offset))
	}
	if n.lender == nil {
		return wire.Reply{}, wire.Refuse("the peer is not lending space; run it with `lend SIZE` or --lend")
	}
	n.lender.Admit(owner, trusted)
	size, err := n.lender.Serve(ctx, owner, request, x)
	return wire.Reply{Size: size}, err
}

// welcome records a meeting, and answers with our own card.
func (n *Node) welcome(x *transport.Exchange, m meeting, record func(*state) error) (wire.Reply, error) {
	if err := n.update(record); err != nil {
		return wire.Reply{}, err
	}
	x.Admit()
	n.setOnline(x.Peer(), nil)
	reply := wire.Reply{Certificate: n.certificate, Card: n.card(), Observed: x.Observed()}
	if s := n.snapshot(); n.admits(s, m) && n.hasRoomForPeerList(s, m) {
		reply.Holds = s.Peers[m.id.String()].PeerList.Digest()
	}
	return reply, nil
}
