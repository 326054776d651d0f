// Package transport carries calls between libp2p hosts. It listens, dials, finds
// peers, gets through routers, and notices a dead connection; whom to trust is
// its caller's business.
package transport

import (
	"context"
	"crypto/rand"
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/libp2p/go-libp2p"
	"github.com/libp2p/go-libp2p/core/connmgr"
	"github.com/libp2p/go-libp2p/core/crypto"
	"github.com/libp2p/go-libp2p/core/host"
	"github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	rcmgr "github.com/libp2p/go-libp2p/p2p/host/resource-manager"
	"github.com/libp2p/go-libp2p/p2p/net/swarm"
	tls "github.com/libp2p/go-libp2p/p2p/security/tls"
	quic "github.com/libp2p/go-libp2p/p2p/transport/quic"
	"github.com/libp2p/go-libp2p/p2p/transport/tcp"
	"github.com/libp2p/go-libp2p/x/rate"

	"github.com/p2cstore/p2cstore/p2p/internal/wire"
)

// Times are counted in ticks, which a suspended or starved process skips.
const (
	tick = 500 * time.Millisecond
	// silentTicks without a byte, while a call waits, mean a dead connection.
	silentTicks = 8
	// strangerTicks is how long a connection has to get itself admitted.
	strangerTicks = 20
	// idleTicks is how long a stranger's connection outlasts an admitted call.
	idleTicks = 120
	// spareTicks is how long a relayed connection idles beside a direct one.
	spareTicks = 20
	// closeTimeout bounds the wait for calls that hang in a system call.
	closeTimeout = 5 * time.Second
)

// ErrClosed means that the Host was closed.
var ErrClosed = errors.New("the p2p node is stopped")

// A Host is one end of all a node's connections.
type Host struct {
	host host.Host
	// ctx ends with Close, which waits for tasks.
	ctx   context.Context
	stop  context.CancelCauseFunc
	tasks sync.WaitGroup
	// bulkMoves counts progress of the calls that others may be queued behind.
	bulkMoves atomic.Uint64
	// permits has the addresses that were given to dial, and their nodes.
	permits *lru.Cache[permit, struct{}]
	// confined is set by listening on loopback alone.
	confined atomic.Bool
	// port is where the host listens, or 0.
	port atomic.Uint32
	// routing is nil until Route.
	routing atomic.Pointer[routing]

	mu      sync.Mutex
	conns   map[network.Conn]*connState
	remotes map[peer.ID]*remote
}

type connState struct {
	// from is the far end. It is not valid through a relay.
	from netip.AddrPort
	// certified is the last certificate that was found to be the peer's.
	certified   atomic.Pointer[wire.Certificate]
	heard, dead atomic.Bool
	// holds counts the calls that keep the connection open. held is set for good by the first.
	holds atomic.Int32
	held  atomic.Bool
	// idle counts the ticks since the last hold.
	idle atomic.Int32
	// observed is where the peer sees this end.
	observed atomic.Pointer[Address]
	// waiting counts the calls that expect bytes.
	waiting atomic.Int32
	silent  int // in ticks; watch alone uses it
}

// New returns a Host that neither listens nor answers yet.
func New(key crypto.PrivKey) (*Host, error) {
	resources, err := newResourceManager()
	if err != nil {
		return nil, err
	}
	h := &Host{conns: map[network.Conn]*connState{}, remotes: map[peer.ID]*remote{}}
	h.permits, _ = lru.New[permit, struct{}](maxPermits) // It fails only for a size below 1.
	h.host, err = libp2p.New(
		libp2p.Identity(key),
		libp2p.UserAgent("p2cstore"),
		libp2p.NoListenAddrs,
		libp2p.Transport(quic.NewTransport),
		// With port reuse, a second node could take the same port unnoticed.
		libp2p.Transport(tcp.NewTCPTransport, tcp.DisableReuseport()),
		libp2p.Security(tls.ID, tls.New),
		libp2p.ResourceManager(resources),
		// Nothing is trimmed: watch drops strangers, and the rest are wanted.
		libp2p.ConnectionManager(connmgr.NullConnMgr{}),
		// A few dead peers would otherwise switch UDP or IPv6 off for all.
		libp2p.UDPBlackHoleSuccessCounter(nil),
		libp2p.IPv6BlackHoleSuccessCounter(nil),
		// AutoNAT and the observed addresses of identify need four public peers that
		// agree, which a few friends are not. A fixed answer keeps AutoNAT from asking.
		libp2p.ForceReachabilityPrivate(),
		libp2p.DisableIdentifyAddressDiscovery(),
		libp2p.EnableRelay(),
		libp2p.AddrsFactory(h.advertised),
		libp2p.ConnectionGater(gate{h}),
		libp2p.SwarmOpts(swarm.WithDialRanker(rankDials)),
		libp2p.WithDialTimeout(connectTimeout),
		libp2p.DisableMetrics(),
		libp2p.Ping(false),
	)
	if err != nil {
		return nil, errors.Join(err, resources.Close())
	}
	h.ctx, h.stop = context.WithCancelCause(context.Background())
	h.Go(h.watch)
	return h, nil
}

