package replica

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/blobs"
)

// A StandIn holds what a backend that is gone held of some safes, under the same
// names. It answers for that backend's id, so no record changes, and only while
// the backend itself does not: whoever provides it can hide nothing that is there.
// It takes no new shards, and gives up those that a backend is spare for.
type StandIn struct {
	For ID
	// Name is the backend's, for a pool that has no record of it yet.
	Name string
	// Kind, Location and Domain are of the place where the blobs are now.
	Kind, Location, Domain string
	// Version changes whenever Keeps or Driver does.
	Version string
	// Keeps says whether the safe, or lane, is one of those.
	Keeps  func(ID) bool
	Driver backends.Backend
}

var errNotKept = errors.New("its stand-in keeps only other safes")

// SetStandIns replaces them all. New ones are offline until they are probed.
func (p *Pool) SetStandIns(standIns []StandIn) {
	same := func(b *attached, s StandIn) bool {
		return b.standIn != nil && b.standIn.For == s.For && b.standIn.Version == s.Version
	}
	p.update(func() {
		p.attached = slices.DeleteFunc(p.attached, func(b *attached) bool {
			return b.standIn != nil && !slices.ContainsFunc(standIns, func(s StandIn) bool { return same(b, s) })
		})
		for _, s := range standIns {
			if !slices.ContainsFunc(p.attached, func(b *attached) bool { return same(b, s) }) {
				p.attached = append(p.attached, &attached{
					BackendSpec: BackendSpec{Name: s.Name, Kind: s.Kind, Location: "the stand-in for " + s.For.String(), Driver: s.Driver},
					standIn:     &s, id: s.For, known: true, pool: p, problem: errNotProbed, free: -1, traffic: new(traffic),
				})
			}
		}
	})
}

// ProbeStandIns is Probe for those that are offline.
func (p *Pool) ProbeStandIns(ctx context.Context) {
	p.probe(ctx, probeWait, func(b *attached) bool { return b.standIn != nil && b.problem != nil })
}

// Answering returns what answers now for each online backend that has a stand-in:
// the stand-in's Version, or "" for the backend itself.
func (p *Pool) Answering() map[ID]string {
	p.mu.Lock()
	defer p.mu.Unlock()
	answering := map[ID]string{}
	for _, b := range p.attached {
		if m := p.view().backend(b.id); b.standIn != nil && m.online() {
			answering[b.id] = cmp.Or(m.standIn, &StandIn{}).Version
		}
	}
	return answering
}

// Gone returns the backends in service for which nothing answers, and which have
// had their grace. If urgent, they get none.
func (p *Pool) Gone(urgent bool) (gone []BackendRecord) {
	v := p.view()
	for _, m := range v.backends {
		if !m.online() && !m.leaving && (urgent || !v.awaited(m)) && !errors.Is(m.problem, errNotProbed) {
			gone = append(gone, m.BackendRecord)
		}
	}
	return gone
}

// Recheck finds which of a safe's shards a backend has, and reads again those
// that were found damaged, as it may have been another place that had them so.
func (s *Store) Recheck(ctx context.Context, backend, safe ID) error {
	m := s.view().backend(backend)
	if !m.online() {
		return &offlineError{m.Name, m.problem}
	}
	if swept, err := s.sweepBackend(ctx, m, safe, SweepOptions{}); err != nil || swept.Faulty == 0 {
		return err
	}
	for shard, err := range s.shardsOn(ctx, backend, safe, ID{}, shardPage) {
		if err != nil {
			return err
		}
		if shard.Fault == faultDamaged && s.scrubShard(ctx, m, shard) == nil {
			s.acquit(ctx, shard)
		}
	}
	return nil
}

// Salvage copies those of a backend's faulty shards that one of its stand-ins
// has to another, and rechecks them there.
func (s *Store) Salvage(ctx context.Context, backend, safe ID, from, to backends.Backend) error {
	for shard, err := range s.shardsOn(ctx, backend, safe, ID{}, shardPage) {
		if err != nil {
			return err
		}
		if shard.Fault == faultNone {
			continue
		}
		if data, unread := blobs.Read(ctx, from, shard.Blob(), shard.BlobSize()); unread == nil {
			if err := to.Put(ctx, shard.Blob(), backends.Blob{data}); err != nil {
				return err
			}
		}
	}
	return s.Recheck(ctx, backend, safe)
}

// forLog returns the view in which a stand-in that keeps a log is a backend like
// any other, and one that does not is long gone.
func (v *view) forLog(log ID) *view {
	seen := &view{byID: map[ID]*backendView{}, Tuning: v.Tuning, now: v.now}
	for _, m := range v.backends {
		m := *m
		if m.standIn != nil {
			if m.Domain = m.standIn.Domain; !m.standIn.Keeps(log) {
				m.problem = errNotKept
			}
			m.standIn = nil
		}
		seen.add(&m)
	}
	return seen
}
