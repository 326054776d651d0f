package admin

import (
	"net/http"

	"github.com/p2cstore/p2cstore/internal/api"
)

func (a *server) withLender(respond func(api.Lender, *http.Request) (api.Lending, error)) answer {
	return reply(func(r *http.Request) (api.Lending, error) {
		lender, ok := a.Node.(api.Lender)
		if !ok {
			return api.Lending{}, api.Refuse(http.StatusNotImplemented, "this node cannot lend space")
		}
		return respond(lender, r)
	})
}

func changeLending(lender api.Lender, r *http.Request) (api.Lending, error) {
	var change api.LendingChange
	p := paramsOf(r)
	for name, field := range change.Fields() {
		if p.Has(name) {
			*field = new(p.size(name))
		}
	}
	if p.err != nil {
		return api.Lending{}, p.err
	}
	return lender.ChangeLending(change)
}

func evict(lender api.Lender, r *http.Request) (api.Lending, error) {
	return lender.Evict(r.Context(), paramsOf(r).Get("account"))
}
