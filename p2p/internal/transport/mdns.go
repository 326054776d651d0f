package transport

import (
	"io"
	"slices"

	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/p2p/discovery/mdns"
)

const mdnsService = "_p2cstore._udp"

// WatchLAN announces this node by mDNS, and sends the nodes that it hears of to
// found, unless that is full.
func (h *Host) WatchLAN(found chan<- Contact) (io.Closer, error) {
	service := mdns.NewMdnsService(h.host, mdnsService, lanWatcher{h, found})
	if err := service.Start(); err != nil {
		return nil, err
	}
	return service, nil
}

type lanWatcher struct {
	host  *Host
	found chan<- Contact
}

// HandlePeerFound takes only private addresses, since anyone on the LAN can announce any.
func (w lanWatcher) HandlePeerFound(info peer.AddrInfo) {
	addrs := slices.DeleteFunc(w.host.Plausible(texts(info.Addrs)), func(text string) bool {
		addr, _ := ParseAddress(text)
		return !addr.IP.IsPrivate() || addr.Relay != ""
	})
	if len(addrs) > 0 {
		select {
		case w.found <- Contact{info.ID, addrs}:
		default:
		}
	}
}
