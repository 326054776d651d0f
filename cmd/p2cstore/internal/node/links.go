package node

import (
	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/links"
)

// serveLinks is called with n.mu held, or by Open, once the network has started.
// Each proxied backend gets a driver of its own, so that readers of links do
// not queue in front of the owner.
func (n *Node) serveLinks() error {
	var proxies []backends.Backend
	for _, backend := range n.settings.Backends {
		if !backend.Proxy {
			continue
		}
		spec, err := n.spec(backend)
		if err != nil {
			return err
		}
		proxies = append(proxies, spec.Driver)
	}
	n.linking = links.Network{Node: n.network, Links: n.network.ServeLinks(proxies...)}
	return nil
}

func (n *Node) newSharer() *links.Sharer {
	return links.NewSharer(n.store, func() links.Network {
		n.mu.Lock()
		defer n.mu.Unlock()
		return n.linking
	}, n.logger)
}
