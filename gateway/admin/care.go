package admin

import (
	"context"
	"net/http"

	"github.com/p2cstore/p2cstore/gateway/keys"
	"github.com/p2cstore/p2cstore/internal/durability"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

func (a *api) audit(r *http.Request) (AuditReport, error) {
	p := paramsOf(r)
	full := p.flag("full")
	if p.err != nil {
		return AuditReport{}, p.err
	}
	results, err := a.Store.Audit(r.Context(), full)
	return AuditReport{Backends: results}, err
}

func (a *api) repair(r *http.Request) (safe.RepairReport, error) {
	return a.Store.Repair(r.Context())
}

func (a *api) collect(r *http.Request) (safe.CollectReport, error) {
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

func (a *api) plan(r *http.Request) (Explanation, error) {
	p := paramsOf(r)
	size := p.size("size")
	if p.err != nil {
		return Explanation{}, p.err
	}
	in, err := a.Store.Safe(p.Get("safe"))
	if err == nil && in.Joined() {
		return Explanation{}, refuse(http.StatusConflict, "your policies do not apply in the joined safe %q; `p2cstore stat` shows how a file lies there", in.Name())
	}
	if err == nil && !p.Has("size") {
		if object, err := in.Stat(r.Context(), p.Get("name"), ""); err == nil {
			size = object.Size
		}
	}
	return withLoss(a.Store.Explain(p.Get("safe"), p.Get("name"), size)), nil
}

// An Explanation is how a file would be stored, and how likely it would be lost.
type Explanation struct {
	replica.Plan
	// Loss is nil if nothing could be stored.
	Loss *Loss `json:"loss,omitempty"`
}

// A Loss is a YearlyChance, with its StandardError and the FailuresPerYear and RepairHours that it assumes.
type Loss = durability.Estimate

func withLoss(plan replica.Plan) Explanation {
	var layouts []durability.Layout
	for _, layout := range plan.Layouts {
		layouts = append(layouts, durability.Layout{Needed: layout.Needed, ShardsByDomain: layout.Domains})
	}
	if len(layouts) == 0 {
		return Explanation{Plan: plan}
	}
	return Explanation{plan, new(durability.Simulate(layouts, durability.Usual()))}
}

// done is the reply of a request that has no result.
type done struct{}

func (a *api) onBackend(act func(*safe.Store, context.Context, string) error) func(*http.Request) (done, error) {
	return func(r *http.Request) (done, error) {
		name := paramsOf(r).Get("name")
		if err := act(a.Store, r.Context(), name); err != nil {
			return done{}, err
		}
		_, err := a.Node.Status(r.Context())
		return done{}, err
	}
}

func (a *api) createKey(r *http.Request) (Key, error) {
	p := paramsOf(r)
	wanted := keys.Key{
		Name: p.Get("name"), Safe: p.Get("safe"), Prefix: p.Get("prefix"),
		ReadOnly: p.flag("read_only"), Account: p.flag("account"),
	}
	if p.err != nil {
		return Key{}, p.err
	}
	made, err := a.Keys.Create(r.Context(), wanted)
	shown := withoutSecret(made)
	shown.SecretKey = made.SecretKey
	return shown, err
}

func (a *api) listKeys(*http.Request) ([]Key, error) {
	var list []Key
	for _, key := range a.Keys.List() {
		list = append(list, withoutSecret(key))
	}
	return list, nil
}

func (a *api) removeKey(r *http.Request) (done, error) {
	return done{}, a.Keys.Remove(r.Context(), paramsOf(r).Get("name"))
}

func withoutSecret(key keys.Key) Key {
	return Key{
		Name: key.Name, AccessKey: key.AccessKey, Safe: key.Safe, Prefix: key.Prefix,
		ReadOnly: key.ReadOnly, Account: key.Account, Created: key.Created,
	}
}
