package safe

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/roster"
)

// A village has an owner on four backends, and a repair agent with peers of its own.
type village struct {
	owner, agent *world
	places       map[string]*disk // by location
	rumours      [][]byte         // the forwardings of peers that the user has not named
}

func (v *village) WayTo(string) []byte { return []byte("way") }

func (v *village) Ask(context.Context, [][]byte) (named, others [][]byte) {
	if v.agent == nil || v.agent.store == nil {
		return nil, nil
	}
	return v.agent.store.Forwardings(v.owner.id()), slices.Clone(v.rumours)
}

func (v *village) connects(w *world) {
	w.options.Network = v
	w.options.Connect = func(m Mirror) (backends.Backend, error) { return v.places[m.Location].Backend, nil }
}

func newVillage(t *testing.T, spares int, budget int64) *village {
	slow(t)
	t.Parallel()
	v := &village{places: map[string]*disk{}}
	peers := func(prefix string) func(*world) {
		return func(w *world) {
			for _, d := range w.disks {
				d.spec.Kind, d.spec.Location = replica.KindPeer, prefix+d.spec.Name
				v.places[d.spec.Location] = d
			}
		}
	}
	v.owner = newWorld(t, 4, code(2, 2), peers("first-"), v.connects)
	agent := newWorld(t, spares, peers("spare-"), v.connects)
	agent.must(agent.store.DeleteSafe(agent.ctx, testSafe))
	v.owner.must(v.owner.safe().Grant(t.Context(), agent.id(), RoleRepair))
	v.setBudget(budget)
	agent.join(v.owner)
	v.agent = agent
	return v
}

func (v *village) setBudget(budget int64) {
	v.owner.must(v.owner.safe().SetManifest(v.owner.ctx, func(m *Manifest) { m.RepairBudget = budget }))
}

// replace ends some of the owner's backends in turn, and has the agent mend after each.
func (v *village) replace(disks ...int) {
	for _, i := range disks {
		v.owner.down(i)
		report := v.agent.repair()
		v.agent.want(report.Segments.Degraded+report.Segments.Lost == 0 && len(report.Problems) == 0, "after backend %d: %+v", i, report)
	}
}

// placed returns the shards on the agent's peers.
func (v *village) placed() objects {
	all := objects{}
	for _, d := range v.agent.disks {
		maps.Copy(all, d.blobs("/data/"))
	}
	return all
}

func TestAnOwnerFindsAndKeepsWhatItsAgentPlaced(t *testing.T) {
	v := newVillage(t, 5, 1<<30)
	owner, stored := v.owner, v.owner.fill()
	owner.stop()
	v.replace(0, 1, 2, 3)

	// A stand-in is looked after like the backend was.
	used := slices.IndexFunc(v.agent.disks, func(d *disk) bool { return len(d.blobs("/data/")) > 0 })
	v.agent.disks[used].rot("/data/")
	v.agent.audit(true)
	v.agent.want(v.agent.repair().Rebuilt > 0, "rot on a stand-in was not mended")
	v.agent.wantCleanAudit()
	v.agent.down(used)
	v.replace(0)
	v.agent.disks[used].erase("")
	v.agent.recover() // No mirror that its access string names is left.
	v.replace(0)
	placed := v.placed()

	owner.start()
	owner.wantExactly(stored)
	owner.repair()
	report := owner.collect(0)
	owner.want(len(report.Problems) == 0 && reflect.DeepEqual(v.placed(), placed), "collection changed what the agent placed: %+v", report)

	owner.recover()
	owner.wantExactly(stored)
	owner.want(strings.Contains(owner.status().ReadOnly, "stand-ins"), "a recovery takes the agent's word for the log: %+v", owner.status())
	owner.must(owner.store.AcceptLoss(owner.ctx))
	owner.collect(0)
	owner.want(reflect.DeepEqual(v.placed(), placed), "collection after a recovery changed what the agent placed")

	// With new backends the owner takes its data home, and the agent gets its space back.
	for range 4 {
		d := owner.newDisk()
		v.places[d.spec.Location] = d
	}
	owner.restart()
	for _, gone := range owner.disks[:4] {
		owner.must(owner.store.DrainBackend(owner.ctx, gone.spec.Name))
		owner.sync()
		v.agent.repair()
	}
	owner.want(len(v.placed()) == 0, "%d shards are left on the stand-ins", len(v.placed()))
	v.agent.stop()
	owner.recover()
	owner.wantExactly(stored)
	owner.wantHealthy()
}

