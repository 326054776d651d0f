package p2p

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
	"github.com/p2cstore/p2cstore/pos"
)

// Backend returns this owner's blobs on a known peer (see AddPeer). It is a
// bare driver, and also a backends.SpaceReporter and a backends.Prover. It
// connects on demand, follows the peer to new addresses and keys, and fails calls to a
// dead peer within five seconds.
func (n *Node) Backend(p Peer) backends.Backend {
	id, _ := peer.Decode(cmp.Or(p.FirstID, p.ID)) // With a bad id, every call says so.
	return &peerBackend{node: n, owner: p.Owner, id: id}
}

type peerBackend struct {
	node  *Node
	owner string  // by its record, for when a revocation has dropped the peer
	id    peer.ID // the first, which gives the name
	// account and folder are set for a visit.
	account []byte
	folder  string
}

func (b *peerBackend) do(ctx context.Context, action string, call transport.Call) (int64, error) {
	if b.id == "" {
		return 0, fmt.Errorf("%w: the peer's record has no valid id", backends.ErrRefused)
	}
	s := b.node.snapshot()
	id := s.current(b.id)
	if s.isRemoved(id.String(), revocation(cmp.Or(s.Peers[id.String()].Owner, b.owner), id)) {
		return 0, b.fail(action, call.Request.Name, errors.New("offline: the peer was removed, or its key revoked"))
	}
	call.Peer, call.Request.Certificate = id, b.node.certificate
	call.Addrs = func() []string { return b.node.addrsOf(id) }
	if b.account != nil {
		call.Request.Account, call.Request.Folder = b.account, b.folder
		call.Addrs = func() []string { return mergeAddrs(b.node.addrsOf(id), b.node.visits.addrsOf(id)) }
	}
	answer, err := b.node.host.Do(ctx, call)
	if err != nil && b.account != nil && call.Request.Op == wire.OpStat && !b.node.host.Connected(id) && b.node.relocate(ctx, id) {
		answer, err = b.node.host.Do(ctx, call)
	}
	// Only a read may give a verdict on a blob.
	if op := call.Request.Op; err == nil && answer.Size < 0 || op != wire.OpGet && op != wire.OpStat && isVerdict(err) {
		err = fmt.Errorf("%w: the answer does not fit the question", wire.ErrMalformed)
	}
	if err != nil {
		return 0, b.fail(action, call.Request.Name, err)
	}
	return answer.Size, nil
}

func isVerdict(err error) bool {
	failure, ok := errors.AsType[*wire.Failure](err)
	return ok && (failure.Status == wire.StatusNotFound || failure.Status == wire.StatusShortBlob)
}

func (b *peerBackend) fail(action, name string, err error) error {
	return fmt.Errorf("%s on %s: %w", strings.TrimSpace(action+" "+name), nameOf(b.id), err)
}

func (b *peerBackend) Put(ctx context.Context, name string, blob backends.Blob) error {
	if err := backends.CheckName(name); err != nil {
		return err
	}
	_, err := b.do(ctx, "put", transport.Call{Request: wire.Request{Op: wire.OpPut, Name: name, Size: blob.Size()}, Body: blob})
	return err
}

func (b *peerBackend) Get(ctx context.Context, name string, offset int64, dst []byte) error {
	if err := backends.CheckName(name); err != nil {
		return err
	}
	if offset < 0 {
		return b.fail("get", name, errors.New("negative offset"))
	}
	_, err := b.do(ctx, "get", transport.Call{
		Request: wire.Request{Op: wire.OpGet, Name: name, Offset: offset, Size: int64(len(dst))},
		Receive: func(frame wire.Frame, payload io.Reader) error {
			if frame.Kind != wire.FrameData || frame.Size > len(dst) {
				return frame.Unexpected()
			}
			n, err := io.ReadFull(payload, dst[:frame.Size])
			dst = dst[n:]
			return err
		},
	})
	if err == nil && len(dst) > 0 {
		return b.fail("get", name, fmt.Errorf("%w: %d bytes are missing", wire.ErrMalformed, len(dst)))
	}
	return err
}

func (b *peerBackend) Stat(ctx context.Context, name string) (backends.Info, error) {
	if err := backends.CheckName(name); err != nil {
		return backends.Info{}, err
	}
	size, err := b.do(ctx, "stat", transport.Call{Request: wire.Request{Op: wire.OpStat, Name: name}})
	if err != nil {
		return backends.Info{}, err
	}
	return backends.Info{Name: name, Size: size}, nil
}

func (b *peerBackend) List(ctx context.Context, prefix string, visit func(backends.Info) error) error {
	if err := backends.CheckPrefix(prefix); err != nil {
		return err
	}
	var stopped error // A visitor's error goes back as it is.
	_, err := b.do(ctx, "list", transport.Call{
		Request: wire.Request{Op: wire.OpList, Name: prefix},
		Receive: func(frame wire.Frame, payload io.Reader) error {
			if frame.Kind != wire.FrameEntries {
				return frame.Unexpected()
			}
			entries, err := wire.ReadMessage[[]wire.Entry](payload, frame)
			for _, entry := range entries {
				if backends.CheckName(entry.Name) != nil || !strings.HasPrefix(entry.Name, prefix) || entry.Size < 0 {
					return fmt.Errorf("%w: a bad name or size in the listing", wire.ErrMalformed)
				}
				if stopped = visit(backends.Info{Name: entry.Name, Size: entry.Size}); stopped != nil {
					return stopped
				}
			}
			return err
		},
	})
	if stopped != nil {
		return stopped
	}
	return err
}

func (b *peerBackend) Delete(ctx context.Context, name string) error {
	if err := backends.CheckName(name); err != nil {
		return err
	}
	_, err := b.do(ctx, "delete", transport.Call{Request: wire.Request{Op: wire.OpDelete, Name: name}})
	return err
}

func (b *peerBackend) FreeSpace(ctx context.Context) (int64, error) {
	return b.do(ctx, "measure free space", transport.Call{Request: wire.Request{Op: wire.OpSpace}})
}

func (b *peerBackend) Prove(ctx context.Context, challenge []byte) ([]byte, error) {
	var proof []byte
	_, err := b.do(ctx, "prove", transport.Call{
		Request: wire.Request{Op: wire.OpProve, Size: int64(len(challenge))},
		Body:    backends.Blob{challenge},
		Receive: transport.AppendTo(&proof, pos.MaxProofSize),
	})
	if err != nil {
		return nil, err
	}
	return proof, nil
}
