package node

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/local"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/p2p"
	"github.com/p2cstore/p2cstore/replica"
)

const (
	// peerKind is the kind of both a lender's note and its backend.
	peerKind = "peer"
	// friendKind is the kind of note for an admitted peer that lends nothing.
	friendKind   = "friend"
	joinPatience = 20 * time.Second
)

// ErrNoAddress is the answer to an invitation from a node that nobody can dial.
var ErrNoAddress = &api.Error{
	Status:  http.StatusBadRequest,
	Message: "a peer could not reach this node; run it with `p2cstore serve --p2p HOST:PORT`, then invite again",
}

// goOnline starts the peer network if anything calls for it.
func (n *Node) goOnline(ctx context.Context) error {
	s := &n.settings
	if s.P2P == config.Off && s.Join == "" && len(s.Bootstrap) == 0 && !s.Home.HasP2P() {
		return nil
	}
	if _, err := n.needNetwork(ctx); err != nil {
		return err
	}
	n.unreached = s.Bootstrap
	for _, err := range n.bootstrap(ctx) {
		n.logger.Warn("a bootstrap peer is not reached", "error", err)
	}
	if s.Join == "" {
		return nil
	}
	return n.join(ctx)
}

// startNetwork is called with n.mu held.
func (n *Node) startNetwork(ctx context.Context) (err error) {
	s := &n.settings
	options, err := s.networkOptions(n.key)
	if err != nil {
		return err
	}
	options.Logger, options.OnLender = n.logger, func(p2p.Peer, backends.Backend) {
		select {
		case n.peersChanged <- struct{}{}:
		default:
		}
	}
	options.Forwarding = n.forwardings
	if s.Lend > 0 {
		options.Lend = &p2p.Lending{Store: local.New(s.Home.LentDir()), Quota: s.Lend}
	}
	if n.network, err = p2p.Start(ctx, options); errors.Is(err, p2p.ErrPassphrase) {
		return badSetting("%w; set %s or passphrase_file, or if it is lost run `p2cstore peers rekey`", err, passphraseVariable)
	} else if err != nil {
		return fmt.Errorf("join the peer network: %w", err)
	}
	n.network.OnNudge(n.hearNudge)
	if err := n.serveLinks(); err != nil {
		return err
	}
	return n.limitLending()
}

func (n *Node) currentNetwork() *p2p.Node {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.network
}

func (n *Node) join(ctx context.Context) error {
	for deadline := time.Now().Add(joinPatience); ; {
		_, err := n.network.Join(ctx, n.settings.Join)
		switch {
		case err == nil:
			return nil
		case errors.Is(err, p2p.ErrBadTicket):
			return badSetting("--join: %w", err)
		case errors.Is(err, backends.ErrRefused), time.Now().After(deadline):
			return fmt.Errorf("join: %w", err)
		}
		n.logger.Warn("the inviter is not reached; trying again", "error", err)
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(2 * time.Second):
		}
	}
}

// bootstrap dials the addresses that have not answered yet. Only Open and then
// tendNotes call it.
func (n *Node) bootstrap(ctx context.Context) []error {
	failures := make([]error, len(n.unreached))
	var dials sync.WaitGroup
	for i, address := range n.unreached {
		dials.Go(func() { _, failures[i] = n.currentNetwork().Bootstrap(ctx, address) })
	}
	dials.Wait()
	var unreached []string
	for i, err := range failures {
		if err != nil {
			unreached = append(unreached, n.unreached[i])
		}
	}
	n.unreached = unreached
	return slices.DeleteFunc(failures, func(err error) bool { return err == nil })
}

// catchUp attaches every lender and reads the logs, which may name more. Unless
// always is set, it reads them only if there is a new lender.
func (n *Node) catchUp(ctx context.Context, always bool) error {
	n.catchingUp.Lock()
	defer n.catchingUp.Unlock()
	for ; ; always = false {
		added, err := n.attachLenders(ctx)
		if err != nil {
			return err
		}
		if !added && !always {
			return nil
		}
		if err := n.store.Sync(ctx); err != nil {
			return fmt.Errorf("read the logs on the backends: %w", err)
		}
	}
}

// attachLenders makes a backend of each lender that the notes or the network know.
func (n *Node) attachLenders(ctx context.Context) (added bool, err error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	lenders, records, err := n.notedPeers()
	if err != nil {
		return false, err
	}
	if n.network == nil {
		if len(records) == 0 {
			return false, nil
		}
		if err := n.startNetwork(ctx); err != nil {
			return false, err
		}
	}
	if err := n.restorePeers(records); err != nil {
		return false, err
	}
	for _, peer := range n.network.Peers() {
		if n.attached[peer.FirstID] || n.attached[peer.ID] || !peer.Lends && !lenders[peer.FirstID] {
			continue
		}
		n.store.Attach(replica.BackendSpec{
			Name: peer.Name, Kind: peerKind, Location: peer.FirstID, Domain: n.domainOf(peer.Peer),
			Driver: n.harden(n.network.Backend(peer.Peer), backends.Limits{}),
		})
		n.attached[peer.FirstID], added = true, true
	}
	return added, nil
}

// domainOf makes one failure domain of all the nodes of another owner, who can
// switch them off together.
func (n *Node) domainOf(peer p2p.Peer) string {
	if peer.Owner == "" || peer.Owner == n.Owner() {
		return ""
	}
	return fmt.Sprintf("owner-%.16s", peer.Owner)
}

// Owner implements api.Node.
func (n *Node) Owner() string { return OwnerID(n.key) }

// Invite implements api.Node.
func (n *Node) Invite(_ context.Context, invitation api.Invitation) (string, error) {
	network := n.currentNetwork()
	if network == nil {
		return "", ErrNoAddress
	}
	if invitation.Barter {
		return network.InviteToBarter(invitation.ValidFor)
	}
	return network.Invite(invitation.ValidFor)
}

// Peers implements api.Node. A lender that it lists is in use as a backend.
func (n *Node) Peers(ctx context.Context) ([]api.Peer, error) {
	network := n.currentNetwork()
	if network == nil {
		return nil, nil
	}
	var peers []api.Peer
	for _, peer := range network.CheckPeers(ctx) {
		peers = append(peers, describePeer(peer))
	}
	if n.store == nil {
		return peers, nil
	}
	err := n.catchUp(ctx, false)
	n.tryNotes(ctx)
	return peers, err
}

// Addresses returns where peers reach this node, or nothing if it only dials.
func (n *Node) Addresses() []string {
	if n.settings.P2P == config.Off {
		return []string{}
	}
	return n.currentNetwork().Self().Addrs
}

// PeerName returns what others call a node that is on the peer network.
func (n *Node) PeerName() string { return n.currentNetwork().Self().Name }