func TestAnAgentWaitsOutTheGraceAndKeepsToItsBudget(t *testing.T) {
	v := newVillage(t, 2, 500_000) // Each backend holds 360 KB.
	v.owner.fill()
	v.owner.down(0)
	guest := v.agent.safe().store
	v.agent.sync()
	routine := func() error { return guest.newCarer().repair(v.agent.ctx) }
	v.agent.must(routine())
	v.agent.want(len(v.placed()) == 0, "a backend was replaced within its grace")
	v.agent.pass(2 * time.Hour)
	v.agent.must(routine())
	one := len(v.placed())
	v.agent.want(one > 0, "a backend was not replaced after its grace")

	v.owner.down(1)
	report := v.agent.repair()
	v.agent.want(len(v.placed()) == one && strings.Contains(fmt.Sprint(report.Problems), "repair budget is 500000"), "past its budget: %+v", report)
	v.owner.sync()
	v.setBudget(1 << 20)
	v.replace(1)
}

func TestAChangedAgentCannotHideOrSpoilWhatABackendHolds(t *testing.T) {
	v := newVillage(t, 4, 1<<30)
	owner, stored := v.owner, v.owner.fill()
	before := owner.stored("/data/")
	owner.stop()
	v.replace(0, 1, 2, 3)
	for _, d := range v.agent.disks {
		d.rot("/data/")
	}
	owner.start()
	owner.audit(true)
	owner.repair()
	owner.collect(0)
	owner.want(owner.status().Segments.Lost > 0, "the stand-ins' shards pass for sound")

	owner.up()
	owner.must(owner.store.Sync(owner.ctx))
	owner.wantHealthy()
	owner.collect(0)
	owner.wantExactly(stored)
	owner.want(owner.stored("/data/") == before, "the backends hold %d bytes of shards, and had %d", owner.stored("/data/"), before)
	for _, b := range owner.status().Backends {
		owner.want(b.Reputation == 1 && b.StandIn == "", "a backend is blamed for its stand-in: %+v", b)
	}
}

func TestAStandInDoesNotAnswerForTheOwnersOtherSafes(t *testing.T) {
	v := newVillage(t, 1, 1<<30)
	owner := v.owner
	owner.fill()
	other, err := owner.store.CreateSafe(owner.ctx, "other", Settings{})
	owner.must(err)
	_, err = other.Put(owner.ctx, "file", bytes.NewReader(content(9, 50_000)), PutOptions{Size: 50_000})
	owner.must(err)
	owner.stop()
	v.replace(0)
	owner.start()
	status := owner.status()
	owner.want(status.Segments == replica.Health{Healthy: 2, Degraded: 1} && status.Tolerance == 1, "got %+v", status)
	other, err = owner.store.Safe("other")
	owner.must(err)
	owner.pass(2 * time.Hour)
	owner.repair()
	owner.want(len(other.log.Status().Mirrors.Mirrors) == 3 && len(owner.safe().log.Status().Mirrors.Mirrors) == 4, "a stand-in mirrors the wrong logs")
}

