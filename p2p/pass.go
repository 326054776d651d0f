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
	"github.com/p2cstore/p2cstore/p2p/internal/link"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
	"github.com/p2cstore/p2cstore/pos"
)

var (
	errNoPass = wire.Refuse("the peer has no pass for this owner: it is no member, or the gateway that keeps the safe there has not been online since it became one")
	errBeyond = wire.Refuse("this owner's pass does not allow that")
)

// serveBearer answers a call on another owner's account. The call counts as that
// owner's: it is served on its terms, and renews its lease.
func (n *Node) serveBearer(ctx context.Context, m meeting, request wire.Request, x *link.Exchange) (wire.Reply, error) {
	s, account := n.snapshot(), hex.EncodeToString(request.Account)
	if err := s.checkWelcome(m); err != nil {
		return wire.Reply{}, err
	}
	rights, err := n.passOf(ctx, s, m.owner, request)
	if err != nil {
		return wire.Reply{}, cmp.Or(n.door.pace(x.Source()), err)
	}
	x.Admit()
	guarded, allowed := guardedExchange{Exchange: x}, false
	switch name := request.Name; request.Op {
	case wire.OpSpace:
		allowed = true
	case wire.OpGet, wire.OpStat, wire.OpList:
		allowed = rights.Read.Match(name)
	case wire.OpProve:
		allowed, guarded.check = true, func(challenge []byte) error { return checkChallenge(rights, challenge) }
	case wire.OpDelete:
		allowed = rights.Write.Match(name)
	case wire.OpPut:
		if allowed = rights.Write.Match(name); !allowed {
			mends := rights.Mend.Match(name)
			allowed = mends || rights.Add.Match(name)
			guarded.check = func(body []byte) error { return checkHarmless(ctx, n.lender.View(account), name, body, mends) }
		}
	}
	if !allowed {
		return wire.Reply{}, errBeyond
	}
	n.lender.Admit(account, n.trusts(s, account))
	size, err := n.lender.Serve(ctx, account, request, guarded)
	return wire.Reply{Size: size}, err
}

// passOf reads the pass for each call, so that its deletion counts at once.
func (n *Node) passOf(ctx context.Context, s state, bearer string, request wire.Request) (pass.Pass, error) {
	account, name := hex.EncodeToString(request.Account), pass.Name(request.Folder, bearer)
	if n.lender == nil || s.isRemoved(account) || !n.admits(s, meeting{owner: account}) {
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

// A guardedExchange shows a call's body to check, if there is one, before it is acted on.
type guardedExchange struct {
	lending.Exchange
	check func(body []byte) error
}

func (x guardedExchange) ReadBody(size int64) ([][]byte, error) {
	body, err := x.Exchange.ReadBody(size)
	if err == nil && x.check != nil {
		err = x.check(bytes.Join(body, nil))
	}
	return body, err
}

func checkChallenge(rights pass.Pass, challenge []byte) error {
	names, err := pos.Challenged(challenge)
	if err != nil || slices.ContainsFunc(names, func(name string) bool { return !rights.Read.Match(name) }) {
		return errBeyond
	}
	return nil
}

// checkHarmless refuses a put that would change a blob, unless that is a damaged shard which may be mended.
func checkHarmless(ctx context.Context, view backends.Backend, name string, body []byte, mends bool) error {
	old, err := blobs.Read(ctx, view, name, backends.MaxBlobSize)
	switch {
	case errors.Is(err, backends.ErrNotFound):
		return nil
	case err != nil:
		return err
	case bytes.Equal(old, body), mends && !pos.Intact(old):
		return nil
	}
	return errBeyond
}
