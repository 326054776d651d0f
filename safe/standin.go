package safe

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/blobs"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe/internal/record"
	"github.com/p2cstore/p2cstore/safe/internal/roster"
	"github.com/p2cstore/p2cstore/safe/internal/seal"
)

const (
	// standInMarker is the blob that shows a stand-in's folder to be there.
	standInMarker = "marker"
	keyAnswering  = "answering"
)

var errNotStoodIn = fmt.Errorf("%w: it is gone, and its stand-in keeps only what a repair agent looks after", backends.ErrRefused)

// accountOf returns the place of a stand-in. Its folder is derived, so that
// neither the creator nor the agent can aim the other at blobs of its own.
func (s *Store) accountOf(f forwarding, in standIn) account {
	folder := replica.ID(seal.Derive(f.Creator[:], slices.Concat(f.Safe[:], in.For[:]), "stand-in"))
	driver := s.connect(Mirror{Name: in.Name, Kind: replica.KindPeer, Location: in.Location, Credentials: in.Way, Account: in.Sponsor, Folder: folder})
	return account{driver, in.Name + " at " + in.Location, folder, folder.String() + "/"}
}

// safe returns the account's blobs under the names that they have on any mirror.
func (a account) safe() backends.Backend { return blobs.Under(a.Backend, a.folder.String()) }

// attachStandIns gives the pool those that the forwardings name.
func (s *Store) attachStandIns() {
	s.attaching.Lock()
	defer s.attaching.Unlock()
	all, records := s.allForwardings(), s.replica.Records()
	if len(all) == 0 {
		return
	}
	var specs []replica.StandIn
	for _, f := range all {
		state, pending := s.rosterFor(f)
		// One that was taken on trust during a recovery may turn out to be anyone's.
		if !pending && (state == nil || !cmp.Or(state.Member(f.Agent), &roster.Member{}).HasRepaired) {
			continue
		}
		for _, in := range f.StandIns {
			if !pending && !slices.ContainsFunc(records, func(r replica.BackendRecord) bool { return r.ID == in.For }) {
				continue
			}
			i := slices.IndexFunc(specs, func(spec replica.StandIn) bool { return spec.For == in.For })
			if i < 0 {
				driver := &stoodIn{markers: s.markers()}
				i, specs = len(specs), append(specs, replica.StandIn{
					For: in.For, Name: in.Name, Kind: replica.KindPeer, Location: in.Location, Domain: in.Domain, Keeps: driver.keeps, Driver: driver,
				})
			}
			driver := specs[i].Driver.(*stoodIn)
			driver.safes = append(driver.safes, keptSafe{roster.Charter{Safe: f.Safe}, s.accountOf(f, in).safe()})
			specs[i].Version += fmt.Sprintf("%x", seal.Derive(record.Encode(in), f.Safe[:], "version")[:8])
		}
	}
	s.replica.SetStandIns(specs)
}

// sweepStandIns looks again at what a backend holds when another place has begun
// to answer for it, so that no shard is taken for sound, or for missing, on old grounds.
func (s *Store) sweepStandIns(ctx context.Context) error {
	answering := s.replica.Answering()
	if len(answering) == 0 {
		return nil
	}
	was, err := loadValue[map[string]string](ctx, s.db, replica.ID{}, keyAnswering)
	if err != nil {
		return err
	}
	now := map[string]string{}
	maps.Copy(now, was)
	for backend, version := range answering {
		for _, lane := range s.allLanes() {
			// One that fails is offline, or is tried again.
			if key := backend.String() + lane.laneID.String(); was[key] != version && lane.log.Status().Seq > 0 && s.replica.Recheck(ctx, backend, lane.laneID) == nil {
				now[key] = version
			}
		}
	}
	if maps.Equal(was, now) {
		return nil
	}
	return saveValue(ctx, s.db, replica.ID{}, keyAnswering, now)
}

// stoodIn is the driver of a backend that is gone. Each safe with an agent has a
// stand-in of its own for it. Of the owner's other safes it has no shard, and
// cannot say what their logs hold.
type stoodIn struct {
	markers replica.ID
	safes   []keptSafe
}

type keptSafe struct {
	charter roster.Charter
	backends.Backend
}

func (d *stoodIn) keeper(id replica.ID) backends.Backend {
	for _, safe := range d.safes {
		if id == d.markers || safe.charter.HasLane(id) {
			return safe.Backend
		}
	}
	return nil
}

func (d *stoodIn) keeps(id replica.ID) bool { return d.keeper(id) != nil }

func (d *stoodIn) route(name string) (backends.Backend, error) {
	folder, _, _ := strings.Cut(name, "/")
	rest := name[len(folder):]
	id, _ := replica.ParseID(folder)
	switch keeper := d.keeper(id); {
	case keeper != nil && (id != d.markers || strings.HasPrefix(rest, blobs.LogFolder)):
		return keeper, nil
	case strings.HasPrefix(rest, blobs.ShardFolder), strings.HasPrefix(rest, blobs.MarkerFolder):
		return nil, backends.ErrNotFound
	}
	return nil, errNotStoodIn
}

func (d *stoodIn) Put(ctx context.Context, name string, blob backends.Blob) error {
	to, err := d.route(name)
	if err != nil {
		return errNotStoodIn
	}
	return to.Put(ctx, name, blob)
}

func (d *stoodIn) Get(ctx context.Context, name string, offset int64, dst []byte) error {
	from, err := d.route(name)
	if err != nil {
		return err
	}
	return from.Get(ctx, name, offset, dst)
}

func (d *stoodIn) Stat(ctx context.Context, name string) (info backends.Info, err error) {
	if strings.HasPrefix(name, d.markers.String()+blobs.MarkerFolder) {
		for _, safe := range d.safes {
			if info, err = safe.Stat(ctx, standInMarker); err == nil {
				break
			}
		}
		return info, err
	}
	from, err := d.route(name)
	if err != nil {
		return info, err
	}
	return from.Stat(ctx, name)
}

func (d *stoodIn) List(ctx context.Context, prefix string, visit func(backends.Info) error) error {
	from, err := d.route(prefix)
	if errors.Is(err, backends.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	if err := from.List(ctx, prefix, visit); err != nil || len(d.safes) == 1 {
		return err
	}
	// Another safe's marker must not vouch for a folder that was emptied.
	if _, err = from.Stat(ctx, standInMarker); errors.Is(err, backends.ErrNotFound) {
		return errNotStoodIn
	}
	return err
}

func (d *stoodIn) Delete(ctx context.Context, name string) error {
	from, err := d.route(name)
	if errors.Is(err, backends.ErrNotFound) {
		return nil
	} else if err != nil {
		return err
	}
	return from.Delete(ctx, name)
}
