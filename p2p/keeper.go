package p2p

import (
	"context"
	"errors"
	"reflect"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	greetInterval = 5 * time.Second
	greetTimeout  = 30 * time.Second
	// redialInterval is the first pause after a failure. It doubles up to greetInterval.
	redialInterval = 500 * time.Millisecond
	// firstRetry and lastRetry bound the pauses between look-ups, and between punches.
	firstRetry = time.Second
	lastRetry  = 5 * time.Minute
)

// A keeper is the goroutine that stays in touch with one peer.
type keeper struct {
	// wake makes it greet now.
	wake chan struct{}
	// answered is whether the last greeting was. Node.mu guards it.
	answered bool
}

// A retry spaces out attempts, further each time. Its zero value is due.
type retry struct {
	pause time.Duration
	next  time.Time
}

func (r *retry) due() bool { return !time.Now().Before(r.next) }

func (r *retry) postpone(most time.Duration) {
	r.pause = min(max(2*r.pause, firstRetry), most)
	r.next = time.Now().Add(r.pause)
}

// pause waits for a time or a nudge, and returns false once ctx has ended.
func pause(ctx context.Context, d time.Duration, wake <-chan struct{}) bool {
	select {
	case <-ctx.Done():
	case <-wake:
	case <-time.After(d):
	}
	return ctx.Err() == nil
}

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

// startKeepers gives each known peer a keeper.
func (n *Node) startKeepers() {
	for id := range n.records() {
		n.mu.Lock()
		n.keeperOf(id)
		n.mu.Unlock()
	}
}

// keeperOf is called with n.mu held.
func (n *Node) keeperOf(id peer.ID) *keeper {
	if n.keepers[id] == nil {
		k := &keeper{wake: make(chan struct{}, 1)}
		n.keepers[id] = k
		n.host.Go(func(ctx context.Context) { n.keep(ctx, id, k) })
	}
	return n.keepers[id]
}

func (n *Node) wakeKeepers() {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, k := range n.keepers {
		nudge(k.wake)
	}
}

// dismiss ends the keeper of a peer that is no longer known.
func (n *Node) dismiss(id peer.ID) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	_, known := n.state.Peers[id.String()]
	if !known {
		delete(n.keepers, id)
	}
	return !known
}

func (n *Node) keep(ctx context.Context, id peer.ID, k *keeper) {
	var searching, punching retry
	for redial, wait := redialInterval, time.Duration(0); pause(ctx, wait, k.wake) && !n.dismiss(id); {
		err := n.greet(ctx, id)
		if err != nil && searching.due() {
			err = n.search(ctx, id, err)
			searching.postpone(lastRetry)
		}
		if err != nil {
			wait, redial, punching = redial, min(2*redial, greetInterval), retry{}
			continue
		}
		wait, redial, searching = greetInterval, redialInterval, retry{}
		if n.host.Path(id) != transport.PathRelay {
			punching = retry{}
		} else if punching.due() {
			n.punch(ctx, id)
			punching.postpone(lastRetry)
		}
	}
}

// greet swaps cards with a known peer, looking for it at extra addresses too.
func (n *Node) greet(ctx context.Context, id peer.ID, extra ...string) error {
	m, err := n.meet(ctx, id, wire.Request{Op: wire.OpHello}, extra)
	if err == nil {
		err = n.update(func(s *state) error { return n.rememberKnown(s, m) })
	}
	if ctx.Err() == nil {
		n.setOnline(id, err)
	}
	if err == nil {
		n.introduce(ctx, m)
	}
	return err
}

// meet sends our card with a hello or a join, and checks the peer's answer.
func (n *Node) meet(ctx context.Context, id peer.ID, request wire.Request, extra []string) (meeting, error) {
	ctx, cancel := context.WithTimeout(ctx, greetTimeout)
	defer cancel()
	request.Certificate, request.Card = n.certificate, n.card()
	answer, err := n.host.Do(ctx, transport.Call{
		Peer: id, Request: request, Greeting: true,
		Addrs: func() []string { return mergeAddrs(extra, n.addrsOf(id)) },
	})
	if err != nil {
		return meeting{}, err
	}
	m, err := newMeeting(id, answer.Certificate, answer.Card, answer.From)
	if err != nil {
		return meeting{}, errors.New("the peer's certificate is not valid")
	}
	n.host.Observe(id, answer.Observed)
	m.dialled, m.reply = extra, answer.Reply
	return m, nil
}

// call makes a request that is not for storage.
func (n *Node) call(ctx context.Context, id peer.ID, call transport.Call) (transport.Answer, error) {
	ctx, cancel := context.WithTimeout(ctx, greetTimeout)
	defer cancel()
	call.Peer, call.Greeting, call.Request.Certificate = id, true, n.certificate
	call.Addrs = func() []string { return n.addrsOf(id) }
	return n.host.Do(ctx, call)
}

func (n *Node) addrsOf(id peer.ID) []string { return n.snapshot().Peers[id.String()].Addrs }

func (n *Node) isOnline(id peer.ID) bool {
	n.mu.Lock()
	answered := n.keepers[id] != nil && n.keepers[id].answered
	n.mu.Unlock()
	return answered && n.host.Connected(id)
}

// setOnline records how a meeting with a known peer went.
func (n *Node) setOnline(id peer.ID, err error) {
	n.mu.Lock()
	if _, known := n.state.Peers[id.String()]; !known {
		n.mu.Unlock()
		return
	}
	k := n.keeperOf(id)
	was := k.answered
	k.answered = err == nil
	n.mu.Unlock()
	if err == nil && !was {
		n.log.Info("peer is online", "peer", n.nameOf(id), "path", n.host.Path(id))
	} else if err != nil && was {
		n.log.Warn("peer is offline", "peer", n.nameOf(id), "error", err)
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
