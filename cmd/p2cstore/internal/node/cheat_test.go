package node

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/faulty"
	"github.com/p2cstore/p2cstore/internal/testgateway"
)

// impatient shortens the deadline of a proof, which is ten seconds and more.
type impatient struct {
	quickToFail
	deadline time.Duration
}

func (i impatient) Prove(ctx context.Context, challenge []byte) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, i.deadline)
	defer cancel()
	return i.quickToFail.Prove(ctx, challenge)
}

func dropShards(t *testing.T, l *swarmLender) {
	l.disk.Plan(faulty.On(faulty.Put, "/data/", faulty.Lost))
	for _, name := range l.blobs(t, "/data/") {
		testgateway.Must(t, l.disk.Inner.Delete(t.Context(), name))
	}
}

func TestBadPeerIsFoundOutAndReplaced(t *testing.T) {
	const patience = 200 * time.Millisecond
	plan := func(plan func(faulty.Call) faulty.Fault) func(*testing.T, *swarmLender) {
		return func(_ *testing.T, l *swarmLender) { l.disk.Plan(plan) }
	}
	for name, c := range map[string]struct {
		spoil         func(*testing.T, *swarmLender)
		proofDeadline time.Duration
	}{
		"drops data":   {dropShards, time.Hour},
		"returns junk": {plan(faulty.On(faulty.Get, "/data/", faulty.Flip)), time.Hour},
		"stalls":       {plan(faulty.On(faulty.Get, "/data/", faulty.Stall)), patience},
		"proves late": {plan(func(call faulty.Call) faulty.Fault {
			if call.Is(faulty.Get, "/data/") {
				time.Sleep(2 * patience)
			}
			return faulty.None
		}), patience},
	} {
		t.Run(name, func(t *testing.T) {
			s := newSwarm(t, withCode(2, 1))
			bad := s.addLender(func(b backends.Backend) backends.Backend {
				return s.gateway.harden(impatient{b.(quickToFail), c.proofDeadline}, backends.Limits{})
			})
			s.addLenders(2)
			for range 4 {
				s.put(40_000)
			}
			s.addLenders(1)
			if s.backendOf(bad).UsedBytes == 0 {
				t.Fatal("the peer was given no shards")
			}
			c.spoil(t, bad)

			// Audits are called for, rather than awaited at their pace of ten minutes.
			for audits := 0; s.backendOf(bad).Reputation >= 0.5; audits++ {
				if audits == 30 {
					t.Fatalf("after %d audits: %+v", audits, s.backendOf(bad))
				}
				s.put(40_000)
				_, err := s.gateway.store.Audit(t.Context(), false)
				s.must(err)
				s.readAll()
			}
			stopCare := s.care()
			testgateway.Eventually(t, "its shards to be elsewhere", func() error {
				s.readAll()
				if used, health := s.backendOf(bad).UsedBytes, s.status().Segments; used+health.Degraded+health.Lost > 0 {
					return fmt.Errorf("it holds %d bytes, and the segments are %+v", used, health)
				}
				return nil
			})
			for range 8 {
				s.put(40_000)
			}
			for _, l := range s.lenders {
				if b := s.backendOf(l); (l == bad) != (b.UsedBytes == 0) || (l == bad) != (b.Reputation < 0.5) {
					t.Errorf("bad is %v, but got %+v", l == bad, b)
				}
			}
			stopCare()
			s.kill(s.lenders[1])
			s.kill(bad)
			s.readAll()
		})
	}
}
