package testserver

import (
	"bytes"
	"context"
	"net"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const (
	packetSize = 32 << 10
	// maxInFlight is how many packets of one connection can be on their way.
	maxInFlight = 256
	// queueTime is how far ahead a capped link takes packets, so that a late
	// wake-up does not leave it idle.
	queueTime = 20 * time.Millisecond
)

// A Link is the line that some proxies share. The zero value has no cap.
type Link struct {
	// BytesPerSecond caps each direction.
	BytesPerSecond int64

	up, down lane
}

// Carried returns the bytes that have gone to the servers, and come from them.
func (l *Link) Carried() (up, down int64) { return l.up.carried.Load(), l.down.carried.Load() }

type lane struct {
	carried atomic.Int64

	mu   sync.Mutex
	free time.Time
}

// book returns when a packet will have left.
func (l *lane) book(size int, bytesPerSecond int64) time.Time {
	l.carried.Add(int64(size))
	now := time.Now()
	if bytesPerSecond == 0 {
		return now
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.free.Before(now) {
		l.free = now
	}
	l.free = l.free.Add(time.Duration(size) * time.Second / time.Duration(bytesPerSecond))
	return l.free
}

// A Proxy forwards TCP over a Link, and can delay or hang. It loses no packets
// and has no slow start.
type Proxy struct {
	Addr string

	link      *Link
	roundTrip atomic.Int64
	resumed   atomic.Pointer[chan struct{}] // nil or closed, unless it hangs
}

// NewProxy forwards to target until the test ends.
func NewProxy(t testing.TB, target string, link *Link) *Proxy {
	t.Helper()
	p, ctx := &Proxy{link: link}, t.Context()
	p.Addr = Accept(t, "tcp", "127.0.0.1:0", func(client net.Conn) {
		sleepUntil(ctx, time.Now().Add(time.Duration(p.roundTrip.Load()))) // The handshake.
		server, err := new(net.Dialer).DialContext(ctx, "tcp", target)
		if err != nil {
			return
		}
		defer context.AfterFunc(ctx, func() { _ = server.Close() })()
		var back sync.WaitGroup
		back.Go(func() { p.forward(ctx, server, client, &link.down) })
		p.forward(ctx, client, server, &link.up)
		back.Wait()
	})
	return p
}

// Delay sets the time that a round trip takes, half in each direction.
func (p *Proxy) Delay(roundTrip time.Duration) { p.roundTrip.Store(int64(roundTrip)) }

// Hang lets connections open and stay open, but moves nothing until resume.
func (p *Proxy) Hang() (resume func()) {
	resumed := make(chan struct{})
	p.resumed.Store(&resumed)
	return func() { close(resumed) }
}

type packet struct {
	data    []byte
	arrives time.Time
}

// forward closes to when from has ended, which ends the other direction too.
func (p *Proxy) forward(ctx context.Context, from, to net.Conn, lane *lane) {
	packets := make(chan packet, maxInFlight)
	go func() {
		defer close(packets)
		for buffer := make([]byte, packetSize); ; {
			n, err := from.Read(buffer)
			leaves := lane.book(n, p.link.BytesPerSecond)
			packets <- packet{bytes.Clone(buffer[:n]), leaves.Add(time.Duration(p.roundTrip.Load() / 2))}
			if err != nil {
				return
			}
			sleepUntil(ctx, leaves.Add(-queueTime))
		}
	}()
	defer to.Close()
	for packet := range packets {
		sleepUntil(ctx, packet.arrives)
		if resumed := p.resumed.Load(); resumed != nil {
			select {
			case <-*resumed:
			case <-ctx.Done():
			}
		}
		if _, err := to.Write(packet.data); err != nil {
			_ = from.Close()
		}
	}
}

func sleepUntil(ctx context.Context, moment time.Time) {
	if wait := time.Until(moment); wait > 0 {
		select {
		case <-time.After(wait):
		case <-ctx.Done():
		}
	}
}
