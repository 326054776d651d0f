package node

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"slices"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/p2p"
	"github.com/p2cstore/p2cstore/safe"
)

// A way is what others get to reach a peer of this owner's. It is no secret, and
// opens nothing: the peer lets them in by their passes.
type way struct {
	ID    string   `json:"id"`
	Addrs []string `json:"addrs"`
}

// agents is the safe.Network of a node.
type agents struct{ node *Node }

func (a agents) WayTo(location string) []byte {
	network := a.node.currentNetwork()
	if network == nil {
		return nil
	}
	found := network.Self()
	if location != "" {
		peers := network.Peers()
		i := slices.IndexFunc(peers, func(p p2p.PeerStatus) bool { return p.FirstID == location })
		if i < 0 {
			return nil
		}
		found = peers[i].Peer
	}
	if len(found.Addrs) == 0 {
		return nil
	}
	text, _ := json.Marshal(way{found.ID, slices.Sorted(slices.Values(found.Addrs))}) // Text always encodes.
	return text
}

func (a agents) Ask(ctx context.Context, ways [][]byte) (named, others [][]byte) {
	addresses := slices.Clone(a.node.inForce().Bootstrap)
	for _, text := range ways {
		var to way
		if json.Unmarshal(text, &to) == nil {
			addresses = append(addresses, to.Addrs...)
		}
	}
	if len(addresses) == 0 && a.node.currentNetwork() == nil {
		return nil, nil
	}
	network, err := a.node.needNetwork(ctx)
	if err != nil {
		a.node.logger.Warn("no repair agent can be asked", "error", err)
		return nil, nil
	}
	return network.AskForwarding(ctx, addresses)
}

// visit returns the driver of a mirror that is another owner's peer.
func (n *Node) visit(m safe.Mirror) (backends.Backend, error) {
	var to way
	if len(m.Credentials) > 0 && json.Unmarshal(m.Credentials, &to) != nil {
		return nil, errors.New("the addresses that were given for it are malformed")
	}
	network, err := n.needNetwork(context.Background()) // Starting waits for no peer.
	if err != nil {
		return nil, err
	}
	return network.Visit(p2p.Peer{FirstID: m.Location, ID: to.ID, Addrs: to.Addrs}, m.Account[:], m.Folder.String()), nil
}

// forwardings is p2p.Options.Forwarding.
func (n *Node) forwardings(owner ed25519.PublicKey) [][]byte {
	if store := n.opened.Load(); store != nil {
		return store.Forwardings(safe.MemberID(owner))
	}
	return nil
}
