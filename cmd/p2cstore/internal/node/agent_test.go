package node

import (
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/internal/testgateway"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

// newOwner is newSwarm for a test with several, whose peers are called as in the product.
func newOwner(t *testing.T, lenders int) *swarm {
	s := &swarm{t: t, key: safe.NewRecoveryKey(), stored: map[string]testgateway.Content{}}
	t.Cleanup(s.closeGateway)
	s.openGateway(home.Generated, withCode(2, 1))
	if s.addLenders(lenders); lenders > 0 {
		s.repair() // It empties the folder in the home.
	}
	return s
}

func (s *swarm) repair() safe.RepairReport {
	s.t.Helper()
	report, err := s.gateway.store.Repair(s.t.Context())
	s.must(err)
	return report
}

func (s *swarm) shared() *safe.Safe {
	s.t.Helper()
	in, err := s.gateway.store.Safe(swarmSafe)
	s.must(err)
	return in
}

func (s *swarm) admit(member *swarm, role safe.Role) {
	s.t.Helper()
	ctx, in := s.t.Context(), s.shared()
	s.must(in.Grant(ctx, member.key.ID(), role))
	access, err := in.Access(ctx, member.key.ID(), safe.AccessOptions{Credentials: func(m safe.Mirror) ([]byte, error) {
		credentials, _ := s.gateway.passOn(in, m)
		return credentials, nil
	}})
	s.must(err)
	_, err = member.gateway.store.Join(ctx, access, safe.JoinOptions{})
	s.must(err)
	member.stored = s.stored
}

func (s *swarm) sync() {
	s.t.Helper()
	report, err := s.shared().Sync(s.t.Context(), safe.SyncOptions{})
	if s.must(err); len(report.Problems) > 0 {
		s.t.Fatalf("a sync has problems: %q", report.Problems)
	}
}

func TestAnAgentReplacesEveryPeerWhileTheOwnerIsAway(t *testing.T) {
	if testing.Short() {
		t.Skip("runs many nodes")
	}
	t.Parallel()
	ctx, owner, agent, member := t.Context(), newOwner(t, 3), newOwner(t, 3), newOwner(t, 0)
	for _, size := range []int64{100, 30_000, 900_000} {
		owner.put(size)
	}
	owner.must(owner.shared().SetManifest(ctx, func(m *safe.Manifest) { m.RepairBudget = 10 << 20 }))
	owner.admit(agent, safe.RoleRepair)
	owner.admit(member, safe.RoleAdd)
	agent.repair()
	owner.sync()
	member.sync()
	settings, address := owner.gateway.inForce(), agent.gateway.Addresses()[0]
	owner.closeGateway()

	member.put(200_000) // Onto the owner's peers, by its pass.
	for _, first := range slices.Clone(owner.lenders) {
		owner.kill(first)
		if report := agent.repair(); report.Rebuilt != 3 || report.Segments != (replica.Health{Healthy: 3}) || len(report.Problems) > 0 {
			t.Fatalf("with %d of the first peers left: %+v", len(owner.lenders), report)
		}
	}
	if _, err := agent.shared().List(ctx, safe.ListOptions{}); !errors.Is(err, safe.ErrForbidden) {
		t.Errorf("the agent lists the safe: %v", err)
	}
	placed := func() (names []string) {
		for _, l := range agent.lenders {
			names = append(names, l.blobs(t, "/data/")...)
		}
		return slices.Sorted(slices.Values(names))
	}
	before := placed()

	member.sync()
	member.readAll()
	_, err := member.shared().Delete(ctx, "file3", safe.DeleteOptions{}) // The log has moved with the shards.
	member.must(err)
	delete(owner.stored, "file3")

	owner.gateway, err = Open(ctx, settings, slog.New(slog.DiscardHandler))
	owner.must(err)
	owner.readAll()
	if _, err := owner.shared().Stat(ctx, "file3", ""); err == nil {
		t.Error("the owner has missed what a member logged on the stand-ins")
	}
	collected, err := owner.gateway.store.Collect(ctx, safe.CollectOptions{})
	if owner.must(err); len(collected.Problems) > 0 || len(before) != 9 || !slices.Equal(placed(), before) {
		t.Errorf("of %d shards that the agent placed, %d are left after %+v", len(before), len(placed()), collected)
	}

	owner.must(owner.shared().Revoke(ctx, member.key.ID()))
	agent.sync()
	if _, err := member.shared().Sync(ctx, safe.SyncOptions{}); err == nil || !strings.Contains(err.Error(), "no pass") {
		t.Errorf("a member who was removed still reaches the peers: %v", err)
	}

	owner.closeGateway()
	owner.openGateway(home.Recovered, func(s *Settings) { s.Bootstrap = []string{address} })
	owner.readAll()
}
