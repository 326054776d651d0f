package p2p

import (
	"bytes"
	"context"
	"errors"
	"sync"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/p2p/internal/grant"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

// linkPiece is the most memory that one transfer to a reader holds.
const linkPiece = 1 << 20

// One answer for an unknown owner and an unknown token tells a stranger nothing.
var errNoLink = &wire.Failure{Status: wire.StatusRefused, Message: "it does not serve this link"}

// Links is a node's part in links: it answers their readers, and hands this
// owner's grants to peers.
type Links struct {
	node    *Node
	proxies []backends.Backend
	limits  *grant.Limits

	mu sync.Mutex
	// own has the records that this node serves for its owner, as a proxy.
	own map[[32]byte][]byte
	// marked has the proxied backends by the markers that were found on them.
	marked map[string]backends.Backend
}

// ServeLinks starts to answer the readers of links: from the space that the
// node lends and, for trusted owners' links, from proxies. Call it once.
func (n *Node) ServeLinks(proxies ...backends.Backend) *Links {
	l := &Links{node: n, proxies: proxies, limits: grant.NewLimits(), own: map[[32]byte][]byte{}, marked: map[string]backends.Backend{}}
	n.host.HandleProtocol(grant.Protocol, l.handle)
	return l
}

func (l *Links) handle(ctx context.Context, request wire.Request, x *transport.Exchange) wire.Reply {
	visitor := l.limits.Visitor(x.From().Addr())
	err := visitor.Call(ctx, func() error {
		if request.Op == grant.OpProxies {
			return l.answerOwner(ctx, request, x)
		}
		return l.answerReader(ctx, request, x, visitor)
	})
	if err == nil {
		return wire.Reply{Status: wire.StatusOK}
	}
	// Not louder: strangers could fill the log.
	l.node.log.Debug("could not serve a link", "error", err)
	return wire.ReplyTo(err)
}

func (l *Links) answerOwner(ctx context.Context, request wire.Request, x *transport.Exchange) error {
	owner, ok := x.Owner(request.Certificate)
	if !ok || !grant.IsMarker(request.Name) {
		return wire.Refuse("the request needs this node's certificate, and a marker")
	}
	_, err := l.proxy(ctx, owner, request.Name, true)
	return err
}

// proxy returns the backend that has a marker, or backends.ErrNotFound.
func (l *Links) proxy(ctx context.Context, owner, marker string, afresh bool) (backends.Backend, error) {
	if !l.node.trusts(l.node.snapshot(), owner) {
		return nil, backends.ErrNotFound
	}
	l.mu.Lock()
	known := l.marked[marker]
	l.mu.Unlock()
	if known != nil && !afresh {
		return known, nil
	}
	failure := backends.ErrNotFound
	for _, backend := range l.proxies {
		_, err := backend.Stat(ctx, marker)
		if err == nil {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.marked[marker] = backend
			return backend, nil
		} else if !errors.Is(err, backends.ErrNotFound) {
			failure = err
		}
	}
	return nil, failure
}

// A sendFunc sends a range of one blob to the reader.
type sendFunc func(offset, size int64) error

func (l *Links) answerReader(ctx context.Context, request wire.Request, x *transport.Exchange, visitor *grant.Visitor) error {
	r, err := grant.Parse(request)
	if err != nil {
		return err
	}
	record, send, err := l.open(ctx, r, x)
	if err != nil {
		return err
	}
	x.Admit()
	offset, size := record.ManifestOffset, record.ManifestSize
	switch request.Op {
	case grant.OpPing:
		return nil
	case grant.OpShard:
		if err := l.checkPaid(r, request.Receipt); err != nil {
			return err
		}
		if send, err = l.shard(ctx, record, r, x); err != nil {
			return err
		}
		offset, size = r.Offset, r.Size
	}
	return visitor.Transfer(ctx, x.Queue, func() (err error) {
		for end := offset + size; offset < end && err == nil; offset += linkPiece {
			err = send(offset, min(linkPiece, end-offset))
		}
		return err
	})
}

// open looks for the record at each request, so that a revocation holds at once.
func (l *Links) open(ctx context.Context, r grant.Request, x *transport.Exchange) (grant.Record, sendFunc, error) {
	l.mu.Lock()
	own := l.own[r.Token]
	l.mu.Unlock()
	if own != nil && r.Owner == l.node.owner {
		read := func(offset int64, dst []byte) error {
			_, err := bytes.NewReader(own).ReadAt(dst, offset)
			return err
		}
		record, err := grant.Open(read)
		return record, sendFrom(read, x), err
	}
	if l.node.lender == nil || l.node.snapshot().isRemoved(r.Owner) { // It could no longer unshare.
		return grant.Record{}, nil, errNoLink
	}
	name := grant.Name(r.Token)
	record, err := grant.Open(readerOf(ctx, l.node.lender.View(r.Owner), name))
	if errors.Is(err, backends.ErrNotFound) {
		err = errNoLink
	}
	return record, l.sendLent(ctx, r.Owner, name, x), err
}

func (l *Links) shard(ctx context.Context, record grant.Record, r grant.Request, x *transport.Exchange) (sendFunc, error) {
	granted, err := record.Grants(r.Shard)
	switch {
	case err != nil:
		return nil, err
	case !granted, r.Shard.Marker == "" && l.node.lender == nil:
		return nil, wire.Refuse("the link does not grant that blob")
	case r.Shard.Marker == "":
		return l.sendLent(ctx, r.Owner, r.Shard.Blob, x), nil
	}
	backend, err := l.proxy(ctx, r.Owner, r.Shard.Marker, false)
	if errors.Is(err, backends.ErrNotFound) {
		err = wire.Refuse("it is no proxy for that backend")
	}
	return sendFrom(readerOf(ctx, backend, r.Shard.Blob), x), err
}

// sendLent goes through the lender, and so keeps to its bandwidth.
func (l *Links) sendLent(ctx context.Context, owner, name string, x *transport.Exchange) sendFunc {
	return func(offset, size int64) error {
		_, err := l.node.lender.Serve(ctx, owner, wire.Request{Op: wire.OpGet, Name: name, Offset: offset, Size: size}, x)
		return err
	}
}

func readerOf(ctx context.Context, backend backends.Backend, name string) grant.ReadFunc {
	return func(offset int64, dst []byte) error { return backend.Get(ctx, name, offset, dst) }
}

func sendFrom(read grant.ReadFunc, x *transport.Exchange) sendFunc {
	return func(offset, size int64) error {
		piece := make([]byte, size)
		if err := read(offset, piece); err != nil {
			return err
		}
		return x.WriteBody(piece)
	}
}
