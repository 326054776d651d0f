package p2p

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/libp2p/go-libp2p/core/peer"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/durable"
	"github.com/p2cstore/p2cstore/p2p/internal/agreement"
	"github.com/p2cstore/p2cstore/p2p/internal/transport"
	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

const agreementsDir = "agreements"

type (
	// An Offer is the price that a lender asks. Its zero value is no offer.
	Offer = agreement.Offer
	// A Proposal is what a borrower wants of an Offer.
	Proposal = agreement.Proposal
	// A Summary is an agreement's terms, and the sums of its ledger.
	Summary = agreement.Summary
	// An InvalidError is a mistake in an Offer or a Proposal.
	InvalidError = agreement.Invalid
)

// The states of a Summary.
const (
	AgreementActive  = agreement.Active
	AgreementOverdue = agreement.Overdue
	AgreementOver    = agreement.Over
)

// An Agreement is paid storage between this node's owner and another.
type Agreement struct {
	Summary
	// Peers has the lender, or the borrower's known nodes.
	Peers []Peer
	// Statement exports the ledger, for VerifyStatement.
	Statement func() []byte
}

// VerifyStatement checks an exported ledger. It needs no key and no network.
func VerifyStatement(statement []byte) (Summary, error) { return agreement.Verify(statement) }

// openDesk also runs on a node that is not lending just now, so that a command
// can read the agreements and change the offer.
func (n *Node) openDesk() error {
	dir := filepath.Join(n.dir, agreementsDir)
	options := agreement.DeskOptions{
		Key: n.signer, Owner: n.owner, Nodes: []string{n.host.ID().String()}, Space: n.lender,
		Saved: map[string][]byte{}, Period: tendInterval, Now: time.Now, Log: n.log,
		Write: func(name string, content []byte) error {
			if err := errors.Join(os.MkdirAll(dir, 0o700), durable.SyncDir(n.dir)); err != nil {
				return err
			}
			return durable.WriteFile(filepath.Join(dir, name), content)
		},
	}
	for _, id := range n.former {
		options.Nodes = append(options.Nodes, id.String())
	}
	files, err := os.ReadDir(dir)
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	for _, file := range files {
		if err == nil && strings.HasSuffix(file.Name(), ".json") {
			options.Saved[file.Name()], err = os.ReadFile(filepath.Join(dir, file.Name()))
		}
	}
	if err == nil {
		n.desk, err = agreement.OpenDesk(options)
	}
	if err != nil {
		return fmt.Errorf("read the agreements in %s: %w", dir, err)
	}
	return nil
}

// Offer returns what this node asks of paying owners.
func (n *Node) Offer() Offer { return n.desk.Offer() }

// SetOffer lasts until it is called again, and changes no signed agreement.
func (n *Node) SetOffer(offer Offer) error { return n.desk.SetOffer(offer) }

// Agreements returns those in which this node is the lender.
func (n *Node) Agreements() (all []Agreement) {
	peers := n.Peers()
	for _, summary := range n.desk.Summaries() {
		a := Agreement{Summary: summary, Statement: func() []byte { return n.desk.Statement(summary.Borrower) }}
		for _, p := range peers {
			if p.Owner == summary.Borrower {
				a.Peers = append(a.Peers, p.Peer)
			}
		}
		all = append(all, a)
	}
	return all
}

// answerBorrower serves agreement.Op for an owner that is admitted in its own right.
func (n *Node) answerBorrower(owner string, trusted bool, request wire.Request, x *transport.Exchange) error {
	if n.lender == nil {
		return wire.Refuse("the peer is not lending space; run it with `lend SIZE` or --lend")
	}
	if request.Size > agreement.MaxMessage {
		return wire.Refuse(fmt.Sprintf("a message about an agreement has at most %d bytes", agreement.MaxMessage))
	}
	// Each can cost signatures and a write to disk.
	caller := agreement.Caller{Owner: owner, Trusted: trusted, Invited: trusted || n.chose(n.snapshot(), owner)}
	if !caller.Invited {
		if err := n.door.pace(x.Source()); err != nil {
			return err
		}
	}
	body, err := x.ReadBody(request.Size)
	if err != nil {
		return err
	}
	message, err := agreement.Decode[agreement.Request](bytes.Join(body, nil))
	if err != nil {
		return wire.Refuse("the request is malformed")
	}
	n.lender.Admit(owner, trusted)
	bill, err := n.desk.Answer(caller, message)
	if err != nil {
		return err
	}
	return x.WriteBody(agreement.Encode(bill))
}

// callLender is answerBorrower's other end.
func (n *Node) callLender(ctx context.Context, p Peer, request agreement.Request) (agreement.Bill, error) {
	ctx, cancel := context.WithTimeout(ctx, greetTimeout)
	defer cancel()
	var answer []byte
	body := agreement.Encode(request)
	id, _ := peer.Decode(cmp.Or(p.FirstID, p.ID)) // With a bad id, the call says so.
	_, err := (&peerBackend{node: n, owner: p.Owner, id: id}).do(ctx, "agreement", transport.Call{
		Request: wire.Request{Op: agreement.Op, Size: int64(len(body))}, Body: backends.Blob{body},
		Receive: transport.AppendTo(&answer, agreement.MaxMessage),
	})
	if err != nil {
		return agreement.Bill{}, err
	}
	return agreement.Decode[agreement.Bill](answer)
}
