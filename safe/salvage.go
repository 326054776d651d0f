package safe

import (
	"cmp"
	"context"

	"github.com/p2cstore/p2cstore/replica"
)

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
				err = cmp.Or(err, s.replica.Salvage(ctx, in.For, lane.laneID, from, s.accountOf(f, in).safe()))
			}
		}
	}
	return err
}
