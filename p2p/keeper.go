package p2p

import (
	"context"
	"errors"
	"reflect"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/p2p/internal/link"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	greetInterval = 5 * time.Second
	greetTimeout  = 30 * time.Second
	// redialInterval is the first pause after a failure. It doubles up to greetInterval.
	redialInterval = 500 * time.Millisecond
)

// CheckPeers greets every known peer now, and then returns Peers. It takes a
// few seconds if one is down.
func (n *Node) CheckPeers(ctx context.Context) []PeerStatus {
	var greetings sync.WaitGroup
	for id := range n.records() {
		greetings.Go(func() { _ = n.greet(ctx, id) }) // The outcome shows in Online.
	}
	greetings.Wait()
	return n.Peers()
}

// startKeepers gives each known peer a goroutine that stays in touch with it.
func (n *Node) startKeepers() {
	for id := range n.records() {
		n.mu.Lock()
		if _, kept := n.online[id]; !kept {
			n.online[id] = false
			n.host.Go(func(ctx context.Context) { n.keep(ctx, id) })
		}
		n.mu.Unlock()
	}
}

func (n *Node) keep(ctx context.Context, id peer.ID) {
	for redial := redialInterval; ; {
		pause := greetInterval
		if n.greet(ctx, id) == nil {
			redial = redialInterval
		} else {
			pause, redial = redial, min(2*redial, greetInterval)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// greet swaps cards with a peer, looking for it at extra addresses too.
func (n *Node) greet(ctx context.Context, id peer.ID, extra ...string) error {
	m, err := n.meet(ctx, id, wire.Request{Op: wire.OpHello}, extra)
	if err == nil {
		err = n.update(func(s *state) error { return s.remember(m) })
	}
	if ctx.Err() == nil {
		n.setOnline(id, err)
	}
	return err
}

// meet sends our card with a hello or a join, and checks the peer's answer.
func (n *Node) meet(ctx context.Context, id peer.ID, request wire.Request, extra []string) (meeting, error) {
	ctx, cancel := context.WithTimeout(ctx, greetTimeout)
	defer cancel()
	request.Certificate, request.Card = n.certificate, n.card()
	answer, err := n.host.Do(ctx, link.Call{
		Peer: id, Request: request, Greeting: true,
		Addrs: func() []string { return mergeAddrs(extra, n.addrsOf(id)) },
	})
	if err != nil {
		return meeting{}, err
	}
	owner, ok := answer.Certificate.Verify(id)
	if !ok {
		return meeting{}, errors.New("the peer's certificate is not valid")
	}
	return meeting{id: id, owner: owner, card: answer.Card, from: answer.From, dialled: extra}, nil
}

func (n *Node) addrsOf(id peer.ID) []string { return n.snapshot().Peers[id.String()].Addrs }

func (n *Node) isOnline(id peer.ID) bool {
	n.mu.Lock()
	answered := n.online[id]
	n.mu.Unlock()
	return answered && n.host.Connected(id)
}

// setOnline records how a meeting with a known peer went.
func (n *Node) setOnline(id peer.ID, err error) {
	n.mu.Lock()
	_, known := n.state.Peers[id.String()]
	was, kept := n.online[id]
	if known {
		n.online[id] = err == nil
	}
	n.mu.Unlock()
	if known && !kept {
		n.host.Go(func(ctx context.Context) { n.keep(ctx, id) })
	}
	if known && err == nil && !was {
		n.log.Info("peer is online", "peer", nameOf(id))
	} else if err != nil && was {
		n.log.Warn("peer is offline", "peer", nameOf(id), "error", err)
	}
}

// announce calls onLender for each lending peer whose record differs from told.
func (n *Node) announce(ctx context.Context, told map[peer.ID]Peer, onLender func(Peer, backends.Backend)) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-n.news:
		}
		for id, record := range n.records() {
			if record.Lends && !reflect.DeepEqual(told[id], record) {
				onLender(record, n.Backend(record))
			}
			told[id] = record
		}
	}
}
