package node

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/backendtest"
	"github.com/p2cstore/p2cstore/internal/faulty"
	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/p2p"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

const swarmSafe = "files"

// A swarm is a gateway and its lenders, all in this process and on loopback.
type swarm struct {
	t       *testing.T
	key     safe.RecoveryKey
	gateway *Node
	lenders []*swarmLender // the living ones
	stored  map[string]testgateway.Content
}

type swarmLender struct {
	*p2p.Node
	disk *faulty.Backend
	dead atomic.Bool
}

// quickToFail spares a test the dial timeouts of every peer that it has ended.
type quickToFail struct {
	backends.Backend
	lender *swarmLender
}

func (q quickToFail) Stat(ctx context.Context, name string) (backends.Info, error) {
	if q.lender.dead.Load() {
		return backends.Info{}, backends.ErrRefused
	}
	return q.Backend.Stat(ctx, name)
}

func (q quickToFail) FreeSpace(ctx context.Context) (int64, error) {
	return q.Backend.(backends.SpaceReporter).FreeSpace(ctx)
}

func (q quickToFail) Prove(ctx context.Context, challenge []byte) ([]byte, error) {
	return q.Backend.(backends.Prover).Prove(ctx, challenge)
}

func newSwarm(t *testing.T, change func(*Settings)) *swarm {
	if testing.Short() {
		t.Skip("runs many nodes")
	}
	t.Parallel()
	s := &swarm{t: t, key: safe.NewRecoveryKey(), stored: map[string]testgateway.Content{}}
	t.Cleanup(s.closeGateway)
	s.openGateway(home.Generated, change)
	return s
}

func (s *swarm) must(err error) {
	s.t.Helper()
	testgateway.Must(s.t, err)
}

// openGateway starts in an empty home. It has no cache, so every read asks the
// lenders, and it waits for none that is offline.
func (s *swarm) openGateway(origin home.Origin, change func(*Settings)) {
	h := home.Home(s.t.TempDir())
	_, err := h.Found(s.key, origin)
	s.must(err)
	settings, err := LoadSettings(h, "")
	s.must(err)
	settings.P2P, settings.Cache.Size, settings.Care.OfflineGrace = testgateway.AnyPort, 0, 0
	change(&settings)
	s.gateway, err = Open(s.t.Context(), settings, slog.New(slog.DiscardHandler))
	s.must(err)
}

func (s *swarm) closeGateway() {
	if gateway := s.gateway; gateway != nil {
		s.gateway = nil
		s.must(gateway.Close())
	}
}

func withCode(k, m int) func(*Settings) {
	return func(s *Settings) { s.SetCode(config.Code{K: k, M: m}) }
}

// addLender has a new owner's node join. wrap may change how the gateway calls it.
func (s *swarm) addLender(wrap func(backends.Backend) backends.Backend) *swarmLender {
	ctx, g := s.t.Context(), s.gateway
	l := &swarmLender{disk: &faulty.Backend{Inner: backendtest.NewMemory()}}
	var err error
	l.Node, err = p2p.Start(ctx, p2p.Options{
		Dir: s.t.TempDir(), Listen: testgateway.AnyPort, Owner: safe.NewRecoveryKey().Identity(),
		Lend: &p2p.Lending{Store: l.disk, Quota: 1 << 30},
	})
	s.must(err)
	s.t.Cleanup(func() { s.kill(l) })
	ticket, err := g.network.Invite(0)
	s.must(err)
	testgateway.Eventually(s.t, "a lender to join", func() error { // As `lend --join` tries again.
		_, err := l.Join(ctx, ticket)
		return err
	})

	self := l.Self()
	g.mu.Lock()
	defer g.mu.Unlock()
	g.store.Attach(replica.BackendSpec{Name: self.Name, Kind: replica.KindPeer, Location: self.ID, Driver: wrap(quickToFail{g.network.Backend(self), l})})
	g.attached[self.ID] = true
	s.lenders = append(s.lenders, l)
	return l
}

// addLenders returns once the gateway uses them, and has them in its log.
func (s *swarm) addLenders(count int) {
	for range count {
		s.addLender(func(b backends.Backend) backends.Backend { return s.gateway.harden(b, backends.Limits{}) })
	}
	s.must(s.gateway.catchUp(s.t.Context(), true))
	s.must(s.gateway.saveNotes(s.t.Context()))
}

func (s *swarm) kill(l *swarmLender) {
	if !l.dead.Swap(true) {
		s.must(l.Close())
		s.lenders = slices.DeleteFunc(s.lenders, func(other *swarmLender) bool { return other == l })
	}
}

func (s *swarm) put(size int64) {
	s.t.Helper()
	ctx, store := s.t.Context(), s.gateway.store
	in, err := store.Safe(swarmSafe)
	if err != nil {
		in, err = store.CreateSafe(ctx, swarmSafe, safe.Settings{})
	}
	s.must(err)
	name, content := fmt.Sprint("file", len(s.stored)), testgateway.Content{Seed: uint64(len(s.stored)), Size: size}
	_, err = in.Put(ctx, name, content.Reader(), safe.PutOptions{Size: size})
	s.must(err)
	s.stored[name] = content
}

func (s *swarm) readAll() {
	s.t.Helper()
	in, err := s.gateway.store.Safe(swarmSafe)
	s.must(err)
	for name, content := range s.stored {
		reader, err := in.Get(s.t.Context(), name, safe.GetOptions{})
		s.must(err)
		s.must(content.Check(reader))
		s.must(reader.Close())
	}
}

func (s *swarm) status() safe.Status {
	s.t.Helper()
	status, err := s.gateway.store.Status(s.t.Context())
	s.must(err)
	return status
}

// care runs the gateway's background work, until stop is called or the test ends.
func (s *swarm) care() (stop func()) {
	ctx, cancel := context.WithCancel(s.t.Context())
	var running sync.WaitGroup
	running.Go(func() { s.gateway.store.Run(ctx) })
	stop = func() {
		cancel()
		running.Wait()
	}
	s.t.Cleanup(stop)
	return stop
}

// blobs returns the names on a lender's disk that contain text.
func (l *swarmLender) blobs(t *testing.T, text string) (names []string) {
	testgateway.Must(t, l.disk.Inner.List(t.Context(), "", func(info backends.Info) error {
		if strings.Contains(info.Name, text) {
			names = append(names, info.Name)
		}
		return nil
	}))
	return names
}

func (s *swarm) backendOf(l *swarmLender) replica.BackendStatus {
	s.t.Helper()
	all := s.status().Backends
	return all[slices.IndexFunc(all, func(b replica.BackendStatus) bool { return b.Location == l.Self().ID })]
}
