package safe

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/blobs"
	"github.com/p2cstore/p2cstore/internal/parallel"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
)

// An agent lists every backend this often, as no collection does that while the owner is away.
const agentSweepEvery = time.Hour

// An agent is the member who replaces a safe's backends as they go. It writes no
// record of the safe: it fills a stand-in with the same blobs, and says where
// that is. Its fields are guarded by the store's repairing.
type agent struct {
	*group
	announced []byte // the forwarding that the mirrors have
	sweptAt   time.Time
}

// actingAgent returns nil unless this is a guest whose owner is its safe's agent.
func (s *Store) actingAgent() *agent {
	if s.host == nil || s.options.Network == nil {
		return nil
	}
	g := s.joined().group.Load()
	if g.state.Load().Agent() != s.me {
		g.agentTrouble.Store(nil)
		return nil
	}
	if s.agent == nil {
		s.agent = &agent{group: g}
	}
	return s.agent
}

// replaceGone gives each backend that is gone, and that the safe needs, a stand-in
// with the logs. The shards are then missing there, and repair restores them.
func (a *agent) replaceGone(ctx context.Context, urgent bool) error {
	s := a.store
	var errs []error
	for _, gone := range s.replica.Gone(urgent) {
		shards, _, err := s.db.Usage(ctx, gone.ID)
		if err == nil && (shards > 0 || a.isMirror(gone.ID)) {
			err = a.replace(ctx, gone, urgent)
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("backend %q is gone, and has no stand-in: %w", gone.Name, err))
		}
	}
	trouble := errors.Join(errs...)
	a.agentTrouble.Store(&trouble)
	if now := s.now(); now.Sub(a.sweptAt).Abs() >= agentSweepEvery {
		a.sweptAt = now
		for _, lane := range a.allLanes() {
			_, _ = s.replica.Sweep(ctx, lane.laneID, replica.SweepOptions{}) // A backend that fails shows as offline.
		}
	}
	return trouble
}

func (a *agent) replace(ctx context.Context, gone replica.BackendRecord, urgent bool) error {
	s := a.store
	if urgent {
		s.host.replica.Probe(ctx)
	}
	spares, err := a.spares(ctx)
	if err != nil || len(spares) == 0 {
		return cmp.Or(err, errors.New("no peer of this owner is spare; invite one that lends space"))
	}
	// Too few mirrors may mean that it is this machine that is cut off.
	if err := a.sync(ctx, SyncOptions{}); err != nil {
		return err
	}
	if a.state.Load().Agent() != s.me || !slices.ContainsFunc(s.replica.Gone(urgent), func(r replica.BackendRecord) bool { return r.ID == gone.ID }) {
		return nil
	}
	logs, err := a.listLogs(ctx, a.online())
	if err != nil {
		return err
	}
	f := a.draft()
	f.StandIns = append(slices.DeleteFunc(f.StandIns, func(in standIn) bool { return in.For == gone.ID }), standIn{For: gone.ID})
	if err := a.checkBudget(ctx, f, logs); err != nil {
		return err
	}
	_, need, err := s.db.Usage(ctx, gone.ID)
	if err != nil {
		return err
	}
	err = fmt.Errorf("no spare peer has room for %d bytes", need)
	for _, spare := range spares {
		if spare.FreeBytes != nil && *spare.FreeBytes < need {
			continue
		}
		in := standIn{For: gone.ID, Name: gone.Name, Sponsor: s.me, Location: spare.Location, Domain: spare.Domain, Way: s.options.Network.WayTo(spare.Location)}
		if err = a.prepare(ctx, s.accountOf(f, in), gone.ID, logs); err == nil {
			s.log.Info("a stand-in replaces a backend that is gone", "safe", a.own.title(), "backend", gone.Name, "peer", spare.Name)
			f.StandIns[len(f.StandIns)-1] = in
			return a.adopt(ctx, f)
		}
	}
	return err
}

// prepare writes the marker last, so that a stand-in never counts as a mirror without the logs.
func (a *agent) prepare(ctx context.Context, to account, backend replica.ID, logs logListing) error {
	if err := a.copyLogs(ctx, logs, backend, to.safe()); err != nil {
		return err
	}
	if err := a.issueOn(ctx, a.state.Load(), to); err != nil {
		return err
	}
	return to.safe().Put(ctx, standInMarker, backends.Blob{[]byte("p2cstore\n")})
}