func TestOnlyTheAgentsForwardingCounts(t *testing.T) {
	v := newVillage(t, 1, 1<<30)
	owner, reader, junior := v.owner, v.owner.member(RoleRead), v.owner.member(RoleRepair)
	takes := func(author, signer *world, serial uint64) bool {
		f := forwarding{Safe: owner.safe().laneID, Creator: owner.id(), Agent: author.id(), Serial: serial}
		news, err := owner.store.takeForwardings(owner.ctx, f.sign(signer.store.identity))
		owner.must(err)
		return news
	}
	owner.want(!takes(reader, reader, 9) && !takes(junior, junior, 9) && !takes(v.agent, reader, 9), "another's forwarding counts")
	owner.want(takes(v.agent, v.agent, 9) && !takes(v.agent, v.agent, 8), "the agent's latest forwarding is not the one that counts")
	v.setBudget(0)
	owner.want(!takes(v.agent, v.agent, 10), "a forwarding counts without a budget")
}

func FuzzAForwardingOpensOnlyAsItWasSigned(f *testing.F) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	signed := forwarding{Agent: roster.IDOf(key), Serial: 1, StandIns: []standIn{{Name: "nas"}}}.sign(key)
	f.Add(signed)
	f.Add(bytes.Replace(signed, []byte("nas"), []byte("nat"), 1))
	f.Add(forwarding{Agent: roster.IDOf(key), StandIns: []standIn{{Name: "\x1b[2J"}}}.sign(key))
	f.Fuzz(func(t *testing.T, blob []byte) {
		if got, ok := openForwarding(blob); ok != bytes.Equal(blob, signed) && got.Agent == roster.IDOf(key) {
			t.Errorf("opens: %v", ok)
		}
	})
}

func TestAForwardingTakenOnTrustGoesUnlessItsAuthorHasRepaired(t *testing.T) {
	v := newVillage(t, 1, 1<<30)
	owner, reader := v.owner, v.owner.member(RoleRead)
	owner.fill()
	owner.stop()
	v.replace(0)
	owner.start()
	owner.sync()
	stoodIn := func() bool { return len(owner.store.replica.Answering()) > 0 }
	owner.want(stoodIn(), "the agent's stand-in is not used")
	f := owner.store.forwardingOf(owner.safe().laneID)
	f.Agent = reader.id()
	owner.store.forwardings.bySafe[f.Safe] = f // As a recovery would have taken it, before it had the roster.
	owner.store.attachStandIns()
	owner.want(!stoodIn(), "a reader's stand-in is used")
}

func TestAStandInEarnsItsBackendNoVerdict(t *testing.T) {
	v := newVillage(t, 1, 1<<30)
	owner := v.owner
	owner.fill()
	owner.stop()
	v.replace(0)
	v.agent.disks[0].rot("/data/")
	owner.start()
	owner.audit(true)
	_, totals, err := owner.store.replica.AuditBackend(owner.ctx, []replica.ID{owner.safe().laneID}, owner.disks[0].spec.Name)
	owner.want(err != nil && totals.Failed == 0, "got %+v, %v", totals, err)
}

func TestAStandInThatWasOnlyOfflineGivesItsShardsBack(t *testing.T) {
	v := newVillage(t, 6, 1<<30)
	owner, stored := v.owner, v.owner.fill()
	owner.stop()
	v.replace(0, 1, 2, 3)
	used := slices.DeleteFunc(v.agent.all(), func(i int) bool { return len(v.agent.disks[i].blobs("/data/")) == 0 })
	v.agent.disks[used[2]].erase("/data/")
	v.agent.down(used[0], used[1])
	v.agent.want(v.agent.repair().Segments.Lost > 0, "three of four shards are away, and nothing is lost")
	v.agent.up()
	v.agent.repair()
	owner.start()
	owner.wantExactly(stored)
}

func TestANewDiskIsNotAcceptedInPlaceOfAStandIn(t *testing.T) {
	v := newVillage(t, 1, 1<<30)
	v.owner.fill()
	v.owner.stop()
	v.replace(0)
	v.owner.disks[0].erase("")
	v.owner.up()
	v.owner.start()
	for _, standIn := range []string{"online", "offline"} {
		err := v.owner.store.ResetBackend(v.owner.ctx, "b0")
		v.owner.want(strings.Contains(fmt.Sprint(err), "backend drain b0"), "with the stand-in %s: got %v", standIn, err)
		v.agent.down(v.agent.all()...)
	}
}
