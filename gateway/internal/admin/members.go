package admin

import (
	"context"
	"errors"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

func listMembers(_ context.Context, in *safe.Safe, _ *params) ([]safe.Member, error) {
	return in.Members(), nil
}

func listHistory(_ context.Context, in *safe.Safe, _ *params) ([]safe.MemberChange, error) {
	return in.History(), nil
}

func (a *server) grant(ctx context.Context, in *safe.Safe, p *params) (safe.Member, error) {
	id, err := safe.ParseMemberID(p.Get("member"))
	if err != nil {
		return safe.Member{}, err
	}
	role, err := safe.ParseRole(p.Get("role"))
	if err != nil {
		return safe.Member{}, err
	}
	return safe.Member{ID: id, Role: role}, in.Grant(ctx, id, role)
}

func revokeMember(ctx context.Context, in *safe.Safe, p *params) (safe.Member, error) {
	id, err := safe.ParseMemberID(p.Get("member"))
	if err != nil {
		return safe.Member{}, err
	}
	return safe.Member{ID: id}, in.Revoke(ctx, id)
}

func (a *server) access(ctx context.Context, in *safe.Safe, p *params) (result api.Access, _ error) {
	bare := p.flag("no_credentials")
	id, err := safe.ParseMemberID(p.Get("member"))
	if err = errors.Join(err, p.err); err != nil {
		return result, err
	}
	result.Access, err = in.Access(ctx, id, safe.AccessOptions{Credentials: func(m safe.Mirror) (credentials []byte, _ error) {
		shown := api.AccessMirror{Name: m.Name, Kind: m.Kind, Location: m.Location}
		if (!bare || m.Kind == replica.KindPeer) && a.Sharing.PassOn != nil { // A peer has only addresses.
			credentials, shown.Credentials = a.Sharing.PassOn(in, m)
		}
		result.Mirrors = append(result.Mirrors, shown)
		return credentials, nil
	}})
	slices.SortFunc(result.Mirrors, func(a, b api.AccessMirror) int { return strings.Compare(a.Name, b.Name) })
	return result, err
}

func (a *server) join(r *http.Request) (api.SafeDetails, error) {
	text, err := io.ReadAll(io.LimitReader(r.Body, api.MaxAccessText)) // Join refuses far less.
	if err != nil {
		return api.SafeDetails{}, err
	}
	in, err := a.Store.Join(r.Context(), string(text), safe.JoinOptions{Name: paramsOf(r).Get("name")})
	switch {
	case in == nil && errors.Is(err, replica.ErrUnavailable):
		return api.SafeDetails{}, api.Refuse(http.StatusServiceUnavailable, "%v\nNothing was joined. If a mirror has another path or other credentials here, "+
			"give them in a [[mirror]] table of config.toml, and restart a gateway that is running.", err)
	case err != nil:
		return api.SafeDetails{}, err
	}
	return describeSafe(in), nil
}

func (a *server) leave(r *http.Request) (done, error) {
	return done{}, a.Store.Leave(r.Context(), paramsOf(r).Get("name"))
}
