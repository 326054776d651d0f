package admin

import (
	"context"
	"net/http"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/durability"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

func (a *server) audit(r *http.Request) (api.AuditReport, error) {
	p := paramsOf(r)
	full := p.flag("full")
	if p.err != nil {
		return api.AuditReport{}, p.err
	}
	results, err := a.Store.Audit(r.Context(), full)
	return api.AuditReport{Backends: results}, err
}

func (a *server) repair(r *http.Request) (safe.RepairReport, error) {
	return a.Store.Repair(r.Context())
}

func (a *server) collect(r *http.Request) (safe.CollectReport, error) {
	p := paramsOf(r)
	options := safe.CollectOptions{
		Grace: p.duration("grace", a.Live().CollectGrace), DryRun: p.flag("dry_run"), DiscardForks: p.flag("discard_forks"),
	}
	if p.err != nil {
		return safe.CollectReport{}, p.err
	}
	var lifecycle error
	if a.BeforeCollect != nil && !options.DryRun {
		lifecycle = a.BeforeCollect(r.Context())
	}
	report, err := a.Store.Collect(r.Context(), options)
	if lifecycle != nil {
		report.Problems = append(report.Problems, "lifecycle rules were not all applied: "+lifecycle.Error())
	}
	return report, err
}

func (a *server) plan(r *http.Request) (api.Explanation, error) {
	p := paramsOf(r)
	size := p.size("size")
	if p.err != nil {
		return api.Explanation{}, p.err
	}
	in, err := a.Store.Safe(p.Get("safe"))
	if err == nil && in.Joined() {
		return api.Explanation{}, api.Refuse(http.StatusConflict, "your policies do not apply in the joined safe %q; `p2cstore stat` shows how a file lies there", in.Name())
	}
	if err == nil && !p.Has("size") {
		if object, err := in.Stat(r.Context(), p.Get("name"), ""); err == nil {
			size = object.Size
		}
	}
	return withLoss(a.Store.Explain(p.Get("safe"), p.Get("name"), size)), nil
}

func withLoss(plan replica.Plan) api.Explanation {
	var layouts []durability.Layout
	for _, layout := range plan.Layouts {
		layouts = append(layouts, durability.Layout{Needed: layout.Needed, ShardsByDomain: layout.Domains})
	}
	if len(layouts) == 0 {
		return api.Explanation{Plan: plan}
	}
	return api.Explanation{Plan: plan, Loss: new(durability.Simulate(layouts, durability.Usual()))}
}

func (a *server) onBackend(act func(*safe.Store, context.Context, string) error) func(*http.Request) (done, error) {
	return func(r *http.Request) (done, error) {
		name := paramsOf(r).Get("name")
		if err := act(a.Store, r.Context(), name); err != nil {
			return done{}, err
		}
		_, err := a.Node.Status(r.Context())
		return done{}, err
	}
}
