package admin

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/safe"
)

func describeSafe(in *safe.Safe) api.SafeDetails {
	m, members := in.Manifest(), in.Members()
	return api.SafeDetails{
		SafeInfo: api.SafeInfo{Name: in.Name(), Created: in.Created()}, Creator: members[0].ID, Joined: in.Joined(), Role: in.Role(), Members: len(members),
		Versioned:   in.Settings().Versioning == safe.VersioningEnabled,
		Description: m.Description, Relaxed: m.Relaxed, WatchEvery: m.WatchEvery.Seconds(), ReplicaEvery: m.ReplicaEvery.Seconds(),
		AppendOnly: m.AppendOnly, MaxAge: m.MaxAge.Seconds(), MaxSize: m.MaxSize, Compress: m.Compress, Previews: in.MakesPreviews(),
		RepairBudget: m.RepairBudget,
	}
}

func (p *params) changeManifest(m *safe.Manifest) {
	if p.Has("description") {
		m.Description = p.Get("description")
	}
	for name, field := range map[string]*bool{"relaxed": &m.Relaxed, "append_only": &m.AppendOnly, "compress": &m.Compress, "no_previews": &m.NoPreviews} {
		if p.Has(name) {
			*field = p.flag(name)
		}
	}
	for name, field := range map[string]*time.Duration{"watch_every": &m.WatchEvery, "replica_every": &m.ReplicaEvery, "max_age": &m.MaxAge} {
		*field = p.duration(name, *field)
	}
	for name, field := range map[string]*int64{"max_size": &m.MaxSize, "repair_budget": &m.RepairBudget} {
		if p.Has(name) {
			*field = p.size(name)
		}
	}
}

// checkManifest tells a mistake in the request from a failure to store it.
func (p *params) checkManifest(was safe.Manifest) error {
	wanted := was
	p.changeManifest(&wanted)
	if err := wanted.Check(was); p.err == nil && err != nil {
		return api.Refuse(http.StatusBadRequest, "%v", err)
	}
	return p.err
}

// inSafe turns a function of the safe that a request names into a handler.
func inSafe[T any](a *server, respond func(context.Context, *safe.Safe, *params) (T, error)) answer {
	return reply(func(r *http.Request) (result T, _ error) {
		p := paramsOf(r)
		in, err := a.safe(p.Get("safe"))
		if err != nil {
			return result, err
		}
		if result, err = respond(r.Context(), in, p); err != nil {
			err = fmt.Errorf("safe %s: %w", in.Name(), err)
		}
		return result, err
	})
}

func (a *server) createSafe(r *http.Request) (api.SafeDetails, error) {
	ctx, p := r.Context(), paramsOf(r)
	if err := p.checkManifest(safe.Manifest{}); err != nil {
		return api.SafeDetails{}, err
	}
	in, err := a.Store.CreateSafe(ctx, p.Get("safe"), safe.Settings{Owner: keys.Root})
	if errors.Is(err, safe.ErrSafeExists) {
		err = fmt.Errorf("%w; `p2cstore safe set` changes it", err)
	}
	if err != nil {
		return api.SafeDetails{}, err
	}
	details, err := setManifest(ctx, in, p)
	if err != nil {
		err = fmt.Errorf("the safe is made, but has no manifest; run `p2cstore safe set %s` with the same flags: %w", in.Name(), err)
	}
	return details, err
}

func setManifest(ctx context.Context, in *safe.Safe, p *params) (api.SafeDetails, error) {
	if err := p.checkManifest(in.Manifest()); err != nil {
		return api.SafeDetails{}, err
	}
	err := in.SetManifest(ctx, p.changeManifest)
	return describeSafe(in), err
}

func keepVersions(ctx context.Context, in *safe.Safe, _ *params) (api.SafeDetails, error) {
	err := in.Configure(ctx, func(settings *safe.Settings) error {
		settings.Versioning = safe.VersioningEnabled
		return nil
	})
	return describeSafe(in), err
}

func showSafe(_ context.Context, in *safe.Safe, _ *params) (api.SafeDetails, error) {
	return describeSafe(in), nil
}

func (a *server) listSafes(*http.Request) (list []api.SafeDetails, _ error) {
	for _, in := range a.Store.Safes() {
		list = append(list, describeSafe(in))
	}
	return list, nil
}

func syncSafe(ctx context.Context, in *safe.Safe, p *params) (safe.SyncReport, error) {
	options := safe.SyncOptions{AcceptLoss: p.flag("accept_loss")}
	if p.err != nil {
		return safe.SyncReport{}, p.err
	}
	report, err := in.Sync(ctx, options)
	if len(report.Problems) > 0 { // They include the error.
		err = ctx.Err()
	}
	// The lists are the safe's own, and sending them must not write to them.
	return safe.SyncReport{Problems: slices.Clone(report.Problems), Ignored: slices.Clone(report.Ignored)}, err
}

func (a *server) safes(*http.Request) ([]api.SafeInfo, error) {
	var list []api.SafeInfo
	for _, in := range a.Store.Safes() {
		list = append(list, api.SafeInfo{Name: in.Name(), Created: in.Created()})
	}
	return list, nil
}
