package safe

import (
	"cmp"
	"context"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/internal/blobs"
	"github.com/p2cstore/p2cstore/replica"
)

const salvagePage = 1000

// salvage is for when segments are lost: a stand-in that was replaced while it was only
// offline may be back, with shards that were never rebuilt. Its folder is derived, and so is found again.
func (a *agent) salvage(ctx context.Context) error {
	s := a.store
	if survey, err := s.replica.Survey(ctx); err != nil || survey.Lost == 0 {
		return err
	}
	peers, err := s.host.replica.Backends(ctx)
	f := s.forwardingOf(a.charter.Safe)
	for _, in := range f.StandIns {
		for _, peer := range peers {
			if in.Sponsor != s.me || peer.Kind != replica.KindPeer || !peer.Online || peer.StandIn != "" || peer.Location == in.Location {
				continue
			}
			former := in
			former.Location, former.Way = peer.Location, s.options.Network.WayTo(peer.Location)
			from := s.accountOf(f, former).safe()
			if _, absent := from.Stat(ctx, standInMarker); absent != nil {
				continue
			}
			for _, lane := range a.allLanes() {
				err = cmp.Or(err, a.copyFaulty(ctx, in.For, lane.laneID, from, s.accountOf(f, in).safe()))
			}
		}
	}
	return err
}

// copyFaulty copies those of a backend's faulty shards that can be read elsewhere. They are checked like any other.
func (a *agent) copyFaulty(ctx context.Context, backend, lane replica.ID, from, to backends.Backend) error {
	for after := (replica.ID{}); ; {
		page, err := a.store.db.Shards(ctx, backend, lane, after, salvagePage)
		if err != nil {
			return err
		} else if len(page) == 0 {
			return a.store.replica.Recheck(ctx, backend, lane)
		}
		for _, shard := range page {
			if after = shard.Name; shard.Fault == 0 {
				continue
			}
			if data, unread := blobs.Read(ctx, from, shard.Blob(), shard.BlobSize()); unread == nil {
				if err := to.Put(ctx, shard.Blob(), backends.Blob{data}); err != nil {
					return err
				}
			}
		}
	}
}
