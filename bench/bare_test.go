package bench

import (
	"errors"
	"fmt"
	"io"
	"testing"

	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/protocol"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"

	"github.com/p2cstore/p2cstore/internal/testgateway"
)

const (
	sinkProtocol   = "/bench/sink"
	sourceProtocol = "/bench/source"
)

// A bareNetwork is libp2p with nothing on top: one host, and one stream to each
// of its peers, whose bytes come from nowhere and go nowhere.
type bareNetwork struct {
	b     *testing.B
	hub   host.Host
	peers []peer.ID
}

func newBareNetwork(b *testing.B, peers, overTCP int) bareNetwork {
	newHost := func(listen libp2p.Option) host.Host {
		h, err := libp2p.New(listen, libp2p.Transport(quic.NewTransport), libp2p.Transport(tcp.NewTCPTransport),
			libp2p.Security(tls.ID, tls.New), libp2p.ResourceManager(&network.NullResourceManager{}),
			libp2p.DisableRelay(), libp2p.DisableMetrics())
		testgateway.Must(b, err)
		b.Cleanup(func() { _ = h.Close() })
		return h
	}
	n := bareNetwork{b: b, hub: newHost(libp2p.NoListenAddrs)}
	for i := range peers {
		address := "/ip4/127.0.0.1/udp/0/quic-v1"
		if i < overTCP {
			address = "/ip4/127.0.0.1/tcp/0"
		}
		h := newHost(libp2p.ListenAddrStrings(address))
		// The hub checks the counts, so these have no errors to report.
		h.SetStreamHandler(sinkProtocol, func(stream network.Stream) {
			defer stream.Close()
			fmt.Fprintln(stream, drain(stream))
		})
		h.SetStreamHandler(sourceProtocol, func(stream network.Stream) {
			defer stream.Close()
			var size int64
			_, _ = fmt.Fscanln(stream, &size)
			_ = pour(stream, size)
		})
		testgateway.Must(b, n.hub.Connect(b.Context(), peer.AddrInfo{ID: h.ID(), Addrs: h.Addrs()}))
		n.peers = append(n.peers, h.ID())
	}
	return n
}

// send moves size bytes in all from the hub to its peers.
func (n bareNetwork) send(size int64) error {
	return n.spread(sinkProtocol, size, func(stream network.Stream, share int64) (moved int64, err error) {
		if err = errors.Join(pour(stream, share), stream.CloseWrite()); err == nil {
			_, err = fmt.Fscanln(stream, &moved)
		}
		return moved, err
	})
}

// receive moves them the other way.
func (n bareNetwork) receive(size int64) error {
	return n.spread(sourceProtocol, size, func(stream network.Stream, share int64) (int64, error) {
		_, err := fmt.Fprintln(stream, share)
		return drain(stream), err
	})
}

func (n bareNetwork) spread(id protocol.ID, size int64, move func(network.Stream, int64) (int64, error)) error {
	share := size / int64(len(n.peers))
	return together(len(n.peers), func(i int) error {
		stream, err := n.hub.NewStream(n.b.Context(), n.peers[i], id)
		if err != nil {
			return err
		}
		defer stream.Close()
		moved, err := move(stream, share)
		if err == nil && moved != share {
			err = fmt.Errorf("a bare stream moved %d of %d bytes", moved, share)
		}
		return err
	})
}

func pour(w io.Writer, size int64) (err error) {
	for buffer := make([]byte, 256*kib); size > 0 && err == nil; size -= int64(len(buffer)) {
		_, err = w.Write(buffer[:min(size, int64(len(buffer)))])
	}
	return err
}

func drain(r io.Reader) (size int64) {
	for buffer := make([]byte, 256*kib); ; {
		n, err := r.Read(buffer)
		if size += int64(n); err != nil {
			return size
		}
	}
}
