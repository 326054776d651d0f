package p2p

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"slices"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/blobs"
	"github.com/p2cstore/p2cstore/internal/pass"
	"github.com/p2cstore/p2cstore/p2p/internal/lending"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
	"github.com/p2cstore/p2cstore/pos"
)

var (
	errNoPass = wire.Refuse("the peer has no pass for this owner: it is no member, or the gateway that keeps the safe there has not been online since it became one")
	errBeyond = wire.Refuse("this owner's pass does not allow that")
)

// serveBearer answers a call on another owner's account. The call counts as that
// owner's: it is served on its terms, and renews its lease.
func (n *Node) serveBearer(ctx context.Context, m meeting, request wire.Request, x *transport.Exchange) (wire.Reply, error) {
	s, account := n.snapshot(), hex.EncodeToString(request.Account)
	if err := s.checkWelcome(m); err != nil {
		return wire.Reply{}, err
	}
	rights, err := n.passOf(ctx, s, m.owner, request)
	if err != nil {
		return wire.Reply{}, cmp.Or(n.door.pace(x.Source()), err)
	}
	x.Admit()
	var guard lending.Guard
	exchange, allowed := lending.Exchange(x), false
	switch name := request.Name; request.Op {
	case wire.OpSpace:
		allowed = true
	case wire.OpGet, wire.OpStat, wire.OpList:
		allowed = rights.Read.Match(name)
	case wire.OpProve:
		allowed, exchange = true, bearersChallenge{x, rights}
	case wire.OpDelete:
		allowed = rights.Write.Match(name)
	case wire.OpPut:
		if allowed = rights.Write.Match(name); !allowed {
			mends := rights.Mend.Match(name)
			allowed = mends || rights.Add.Match(name)
			guard = func(ctx context.Context, body backends.Blob) error {
				return n.checkHarmless(ctx, n.lender.View(account), name, body, mends)
			}
		}
	}
	if !allowed {
		return wire.Reply{}, errBeyond
	}
	n.lender.Admit(account, n.trusts(s, account))
	size, err := n.lender.ServeGuarded(ctx, account, request, exchange, guard)
	return wire.Reply{Size: size}, err
}

// passOf reads the pass for each call, so that its deletion counts at once.
func (n *Node) passOf(ctx context.Context, s state, bearer string, request wire.Request) (pass.Pass, error) {
	account, name := hex.EncodeToString(request.Account), pass.Name(request.Folder, bearer)
	if n.lender == nil || !n.admitsAway(s, account) {
		return pass.Pass{}, errNoPass
	}
	blob, err := blobs.Read(ctx, n.lender.View(account), name, pass.MaxSize)
	if err != nil {
		return pass.Pass{}, errNoPass
	}
	rights, err := pass.Open(blob, request.Account, name)
	if err != nil {
		return pass.Pass{}, errNoPass
	}
	return rights, nil
}

// admitsAway is admits for an owner that is not the caller, and so has no address.
// If there are ranges, it is taken to have stored its blobs from one.
func (n *Node) admitsAway(s state, owner string) bool {
	return !s.isRemoved(owner) && (n.admits(s, meeting{owner: owner}) || len(n.door.Ranges) > 0)
}

// A bearersChallenge may name only what the pass lets its bearer read.
type bearersChallenge struct {
	lending.Exchange
	rights pass.Pass
}

func (x bearersChallenge) ReadBody(size int64) ([][]byte, error) {
	body, err := x.Exchange.ReadBody(size)
	if err != nil {
		return nil, err
	}
	names, err := pos.Challenged(bytes.Join(body, nil))
	if err != nil || slices.ContainsFunc(names, func(name string) bool { return !x.rights.Read.Match(name) }) {
		return nil, errBeyond
	}
	return body, nil
}

// checkHarmless refuses a put that would change a blob, unless that is a damaged shard which may be mended.
func (n *Node) checkHarmless(ctx context.Context, view backends.Backend, name string, body backends.Blob, mends bool) error {
	switch info, err := view.Stat(ctx, name); {
	case errors.Is(err, backends.ErrNotFound):
		return nil
	case err != nil:
		return err
	case info.Size != body.Size() && !mends:
		return errBeyond
	}
	n.comparing.Lock()
	defer n.comparing.Unlock()
	old, err := blobs.Read(ctx, view, name, backends.MaxBlobSize)
	if err != nil || bytes.Equal(old, bytes.Join(body, nil)) || mends && !pos.Intact(old) {
		return err
	}
	return errBeyond
}
