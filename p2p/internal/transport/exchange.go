package transport

import (
	"context"
	"encoding/hex"
	"fmt"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	requestTimeout = 10 * time.Second
	heartbeat      = 2 * tick
	// stallTimeout ends a call in which nothing moves.
	stallTimeout = time.Minute
)

// A Handler answers one request. Its context ends when the caller is gone.
type Handler func(ctx context.Context, request wire.Request, x *Exchange) wire.Reply

// An Exchange is the answering end of one call.
type Exchange struct {
	host   *Host
	stream network.Stream
	state  *connState

	moved, queued, bulk atomic.Bool
	writing             sync.Mutex
	// hungUp is set once an answer has begun, and closed when the caller is done.
	hungUp chan struct{}
	pace   func(bytes int) error
	// release is set by Admit.
	release func()
}

// Handle starts answering calls of the storage protocol.
func (h *Host) Handle(handler Handler) { h.HandleProtocol(wire.Protocol, handler) }

// HandleProtocol starts answering calls of a protocol that has the same frames.
func (h *Host) HandleProtocol(id string, handler Handler) {
	h.host.SetStreamHandler(protocol.ID(id), func(stream network.Stream) {
		x := &Exchange{host: h, stream: stream, state: h.state(stream.Conn())}
		if !h.Go(func(ctx context.Context) { x.serve(ctx, handler) }) {
			_ = stream.Reset()
		}
	})
}

func (x *Exchange) serve(ctx context.Context, handler Handler) {
	ctx, cancel := context.WithTimeout(ctx, maxCallTime)
	defer cancel()
	defer context.AfterFunc(ctx, func() { _ = x.stream.Reset() })()
	_ = x.stream.SetReadDeadline(time.Now().Add(requestTimeout))
	request, err := wire.ReadRequest(x)
	if err != nil {
		_ = x.stream.Reset()
		return
	}
	_ = x.stream.SetReadDeadline(time.Time{})
	var pulse sync.WaitGroup
	answered := make(chan struct{})
	pulse.Go(func() {
		if !x.beat(answered) {
			cancel()
		}
	})
	reply := handler(backends.WithProgress(ctx, x.move), request, x)
	if x.release != nil {
		defer x.release()
	}
	close(answered)
	pulse.Wait()
	// A call that was given up must not look like one that the backend failed.
	if ctx.Err() != nil || x.write(wire.FrameReply, wire.Encode(reply)) != nil {
		_ = x.stream.Reset()
		return
	}
	if x.hungUp != nil {
		_ = x.stream.CloseWrite()
		select {
		case <-x.hungUp:
		case <-time.After(stallTimeout):
		}
	}
	_ = x.stream.Close()
}

// answer sends part of the answer, and listens for the caller's heartbeats from
// then on. The listener ends with the stream.
func (x *Exchange) answer(kind wire.Kind, payload []byte) error {
	if x.hungUp == nil {
		x.hungUp = make(chan struct{})
		go func() {
			defer close(x.hungUp)
			for {
				if frame, err := wire.ReadFrame(x.stream); err != nil || frame.Kind != wire.FrameAlive {
					return
				}
				x.state.heard.Store(true)
			}
		}()
	}
	return x.write(kind, payload)
}

// beat tells the caller each second that we are here, and whether its call is
// getting anywhere. It returns false if the call should be given up.
func (x *Exchange) beat(answered <-chan struct{}) bool {
	ticker := time.NewTicker(heartbeat)
	defer ticker.Stop()
	others := x.host.bulkMoves.Load()
	for still := time.Duration(0); still < stallTimeout; still += heartbeat {
		select {
		case <-answered:
			return true
		case <-ticker.C:
		}
		kind, now := wire.FrameAlive, x.host.bulkMoves.Load()
		if x.moved.Swap(false) || x.queued.Load() && now != others {
			kind, still = wire.FrameMoved, 0
		}
		others = now
		if x.write(kind, nil) != nil {
			return false
		}
	}
	return false
}

func (x *Exchange) move() {
	x.moved.Store(true)
	if x.bulk.Load() {
		x.host.bulkMoves.Add(1)
	}
}

func (x *Exchange) write(kind wire.Kind, payload []byte) error {
	x.writing.Lock()
	defer x.writing.Unlock()
	_ = x.stream.SetWriteDeadline(time.Now().Add(stallTimeout))
	if wire.WriteFrame(x.stream, kind, payload) != nil {
		return errGone
	}
	if len(payload) > 0 {
		x.move()
	}
	return nil
}

// errGone is a Failure so that nobody takes it for a fault of the backend.
var errGone = &wire.Failure{Status: wire.StatusFailed, Message: "the stream broke"}

// Read reads from the caller.
func (x *Exchange) Read(p []byte) (int, error) {
	n, err := x.stream.Read(p)
	if n > 0 {
		x.state.heard.Store(true)
		x.move()
	}
	if x.pace != nil && err == nil {
		err = x.pace(n)
	}
	return n, err
}

// Pace has each later read from the caller followed by a call of wait.
func (x *Exchange) Pace(wait func(bytes int) error) { x.pace = wait }

// Peer returns the caller's id, which the transport has proved.
func (x *Exchange) Peer() peer.ID { return x.stream.Conn().RemotePeer() }

// Owner is certificate.Verify for the caller. A signature that has passed on this
// connection is not checked again: that says whose node it is, and not what it may do.
func (x *Exchange) Owner(certificate wire.Certificate) (owner string, ok bool) {
	if known := x.state.certified.Load(); known != nil && known.Equal(certificate) {
		return hex.EncodeToString(known.Owner), true
	}
	if owner, ok = certificate.Verify(x.Peer()); ok {
		x.state.certified.Store(&certificate)
	}
	return owner, ok
}

// From returns the far end of the caller's connection. It is not valid through a relay.
func (x *Exchange) From() netip.AddrPort { return x.state.from }

// Observed returns the multiaddress from which the call came.
func (x *Exchange) Observed() string { return x.stream.Conn().RemoteMultiaddr().String() }

// Source returns the address that a rate limit should charge: the caller's, or its relay's.
func (x *Exchange) Source() netip.Addr {
	addr, _ := ParseAddress(x.Observed())
	return addr.IP.Unmap()
}

// Admit keeps the caller's connection from being closed as a stranger's, during
// this call and for a minute after.
func (x *Exchange) Admit() {
	if x.release == nil {
		x.release = x.state.hold()
	}
}

// Queue runs wait, during which the call counts as moving while those ahead of it move.
func (x *Exchange) Queue(wait func() error) error {
	x.queued.Store(true)
	defer x.queued.Store(false)
	defer x.bulk.Store(true)
	return wait()
}

// ReadBody reads the request's body, asking for it if the caller waits to be asked.
func (x *Exchange) ReadBody(size int64) ([][]byte, error) {
	if size > wire.MaxData {
		if err := x.write(wire.FrameProceed, nil); err != nil {
			return nil, err
		}
	}
	body, err := wire.ReadBody(x, size)
	if err != nil {
		return nil, &wire.Failure{Status: wire.StatusFailed, Message: fmt.Sprintf("did not get a body of %d bytes", size)}
	}
	return body, nil
}

// WriteBody sends the bytes of the answer.
func (x *Exchange) WriteBody(body []byte) error {
	return wire.SplitBody([][]byte{body}, func(data []byte) error { return x.answer(wire.FrameData, data) })
}

// WriteEntries sends part of a listing.
func (x *Exchange) WriteEntries(entries []wire.Entry) error {
	return x.answer(wire.FrameEntries, wire.Encode(entries))
}
