package transport

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	"github.com/multiformats/go-multistream"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const (
	// maxCallTime bounds any call, at both ends.
	maxCallTime = time.Hour
	// maxBriefTime bounds a call that has no body either way.
	maxBriefTime = time.Minute
)

var (
	errSilent  = fmt.Errorf("offline: no answer for %v", silentTicks*tick)
	errTooLong = fmt.Errorf("%w: the call took longer than its limit", backends.ErrStalled)
	errBroken  = errors.New("the connection broke")
)

// A Call is one request to a peer. It must be harmless to repeat.
type Call struct {
	Peer peer.ID
	// Addrs returns where to dial, should that be needed.
	Addrs func() []string
	// Protocol is the storage protocol if empty.
	Protocol string
	Request  wire.Request
	Body     backends.Blob
	// Receive reads the payload of each data or entries frame. If it is nil, none may come.
	Receive func(frame wire.Frame, payload io.Reader) error
	// Greeting calls wait behind no others, and always dial every address.
	Greeting bool
}

// An Answer is a successful reply, and where it came from, which a relay hides.
type Answer struct {
	wire.Reply
	From netip.AddrPort
}

// Do makes a call. A reply that reports failure is a *wire.Failure.
func (h *Host) Do(ctx context.Context, call Call) (Answer, error) {
	if err := errors.Join(ctx.Err(), context.Cause(h.ctx)); err != nil {
		return Answer{}, err
	}
	call.Protocol = cmp.Or(call.Protocol, wire.Protocol)
	limit := maxCallTime
	if call.Body == nil && call.Receive == nil {
		limit = maxBriefTime
	}
	limited, cancel := context.WithTimeoutCause(ctx, limit, errTooLong)
	defer cancel()
	answer, err := h.do(limited, call)
	if err != nil && ctx.Err() != nil {
		return Answer{}, ctx.Err()
	} else if err != nil && limited.Err() != nil {
		return Answer{}, errTooLong
	}
	return answer, err
}

func (h *Host) do(ctx context.Context, call Call) (Answer, error) {
	for retried := false; ; retried = true {
		conn, err := h.connect(ctx, call)
		if err != nil {
			return Answer{}, err
		}
		c := caller{Call: call, state: h.state(conn)}
		release := c.state.hold()
		reply, err := c.queue(ctx, conn, h.remote(call.Peer))
		release()
		if !errors.Is(err, errBroken) {
			return Answer{Reply: reply, From: c.state.from}, err
		}
		dead := c.state.dead.Load()
		// A connection to a peer that has restarted fails only when it is used.
		if !retried && !c.received && ctx.Err() == nil && (!dead || h.Connected(call.Peer)) {
			continue
		}
		if dead {
			err = errSilent
		}
		return Answer{}, err
	}
}

// A caller is one attempt at a call.
type caller struct {
	Call
	state  *connState
	stream io.ReadWriter
	// received is whether Receive was called.
	received bool
}

func (c *caller) queue(ctx context.Context, conn network.Conn, r *remote) (wire.Reply, error) {
	if !c.Greeting {
		if err := r.calls.Acquire(ctx, 1); err != nil {
			return wire.Reply{}, err
		}
		defer r.calls.Release(1)
	}
	c.state.waiting.Add(1)
	stream, err := c.open(ctx, conn)
	c.state.waiting.Add(-1)
	if err != nil {
		return wire.Reply{}, errBroken
	}
	var sender sync.WaitGroup
	defer sender.Wait()  // The body is the caller's again on return.
	defer stream.Reset() //nolint:errcheck // Nothing is left to say or hear.
	defer context.AfterFunc(ctx, func() { _ = stream.Reset() })()
	return c.converse(ctx, &sender)
}

