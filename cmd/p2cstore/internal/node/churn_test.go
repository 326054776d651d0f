// Fifty nodes are too slow under the race detector. `make churn` runs this.

//go:build !race

package node

import (
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/replica"
)

func TestFiftyNodesOutliveTenRoundsOfChurn(t *testing.T) {
	const (
		lenders, rounds, parity = 50, 10, 5
		// Ten at once would take six shards from about one segment in thirty, which
		// no repair can undo. So a round's ten go in two waves.
		waves = lenders / 5 / parity
	)
	s, random := newSwarm(t, withCode(10, parity)), rand.New(rand.NewPCG(1, 2))
	s.addLenders(lenders)
	for _, size := range []int64{100, 50_000, 50_000, 1 << 20} {
		s.put(size)
	}
	stopCare, shardsHit, start := s.care(), 0, time.Now()
	for round := range rounds {
		for wave := range waves {
			for range parity {
				// Newcomers are last, and are spared in their own round.
				victim := s.lenders[random.IntN(len(s.lenders)-wave*parity)]
				shardsHit += len(victim.blobs(t, "/data/"))
				s.kill(victim)
			}
			s.addLenders(parity)
			if wave == 0 && round%3 == 0 {
				s.readAll()
				s.put(50_000)
			}
			s.awaitWhole(parity)
		}
		t.Logf("round %d is over after %v", round, time.Since(start).Round(time.Second))
	}
	stopCare()
	s.readAll()
	online := slices.DeleteFunc(s.status().Backends, func(b replica.BackendStatus) bool { return !b.Online })
	if len(online) != lenders || shardsHit < lenders {
		t.Errorf("%d lenders are online, and the dead took %d shards", len(online), shardsHit)
	}

	// A lender that holds no log, and has been there long enough to know the others.
	seed := s.lenders[slices.IndexFunc(s.lenders, func(l *swarmLender) bool { return len(l.blobs(t, "/log/")) == 0 })]
	s.closeGateway()
	s.openGateway(home.Recovered, func(settings *Settings) { settings.Recovering, settings.Bootstrap = true, seed.Self().Addrs[:1] })
	if status := s.status(); status.ReadOnly != "" || status.Segments.Degraded+status.Segments.Lost > 0 {
		t.Fatalf("after recovery: %+v, read-only: %q", status.Segments, status.ReadOnly)
	}
	s.put(50_000)
	s.readAll()
}

// awaitWhole looks seldom, since each look probes every lender.
func (s *swarm) awaitWhole(tolerance int) {
	s.t.Helper()
	deadline := time.Now().Add(testgateway.Patience)
	for range time.Tick(600 * time.Millisecond) {
		status := s.status()
		if status.Segments.Degraded+status.Segments.Lost == 0 && status.Tolerance == tolerance {
			return
		}
		if time.Now().After(deadline) {
			s.t.Fatalf("the segments are still %+v, with tolerance %d and problems %q", status.Segments, status.Tolerance, status.Problems)
		}
	}
}
