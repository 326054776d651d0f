package admin

import (
	"net/http"

	"github.com/p2cstore/p2cstore/internal/api"
)

func (a *server) invite(r *http.Request) (string, error) {
	p := paramsOf(r)
	invitation := api.Invitation{Barter: p.flag("barter"), ValidFor: p.duration("valid_for", 0)}
	if p.err != nil {
		return "", p.err
	}
	return a.Node.Invite(r.Context(), invitation)
}

func (a *server) removePeer(r *http.Request) ([]api.Peer, error) {
	p := paramsOf(r)
	removal := api.Removal{Peer: p.Get("peer"), NodeOnly: p.flag("node_only"), Force: p.flag("force")}
	if p.err != nil {
		return nil, p.err
	}
	return a.Node.RemovePeer(r.Context(), removal)
}
