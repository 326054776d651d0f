package admin

import (
	"net/http"

	"github.com/p2cstore/p2cstore/internal/api"
)

func (a *server) addAgreements(add func(needs need, line, summary string, handler answer)) {
	trader, ok := a.Node.(api.Trader)
	if !ok {
		// The routes are the same for every node.
		inner := add
		add = func(needs need, line, summary string, handler answer) {
			handler.HandlerFunc = func(w http.ResponseWriter, _ *http.Request) {
				fail(w, api.Refuse(http.StatusNotImplemented, "this node cannot make agreements"))
			}
			inner(needs, line, summary, handler)
		}
	}
	add(needIndex, "GET /agreements", "List the paid agreements", reply(func(r *http.Request) ([]api.Agreement, error) {
		return trader.Agreements(r.Context())
	}))
	add(needIndex, "GET /agreements/offer peer", "Get a peer's offer, or this node's own", reply(func(r *http.Request) (api.Offer, error) {
		return trader.Offer(r.Context(), paramsOf(r).Get("peer"))
	}))
	add(needLogin, "PUT /agreements/offer", "Set this node's offer, or with {} withdraw it", replyTo(func(_ *http.Request, offer api.Offer) (api.Offer, error) {
		return offer, trader.SetOffer(offer)
	}))
	add(needStore, "POST /agreements peer", "Make or renew an agreement with a lender", replyTo(func(r *http.Request, proposal api.Proposal) (api.Agreement, error) {
		return trader.Propose(r.Context(), paramsOf(r).Get("peer"), proposal)
	}))
	add(needStore, "DELETE /agreements agreement", "Make the running epoch the last", reply(func(r *http.Request) (api.Agreement, error) {
		return trader.EndAgreement(r.Context(), paramsOf(r).Get("agreement"))
	}))
	add(needStore, "POST /agreements/settle agreement", "Audit and pay the epochs that have ended", reply(func(r *http.Request) ([]api.Agreement, error) {
		return trader.Settle(r.Context(), paramsOf(r).Get("agreement"))
	}))
	add(needIndex, "GET /agreements/statement agreement", "Export a signed ledger, as text", reply(func(r *http.Request) (string, error) {
		return trader.Statement(r.Context(), paramsOf(r).Get("agreement"))
	}))
	add(needStore, "POST /agreements/purchases", "Pay the read fees of a link", replyTo(func(r *http.Request, order api.Order) (api.Purchase, error) {
		return trader.Buy(r.Context(), order)
	}))
}
