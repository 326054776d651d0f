package p2p

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/p2p/internal/grant"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

// locateInterval is the pause between look-ups of one peer.
const locateInterval = 10 * time.Second

// ErrNotShared means that a peer answered, and does not serve a link.
var ErrNotShared = errors.New("it does not serve this link")

// A LinkReader reads one link from peers. It has no owner, writes no file and
// listens nowhere. It is safe for concurrent use.
type LinkReader struct {
	host *transport.Host
	pass []byte

	mu      sync.Mutex
	hosts   map[string]*guestHost // by the id under which they were met
	bought  map[string][]byte
	charged atomic.Bool
}

type guestHost struct {
	transport.Contact
	located time.Time
}

// NewLinkReader returns one that knows no peer yet.
func NewLinkReader(owner ed25519.PublicKey, token [32]byte) (*LinkReader, error) {
	host, err := transport.NewGuest()
	if err != nil {
		return nil, fmt.Errorf("start the p2p node: %w", err)
	}
	return &LinkReader{host: host, pass: slices.Concat(owner, token[:]), hosts: map[string]*guestHost{}}, nil
}

// Close fails the calls that are under way.
func (g *LinkReader) Close() error { return g.host.Close() }

// Meet adds to where a peer is looked for, and returns its name. Addresses that
// cannot be dialled are left out.
func (g *LinkReader) Meet(id string, addrs []string) (name string, _ error) {
	decoded, err := peer.Decode(id)
	if err != nil {
		return "", errors.New("a peer's id is not valid")
	}
	addrs = slices.DeleteFunc(slices.Clone(addrs), func(text string) bool {
		_, ok := transport.ParseAddress(text)
		return !ok
	})
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.hosts[id] == nil {
		g.hosts[id] = &guestHost{Contact: transport.Contact{ID: decoded}}
	}
	g.hosts[id].Addrs = mergeAddrs(addrs, g.hosts[id].Addrs)
	return nameOf(decoded), nil
}

// Ping fails unless a peer serves the link.
func (g *LinkReader) Ping(ctx context.Context, id string) error {
	_, err := g.call(ctx, id, wire.Request{Op: grant.OpPing}, 0, nil)
	return err
}

// Manifest returns a peer's copy of the sealed manifest, unchecked.
func (g *LinkReader) Manifest(ctx context.Context, id string) ([]byte, error) {
	return g.call(ctx, id, wire.Request{Op: grant.OpManifest}, grant.MaxManifest, nil)
}

// Get fills dst with a shard's bytes from offset on, unchecked.
func (g *LinkReader) Get(ctx context.Context, id string, shard SharedShard, offset int64, dst []byte) error {
	request := wire.Request{Op: grant.OpShard, Name: shard.String(), Offset: offset, Size: int64(len(dst))}
	got, err := g.call(ctx, id, request, len(dst), dst[:0])
	if err == nil && len(got) < len(dst) {
		err = fmt.Errorf("%w: %d bytes are missing", wire.ErrMalformed, len(dst)-len(got))
	}
	return err
}

// call appends up to limit bytes of the answer to an empty buffer. If the peer
// is not where it was, it looks for it once.
func (g *LinkReader) call(ctx context.Context, id string, request wire.Request, limit int, buffer []byte) ([]byte, error) {
	request.Secret, request.Receipt = g.pass, g.receiptFor(id)
	for retried := false; ; retried = true {
		contact, answer := g.contact(id), buffer
		_, err := g.host.Do(ctx, transport.Call{
			Peer: contact.ID, Protocol: grant.Protocol, Request: request, Addrs: func() []string { return contact.Addrs },
			Receive: transport.AppendTo(&answer, limit),
		})
		failure, answered := errors.AsType[*wire.Failure](err)
		g.noteRefusal(failure)
		if answered && *failure == *errNoLink {
			return nil, g.explainNoLink(id, contact.ID)
		}
		if err == nil || answered || retried || ctx.Err() != nil || !g.find(ctx, id, contact, err) {
			return answer, err
		}
	}
}

// explainNoLink believes only the peer itself. A stranger at its address knows no link either, and is not asked again.
func (g *LinkReader) explainNoLink(id string, answered peer.ID) error {
	met, _ := peer.Decode(id) // Meet has checked it.
	if met == answered {
		return ErrNotShared
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	g.hosts[id].ID = met
	return &transport.OtherNodeError{ID: answered}
}

func (g *LinkReader) contact(id string) transport.Contact {
	g.mu.Lock()
	defer g.mu.Unlock()
	if host := g.hosts[id]; host != nil {
		return host.Contact
	}
	return transport.Contact{}
}

// find says whether there is a new way to try a peer. It follows a node that
// has replaced its key: all that is read gets checked, and a token opens nothing.
func (g *LinkReader) find(ctx context.Context, id string, tried transport.Contact, cause error) bool {
	var found []string
	via := g.whomToAsk(id)
	if len(via) > 0 {
		found = g.host.Locate(ctx, tried.ID, via)
	}
	g.mu.Lock()
	defer g.mu.Unlock()
	host := g.hosts[id]
	if host == nil {
		return false
	}
	if len(via) > 0 && ctx.Err() == nil {
		host.located = time.Now()
	}
	host.Addrs = mergeAddrs(found, host.Addrs)
	if slices.ContainsFunc(host.Addrs, func(addr string) bool { return !slices.Contains(tried.Addrs, addr) }) {
		return true
	}
	other, replaced := errors.AsType[*transport.OtherNodeError](cause)
	if replaced {
		host.ID = other.ID
	}
	return replaced
}

// whomToAsk returns the connected peers, unless id was looked for just now.
func (g *LinkReader) whomToAsk(id string) (via []transport.Contact) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if host := g.hosts[id]; host == nil || time.Since(host.located) < locateInterval {
		return nil
	}
	for _, other := range g.hosts {
		if g.host.Connected(other.ID) {
			via = append(via, other.Contact)
		}
	}
	return via
}