func (c *caller) open(ctx context.Context, conn network.Conn) (network.Stream, error) {
	stream, err := conn.NewStream(ctx)
	if err != nil {
		return nil, err
	}
	defer context.AfterFunc(ctx, func() { _ = stream.Reset() })()
	if err := stream.SetProtocol(protocol.ID(c.Protocol)); err != nil {
		return nil, errors.Join(err, stream.Reset())
	}
	c.stream = multistream.NewMSSelect(stream, protocol.ID(c.Protocol))
	var opening bytes.Buffer
	_ = wire.WriteFrame(&opening, wire.FrameRequest, wire.Encode(c.Request))
	if c.Body.Size() <= wire.MaxData {
		_ = wire.SplitBody(c.Body, func(data []byte) error { return wire.WriteFrame(&opening, wire.FrameData, data) })
	}
	// A peer that refuses stops reading, so only its reply tells what went wrong.
	_, _ = c.stream.Write(opening.Bytes())
	return stream, nil
}

// Read counts as waiting for the peer, which time spent in Receive does not.
func (c *caller) Read(p []byte) (int, error) {
	c.state.waiting.Add(1)
	defer c.state.waiting.Add(-1)
	n, err := c.stream.Read(p)
	if n > 0 {
		c.state.heard.Store(true)
		return n, nil // An error comes again.
	}
	// The request follows the protocol's name at once, so a reset may overtake the "no".
	if errors.Is(err, multistream.ErrNotSupported[protocol.ID]{}) ||
		errors.Is(err, &network.StreamError{ErrorCode: network.StreamProtocolNegotiationFailed, Remote: true}) {
		return 0, fmt.Errorf("%w: the peer does not speak %s; upgrade the older side", backends.ErrRefused, c.Protocol)
	} else if err != nil {
		return 0, errBroken // The transport's error may quote the peer.
	}
	return 0, nil
}

func (c *caller) converse(ctx context.Context, sender *sync.WaitGroup) (wire.Reply, error) {
	unsent := c.Body.Size() > wire.MaxData
	for spoke := time.Now(); ctx.Err() == nil; {
		frame, err := wire.ReadFrame(c)
		switch {
		case err != nil:
		case frame.Kind == wire.FrameAlive:
			continue
		case frame.Kind == wire.FrameMoved:
		case frame.Kind == wire.FrameProceed && unsent:
			unsent = false
			sender.Go(func() { c.sendBody(ctx) })
		case (frame.Kind == wire.FrameData || frame.Kind == wire.FrameEntries) && c.Receive != nil:
			c.received = true
			err = c.Receive(frame, c)
			// The peer's own calls are stuck behind this answer, so it needs a sign of life.
			if time.Since(spoke) >= heartbeat {
				spoke = time.Now()
				_ = wire.WriteFrame(c.stream, wire.FrameAlive, nil)
			}
		case frame.Kind == wire.FrameReply:
			return c.readReply(ctx, frame, unsent)
		default:
			err = frame.Unexpected()
		}
		if err != nil {
			return wire.Reply{}, err
		}
		backends.Progress(ctx)
	}
	return wire.Reply{}, ctx.Err()
}

func (c *caller) readReply(ctx context.Context, frame wire.Frame, unsent bool) (wire.Reply, error) {
	reply, err := wire.ReadMessage[wire.Reply](c, frame)
	if err != nil {
		return reply, err
	}
	if reply.Status == wire.StatusOK && unsent {
		return reply, fmt.Errorf("%w: acknowledged a body that it never asked for", wire.ErrMalformed)
	}
	backends.Progress(ctx)
	return reply, reply.Err()
}

// sendBody leaves errors to the reader, which gets the reply or the same break.
func (c *caller) sendBody(ctx context.Context) {
	_ = wire.SplitBody(c.Body, func(data []byte) error {
		backends.Progress(ctx)
		return wire.WriteFrame(c.stream, wire.FrameData, data)
	})
}

// AppendTo returns a Call's Receive that takes data, up to a length of limit.
func AppendTo(answer *[]byte, limit int) func(wire.Frame, io.Reader) error {
	return func(frame wire.Frame, payload io.Reader) error {
		start := len(*answer)
		if frame.Kind != wire.FrameData || start+frame.Size > limit {
			return frame.Unexpected()
		}
		*answer = slices.Grow(*answer, frame.Size)[:start+frame.Size]
		_, err := io.ReadFull(payload, (*answer)[start:])
		return err
	}
}
