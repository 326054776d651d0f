package p2p

import (
	"bytes"
	"context"
	"errors"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/p2p/internal/grant"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

// A SharedShard is a Blob in the space that a peer lends or, with a Marker, on
// the proxied backend that holds a blob of that name.
type SharedShard = grant.Shard

// A Grant is what one peer may give to whoever shows a Token.
type Grant struct {
	Token [32]byte
	// Stamp differs between grants that differ.
	Stamp    [32]byte
	Manifest []byte
	Shards   []SharedShard
}

func (l *Links) isSelf(p Peer) bool { return p.ID == l.node.host.ID().String() }

// Grant makes a lender keep a grant, unless it has it already. This node itself
// keeps one only until it stops.
func (l *Links) Grant(ctx context.Context, p Peer, g Grant) error {
	record := grant.Encode(g.Stamp, g.Shards, g.Manifest)
	if l.isSelf(p) {
		l.mu.Lock()
		defer l.mu.Unlock()
		l.own[g.Token] = bytes.Join(record, nil)
		return nil
	}
	backend, name := l.node.Backend(p), grant.Name(g.Token)
	held, err := grant.Open(readerOf(ctx, backend, name))
	absent := errors.Is(err, backends.ErrNotFound) || errors.Is(err, backends.ErrShortBlob) || errors.Is(err, grant.ErrBadRecord)
	if absent || err == nil && held.Stamp != g.Stamp {
		return backend.Put(ctx, name, record)
	}
	return err
}

// Revoke makes a lender, or this node, stop serving a token.
func (l *Links) Revoke(ctx context.Context, p Peer, token [32]byte) error {
	if !l.isSelf(p) {
		return l.node.Backend(p).Delete(ctx, grant.Name(token))
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.own, token)
	return nil
}

// Proxies says whether a peer, or this node, would serve this owner's shards
// from the backend that has a marker.
func (l *Links) Proxies(ctx context.Context, p Peer, marker string) (bool, error) {
	id, err := peer.Decode(p.ID)
	if l.isSelf(p) {
		_, err = l.proxy(ctx, l.node.owner, marker, true)
	} else if err == nil {
		_, err = l.node.host.Do(ctx, transport.Call{
			Peer: id, Protocol: grant.Protocol, Addrs: func() []string { return l.node.addrsOf(id) },
			Request: wire.Request{Op: grant.OpProxies, Certificate: l.node.certificate, Name: marker},
		})
	}
	if errors.Is(err, backends.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}
