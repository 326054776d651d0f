package api

import (
	"context"
	"net/http"
	"net/url"
	"strconv"

	"github.com/p2cstore/p2cstore/safe"
)

// MaxAccessText bounds an access string as it was saved, with its line breaks.
const MaxAccessText = 2 << 20

// Sharing is what only the node knows of the way to a safe's mirrors.
type Sharing struct {
	// PassOn returns what an access string gets for a mirror, and whether that has a secret.
	PassOn func(*safe.Safe, safe.Mirror) (credentials []byte, secret bool)
}

// An Access is the text with which a member joins, and what it leads to.
type Access struct {
	Access  string         `json:"access"`
	Mirrors []AccessMirror `json:"mirrors"`
}

// An AccessMirror is a backend that an access string names.
type AccessMirror struct {
	Name     string `json:"name"`
	Kind     string `json:"kind"`
	Location string `json:"location"`
	// Credentials says that the string holds a key or a password for it.
	Credentials bool `json:"credentials"`
}

// Members lists a safe's members, in the order in which they came.
func (c *Client) Members(ctx context.Context, safeName string) ([]safe.Member, error) {
	return call[[]safe.Member](ctx, c, http.MethodGet, "/safe/members", url.Values{"safe": {safeName}})
}

// History lists the changes of a safe's membership.
func (c *Client) History(ctx context.Context, safeName string) ([]safe.MemberChange, error) {
	return call[[]safe.MemberChange](ctx, c, http.MethodGet, "/safe/history", url.Values{"safe": {safeName}})
}

// Grant makes an owner a member, or changes its role.
func (c *Client) Grant(ctx context.Context, safeName string, id safe.MemberID, role safe.Role) (safe.Member, error) {
	return call[safe.Member](ctx, c, http.MethodPost, "/safe/members", url.Values{"safe": {safeName}, "member": {id.String()}, "role": {string(role)}})
}

// RevokeMember removes a member, and returns once the keys are new.
func (c *Client) RevokeMember(ctx context.Context, safeName string, id safe.MemberID) (safe.Member, error) {
	return call[safe.Member](ctx, c, http.MethodDelete, "/safe/members", url.Values{"safe": {safeName}, "member": {id.String()}})
}

// Access makes the text with which a member joins.
func (c *Client) Access(ctx context.Context, safeName string, id safe.MemberID, noCredentials bool) (Access, error) {
	return call[Access](ctx, c, http.MethodPost, "/safe/access", url.Values{
		"safe": {safeName}, "member": {id.String()}, "no_credentials": {strconv.FormatBool(noCredentials)},
	})
}

// Join opens an access string. An empty name is the one that the string gives.
func (c *Client) Join(ctx context.Context, access, name string) (SafeDetails, error) {
	return exchange[SafeDetails](ctx, c, http.MethodPost, "/joined", url.Values{"name": {name}}, withBody([]byte(access)))
}

// Leave forgets a joined safe.
func (c *Client) Leave(ctx context.Context, name string) error {
	return c.act(ctx, http.MethodDelete, "/joined", name)
}
