package safe

import (
	"fmt"
	"testing"

	"github.com/p2cstore/p2cstore/internal/faulty"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/roster"
)

// passesOf counts a member's passes on this owner's backends.
func (w *world) passesOf(member *world) (count int) {
	for _, d := range w.disks {
		count += len(d.blobs("/" + member.id().String()))
	}
	return count
}

func TestRubbishBesideTheRosterStopsNeitherWritesNorARemoval(t *testing.T) {
	v := newVillage(t, 1, 1<<30)
	owner, reader := v.owner, v.owner.member(RoleRead)
	owner.sync()
	owner.want(owner.passesOf(reader) == len(owner.disks), "%d passes", owner.passesOf(reader))
	for _, d := range owner.disks {
		rubbish := objects{}
		for name, event := range d.blobs("/roster/") {
			event[0]++ // That byte is outside the box.
			rubbish[name+"0"] = event
		}
		for i := range roster.MaxEvents + 1 {
			rubbish[fmt.Sprintf("%v/roster/%d", owner.safe().laneID, i)] = nil
		}
		d.write(rubbish)
	}
	owner.put("more", nil)
	owner.must(owner.safe().Revoke(owner.ctx, reader.id()))
	owner.want(owner.passesOf(reader) == 0, "%d passes are left", owner.passesOf(reader))
}

func TestAMemberWhoJamsTheRosterLosesItsPass(t *testing.T) {
	v := newVillage(t, 1, 1<<30)
	owner := v.owner
	admin, first, second := owner.member(RoleAdmin), owner.member(RoleRead), owner.member(RoleRead)
	owner.sync()
	admin.must(admin.safe().Revoke(admin.ctx, first.id()))
	for _, d := range owner.disks {
		d.write(objects{fmt.Sprintf("%v/roster/jam", owner.safe().laneID): {1}})
	}
	owner.plan(faulty.On(faulty.Get, "/roster/jam", faulty.Fail), owner.all()...)

	_, err := owner.safe().Sync(owner.ctx, SyncOptions{})
	owner.want(err != nil && owner.passesOf(first) == 0, "%d passes of a removed member are left: %v", owner.passesOf(first), err)
	owner.want(owner.passesOf(second) == len(owner.disks), "a member has %d passes", owner.passesOf(second))
	err = owner.safe().Revoke(owner.ctx, second.id())
	owner.want(err != nil && owner.passesOf(second) == 0, "%d passes are left: %v", owner.passesOf(second), err)

	owner.up() // The removal was never signed, so that member is still one.
	owner.sync()
	owner.want(owner.passesOf(second) == len(owner.disks), "a member has %d passes", owner.passesOf(second))
}

func TestAnAgentTakesNoPassAwayByTryingToRevoke(t *testing.T) {
	v := newVillage(t, 1, 1<<30)
	v.owner.fill()
	v.replace(0)
	v.agent.wantError(v.agent.safe().Revoke(v.agent.ctx, v.owner.id()), ErrForbidden)
	v.agent.want(v.agent.passesOf(v.owner) == 1, "the owner has %d passes on the stand-in", v.agent.passesOf(v.owner))
}

func TestAForwardingMakesNobodySignPassesToTheirOwnAccount(t *testing.T) {
	v := newVillage(t, 1, 1<<30)
	owner := v.owner
	note := forwarding{Safe: owner.safe().laneID, Creator: owner.id(), Agent: v.agent.id(), Serial: 9, StandIns: []standIn{
		{For: owner.store.replica.Records()[0].ID, Name: "b0", Sponsor: owner.id(), Location: "spare-b0"},
	}}
	news, err := owner.store.takeForwardings(owner.ctx, note.sign(v.agent.store.identity))
	owner.want(news && err == nil, "the note was not taken: %v", err)
	owner.sync()
	owner.want(len(v.agent.disks[0].blobs("/pass/")) == 0, "the owner has let the agent into its account")
}

func TestAnyPeersForwardingDoesNotMisleadARecovery(t *testing.T) {
	v := newVillage(t, 4, 1<<30)
	owner, stored, liar := v.owner, v.owner.fill(), NewRecoveryKey()
	for _, id := range []replica.ID{{}, owner.safe().laneID} {
		note := forwarding{Safe: id, Creator: owner.id(), Agent: liar.ID(), Serial: 99}
		for _, b := range owner.store.replica.Records() {
			note.StandIns = append(note.StandIns, standIn{For: b.ID, Name: b.Name, Sponsor: liar.ID(), Location: "spare-b0"})
		}
		v.rumours = append(v.rumours, note.sign(liar.Identity()))
	}
	owner.stop()
	v.replace(0, 1, 2, 3)
	owner.recover()
	owner.wantExactly(stored)
}
