package transport

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"syscall"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"github.com/libp2p/go-libp2p/core/sec"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	"golang.org/x/sync/semaphore"
)

const (
	dialTimeout = 3 * time.Second
	// connectTimeout leaves room for a fresh dial behind one that was under way.
	connectTimeout = dialTimeout + time.Second
	knockTimeout   = 250 * time.Millisecond
	// maxCalls is how many calls run at once to one peer.
	maxCalls = 64
)

var errNoAnswer = errors.New("no answer")

// An OtherNodeError means that a node with another key answers at a peer's address.
type OtherNodeError struct{ ID peer.ID }

func (*OtherNodeError) Error() string { return "another node answers there" }

// A Contact is a node and where to dial it.
type Contact struct {
	ID    peer.ID
	Addrs []string
}

// A remote is what all calls to one peer share. Host.mu guards its dials.
type remote struct {
	calls   *semaphore.Weighted
	dialing *dial
	failed  bool // the last dial did
}

type dial struct {
	done chan struct{}
	err  error
}

func (h *Host) remote(id peer.ID) *remote {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.remotes[id] == nil {
		h.remotes[id] = &remote{calls: semaphore.NewWeighted(maxCalls)}
	}
	return h.remotes[id]
}

// connect returns a connection to the call's peer, dialling if there is none.
func (h *Host) connect(ctx context.Context, call Call) (network.Conn, error) {
	if conn := h.bestConn(call.Peer); conn != nil {
		return conn, nil
	}
	r, addrs := h.remote(call.Peer), call.Addrs()
	h.mu.Lock()
	failed := r.failed
	h.mu.Unlock()
	if len(addrs) == 0 {
		return nil, errors.New("offline: it has no known address, and has not called in")
	}
	if failed && !call.Greeting && allRefuse(ctx, addrs) {
		return nil, offline(addrs, syscall.ECONNREFUSED)
	}
	deadline := time.After(connectTimeout)
	inbound := time.NewTicker(tick / 5)
	defer inbound.Stop()
	for d, fresh := h.dial(r, call.Peer, addrs); ; {
		var err error
		select {
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		case <-deadline:
			err = errNoAnswer
		case <-inbound.C:
		case <-d.done:
			if fresh {
				err = d.err
			} else { // That dial may have begun before the peer came back.
				d, _ = h.dial(r, call.Peer, call.Addrs())
				fresh = true
			}
		}
		if conn := h.bestConn(call.Peer); conn != nil {
			return conn, nil
		} else if err != nil {
			return nil, offline(addrs, err)
		}
	}
}

// dial joins the dial that is under way, or starts one. Its error is never nil:
// whether it worked shows in the connections.
func (h *Host) dial(r *remote, id peer.ID, addrs []string) (d *dial, fresh bool) {
	h.mu.Lock()
	if d = r.dialing; d != nil {
		h.mu.Unlock()
		return d, false
	}
	d = &dial{done: make(chan struct{}), err: errors.New("it closed the connection")}
	r.dialing = d
	h.mu.Unlock()
	finish := func(err error) {
		h.mu.Lock()
		defer h.mu.Unlock()
		if r.dialing, r.failed = nil, err != nil; err != nil {
			d.err = err
		}
		close(d.done)
	}
	if !h.Go(func(ctx context.Context) { finish(h.dialOnly(ctx, id, addrs)) }) {
		finish(ErrClosed)
	}
	return d, true
}

// Connect dials a peer unless there is a connection.
func (h *Host) Connect(ctx context.Context, to Contact) error {
	_, err := h.connect(ctx, Call{Peer: to.ID, Addrs: func() []string { return to.Addrs }, Greeting: true})
	return err
}

// dialOnly dials addrs, and none that libp2p has picked up by itself.
func (h *Host) dialOnly(ctx context.Context, id peer.ID, addrs []string) error {
	if !h.Connected(id) {
		h.host.Peerstore().ClearAddrs(id)
	}
	return h.dialNow(ctx, id, addrs)
}

// dialNow dials without libp2p's back-off, which runs up to five minutes.
func (h *Host) dialNow(ctx context.Context, id peer.ID, addrs []string) error {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	backoff := h.host.Network().(*swarm.Swarm).Backoff()
	backoff.Clear(id)
	for _, addr := range parseAll(addrs) {
		h.permit(id, addr)
		backoff.Clear(addr.Relay)
	}
	h.host.Peerstore().AddAddrs(id, multiaddrs(addrs), peerstore.TempAddrTTL)
	_, err := h.host.Network().DialPeer(ctx, id)
	if err == nil {
		return nil
	}
	if mismatch, ok := errors.AsType[sec.ErrPeerIDMismatch](err); ok && mismatch.Expected == id {
		return &OtherNodeError{ID: mismatch.Actual}
	}
	return errNoAnswer // libp2p's own text runs over many lines, and may quote the peer.
}

// allRefuse reports whether every TCP address turns us away. That shows a
// stopped peer at once, where QUIC can only time out.
func allRefuse(ctx context.Context, addrs []string) bool {
	ctx, cancel := context.WithTimeout(ctx, knockTimeout)
	defer cancel()
	refused := false
	for _, addr := range parseAll(addrs) {
		if addr.Relay != "" {
			return false
		} else if addr.tcp != "" {
			conn, err := new(net.Dialer).DialContext(ctx, "tcp", addr.tcp)
			if err == nil {
				_ = conn.Close()
			}
			if refused = errors.Is(err, syscall.ECONNREFUSED); !refused {
				return false
			}
		}
	}
	return refused
}

func offline(addrs []string, cause error) error {
	return fmt.Errorf("offline: %w (tried %s)", cause, strings.Join(addrs, ", "))
}