// NewGuest returns a Host with a key that is used once.
func NewGuest() (*Host, error) {
	key, _, err := crypto.GenerateEd25519Key(rand.Reader)
	if err != nil {
		return nil, err
	}
	return New(key)
}

// newResourceManager replaces libp2p's limits, which vary with the machine and
// are too tight for several nodes behind one address.
func newResourceManager() (network.ResourceManager, error) {
	limits := rcmgr.PartialLimitConfig{
		System:      rcmgr.ResourceLimits{ConnsInbound: 1024, StreamsInbound: 4096, Memory: 512 << 20},
		Transient:   rcmgr.ResourceLimits{ConnsInbound: 256, StreamsInbound: 1024},
		PeerDefault: rcmgr.ResourceLimits{ConnsInbound: 16, StreamsInbound: 4 * maxCalls, Memory: 128 << 20},
	}
	const connsPerAddress = 128
	newConns := rate.Limit{RPS: 16, Burst: connsPerAddress}
	return rcmgr.NewResourceManager(rcmgr.NewFixedLimiter(limits.Build(rcmgr.InfiniteLimits)),
		rcmgr.WithMetricsDisabled(),
		rcmgr.WithLimitPerSubnet(
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 32, ConnCount: connsPerAddress}},
			[]rcmgr.ConnLimitPerSubnet{{PrefixLength: 56, ConnCount: connsPerAddress}}),
		rcmgr.WithConnRateLimiters(&rate.Limiter{
			NetworkPrefixLimits: []rate.PrefixLimit{{Prefix: loopback4}, {Prefix: loopback6}},
			SubnetRateLimiter: rate.SubnetLimiter{
				IPv4SubnetLimits: []rate.SubnetLimit{{PrefixLength: 32, Limit: newConns}},
				IPv6SubnetLimits: []rate.SubnetLimit{{PrefixLength: 56, Limit: newConns}},
				GracePeriod:      time.Minute,
			},
		}))
}

// ID returns the host's id.
func (h *Host) ID() peer.ID { return h.host.ID() }

// Connected reports whether there is a connection to id.
func (h *Host) Connected(id peer.ID) bool { return h.bestConn(id) != nil }

// Disconnect ends every connection to id.
func (h *Host) Disconnect(id peer.ID) { _ = h.host.Network().ClosePeer(id) }

// Go runs task until Close, which ends its context and waits for it. After
// Close it returns false.
func (h *Host) Go(task func(context.Context)) bool {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.ctx.Err() != nil {
		return false
	}
	h.tasks.Go(func() { task(h.ctx) })
	return true
}

// Close ends every connection and task.
func (h *Host) Close() error {
	h.mu.Lock()
	h.stop(ErrClosed)
	h.mu.Unlock()
	// Connections go first, while their socket can still tell the other side.
	for _, conn := range h.host.Network().Conns() {
		_ = conn.Close()
	}
	err := errors.Join(h.routing.Load().close(), h.host.Close())
	done := make(chan struct{})
	go func() {
		h.tasks.Wait()
		close(done)
	}()
	select {
	case <-done:
		return err
	case <-time.After(closeTimeout):
		return errors.Join(err, errors.New("the p2p node stopped with calls still hanging"))
	}
}

func (h *Host) state(conn network.Conn) *connState {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.conns[conn] == nil {
		h.conns[conn] = &connState{from: endpointOf(conn.RemoteMultiaddr())}
	}
	return h.conns[conn]
}

// watch closes connections that are dead or that belong to strangers. A killed
// process says nothing over QUIC, whose own timeout is 30 s.
func (h *Host) watch(ctx context.Context) {
	ticker := time.NewTicker(tick)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		for _, conn := range h.host.Network().Conns() {
			if h.expired(conn) {
				h.Go(func(context.Context) { _ = conn.Close() })
			}
		}
		h.mu.Lock()
		for conn := range h.conns {
			if conn.IsClosed() {
				delete(h.conns, conn)
			}
		}
		h.mu.Unlock()
	}
}

// hold keeps the connection open until release is called, and for idleTicks more.
func (s *connState) hold() (release func()) {
	s.holds.Add(1)
	s.held.Store(true)
	s.idle.Store(0)
	return func() { s.holds.Add(-1) }
}

// expired counts one tick.
func (h *Host) expired(conn network.Conn) bool {
	s := h.state(conn)
	if s.silent++; s.heard.Swap(false) || s.waiting.Load() == 0 {
		s.silent = 0
	}
	if s.silent >= silentTicks {
		s.dead.Store(true)
	}
	if s.holds.Load() > 0 || carriesCircuit(conn) {
		s.idle.Store(0)
	}
	switch idle, id := s.idle.Add(1), conn.RemotePeer(); {
	case s.dead.Load():
		return true
	case idle >= spareTicks && isRelayed(conn.RemoteMultiaddr()) && h.Path(id) != PathRelay:
		return true
	case h.isMember(id):
		return false
	default:
		return idle >= idleTicks || idle >= strangerTicks && !s.held.Load()
	}
}