// spares returns this owner's peers that hold nothing of the safe, those of the emptiest domain first.
func (a *agent) spares(ctx context.Context) ([]replica.BackendStatus, error) {
	taken, crowd := map[string]bool{}, map[string]int{}
	for _, r := range a.store.replica.Records() {
		if r.Service != replica.Drained {
			taken[r.Location] = true
			crowd[r.Domain]++
		}
	}
	for _, in := range a.store.forwardingOf(a.charter.Safe).StandIns {
		// One that is gone while its peer is online has lost its folder, and may be made there again.
		if _, alive := a.store.replica.Answering()[in.For]; alive {
			taken[in.Location] = true
			crowd[in.Domain]++
		}
	}
	delete(crowd, "")
	all, err := a.store.host.replica.Backends(ctx)
	all = slices.DeleteFunc(all, func(b replica.BackendStatus) bool {
		return b.Kind != replica.KindPeer || !b.Online || b.Draining || b.Drained || b.StandIn != "" || taken[b.Location]
	})
	slices.SortStableFunc(all, func(x, y replica.BackendStatus) int {
		return cmp.Or(cmp.Compare(crowd[x.Domain], crowd[y.Domain]), cmp.Compare(y.Reputation, x.Reputation))
	})
	return all, err
}

// draft returns the next forwarding. It goes on from an earlier agent's.
func (a *agent) draft() forwarding {
	last, network := a.store.forwardingOf(a.charter.Safe), a.store.options.Network
	f := forwarding{Safe: a.charter.Safe, Creator: a.charter.Creator, Agent: a.store.me, Serial: last.Serial + 1, Way: network.WayTo("")}
	for _, in := range last.StandIns {
		if way := network.WayTo(in.Location); in.Sponsor == a.store.me && len(way) > 0 {
			in.Way = way
		}
		f.StandIns = append(f.StandIns, in)
	}
	return f
}

// adopt makes a forwarding this store's own. The members hear of it by announce.
func (a *agent) adopt(ctx context.Context, f forwarding) error {
	blob := f.sign(a.store.identity)
	if len(blob) > maxForwardingSize {
		return fmt.Errorf("the list of stand-ins may have at most %d bytes", maxForwardingSize)
	}
	_, err := a.store.takeForwardings(ctx, blob)
	a.store.replica.ProbeStandIns(ctx)
	return err
}

// announce tells the members of the stand-ins. It follows repair, so that they find the shards there.
func (a *agent) announce(ctx context.Context) error {
	s := a.store
	last, f := s.forwardingOf(a.charter.Safe), a.draft()
	f.StandIns = slices.DeleteFunc(f.StandIns, func(in standIn) bool { return a.release(ctx, f, in) })
	if len(f.Way) == 0 { // A command that does not listen knows no better than the gateway did.
		f.Way = last.Way
	}
	if last.Serial++; !bytes.Equal(record.Encode(last), record.Encode(f)) {
		if err := a.adopt(ctx, f); err != nil {
			return err
		}
	}
	blob, mirrors := s.forwardingOf(a.charter.Safe).blob, a.online()
	if bytes.Equal(blob, a.announced) {
		return nil
	}
	has, sealed := a.readForwardings(ctx, mirrors), a.forwardingBox().Seal(blob, a.charter.Safe[:])
	var told atomic.Bool
	var holders atomic.Int32
	parallel.Each(mirrors, func(i int, m replica.Mirror) {
		if bytes.Equal(has[i], blob) {
			holders.Add(1)
		} else if m.Put(ctx, a.forwardingName(), backends.Blob{sealed}) == nil {
			holders.Add(1)
			told.Store(true)
		}
	})
	if told.Load() {
		a.touch(ctx)
	}
	if holders.Load() == 0 {
		return fmt.Errorf("%w: no mirror took the list of stand-ins", replica.ErrUnavailable)
	}
	if err := s.host.setNote(ctx, noteKey{noteForwarding, a.charter.Safe.String()}, blob); err != nil {
		s.log.Warn("the list of stand-ins is not in this owner's own log", "safe", a.own.title(), "error", err)
	}
	a.announced = blob
	return nil
}

// release empties a stand-in whose backend the creator has drained, and says whether it is no more.
func (a *agent) release(ctx context.Context, f forwarding, in standIn) bool {
	if !slices.ContainsFunc(a.state.Load().Mirrors.Backends, func(b replica.BackendRecord) bool { return b.ID == in.For && b.Service == replica.Drained }) {
		return false
	}
	if in.Sponsor != a.store.me {
		return true
	}
	if !slices.ContainsFunc(a.store.host.replica.Mirrors(), func(m replica.Mirror) bool { return m.Online && m.Location == in.Location }) {
		return false
	}
	place := a.store.accountOf(f, in).safe()
	if place.Delete(ctx, standInMarker) != nil {
		return false
	}
	return blobs.DeleteAll(ctx, place, "", context.Cause) == nil
}
