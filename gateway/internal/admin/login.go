package admin

import (
	"context"
	"errors"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/p2cstore/p2cstore/gateway/internal/admin/login"
	"github.com/p2cstore/p2cstore/gateway/internal/buckets"
	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/internal/api"
)

// There is no cookie: every port of a host would get it, and published pages lie on
// one of those. So a page of another origin has nothing to forge a request with.

const (
	passParameter = "pass"
	passLife      = time.Minute
	linkPurpose   = "login"
	linkLife      = 5 * time.Minute

	strangerPatience = 10 * time.Second
)

var errNoLogin = api.Refuse(http.StatusUnauthorized, "log in first: send a session's bearer token, or the root key as HTTP Basic")

// sessionKey is the context key of the token of a request's session.
type sessionKey struct{}

func sessionOf(r *http.Request) string {
	session, _ := r.Context().Value(sessionKey{}).(string)
	return session
}

func bearerOf(r *http.Request) string {
	if scheme, token, _ := strings.Cut(r.Header.Get("Authorization"), " "); strings.EqualFold(scheme, "Bearer") {
		return token
	}
	return ""
}

func remoteOf(r *http.Request) netip.Addr {
	from, _ := netip.ParseAddrPort(r.RemoteAddr)
	return from.Addr()
}

// ownOriginOnly refuses a name that another site may have pointed at this
// address, and any change that a browser asks for on behalf of another origin.
func (a *server) ownOriginOnly(next http.Handler) http.Handler {
	origins := http.NewCrossOriginProtection()
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.ContentLength != 0 { // A stranger must not hold a connection with a body that never comes.
			_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(strangerPatience))
		}
		switch host := buckets.HostName(r.Host); {
		case !a.isOwnHost(host) && !keys.SameSecret(bearerOf(r), a.Token):
			fail(w, api.Refuse(http.StatusMisdirectedRequest, "this gateway is not known as %.100q; use its IP address, or add the name to admin_hosts in config.toml", host))
		case origins.Check(r) != nil:
			fail(w, api.Refuse(http.StatusForbidden, "a page of another origin may not use this API"))
		default:
			next.ServeHTTP(w, r)
		}
	})
}

func (a *server) isOwnHost(host string) bool {
	if _, err := netip.ParseAddr(host); err == nil || host == "localhost" {
		return true
	}
	_, parent, _ := strings.Cut(host, ".")
	return host != "" && slices.ContainsFunc(a.Live().Hosts, func(own string) bool { return strings.EqualFold(own, host) || strings.EqualFold(own, "*."+parent) })
}

// checkKey admits the root key or, if anyKey is set, every access key.
func (a *server) checkKey(r *http.Request, accessKey, secretKey string, anyKey bool) error {
	var key keys.Key
	if a.Keys != nil {
		key, _ = a.Keys.Lookup(accessKey)
	}
	err := a.guard.Attempt(remoteOf(r), keys.SameSecret(secretKey, key.SecretKey) && (anyKey || key.Name == keys.Root))
	switch {
	case errors.Is(err, login.ErrTooMany):
		return api.Refuse(http.StatusTooManyRequests, "%v", err)
	case err != nil:
		a.Logger.WarnContext(r.Context(), "a login failed", "from", remoteOf(r))
		return api.Refuse(http.StatusUnauthorized, "%v; `p2cstore key root` shows the root key", err)
	}
	return nil
}

// authenticate returns the request's session, if it was admitted by one.
func (a *server) authenticate(r *http.Request, anyKey bool) (session string, _ error) {
	if accessKey, secretKey, ok := r.BasicAuth(); ok {
		return "", a.checkKey(r, accessKey, secretKey, anyKey)
	}
	switch token := bearerOf(r); {
	case keys.SameSecret(token, a.Token):
		return "", nil
	case a.guard.Holds(token):
		return token, nil
	}
	return "", errNoLogin
}

func (a *server) redeem(r *http.Request) (session string, _ error) {
	query := r.URL.Query()
	pass := query.Get(passParameter)
	query.Del(passParameter)
	session, ok := a.guard.Redeem(pass, r.URL.Path+"?"+query.Encode())
	if !ok {
		return "", api.Refuse(http.StatusUnauthorized, "this URL worked once, for a minute; ask for it again")
	}
	return session, nil
}

// turnAway never asks for Basic: a browser would remember that, and send it for any page.
func turnAway(w http.ResponseWriter, err error) {
	w.Header().Set("WWW-Authenticate", "Bearer")
	fail(w, err)
}

func (a *server) admitting(route route, next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var session string
		var err error
		switch {
		case route.needs == needNothing:
		case route.takesPass() && r.URL.Query().Has(passParameter):
			session, err = a.redeem(r)
		default:
			session, err = a.authenticate(r, false)
		}
		if err != nil {
			turnAway(w, err)
			return
		}
		if route.needs != needNothing {
			_ = http.NewResponseController(w).SetReadDeadline(time.Time{})
		}
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), sessionKey{}, session)))
	})
}

func (a *server) withToken(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !keys.SameSecret(bearerOf(r), a.Token) {
			turnAway(w, api.Refuse(http.StatusUnauthorized, "the bearer token is missing or wrong"))
			return
		}
		next.ServeHTTP(w, r)
	})
}

// admittingScrapers lets a program on this machine in as it is, and any other with an access key.
func (a *server) admittingScrapers(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		proxied := slices.ContainsFunc([]string{"Forwarded", "X-Forwarded-For", "X-Real-Ip"}, func(name string) bool { return r.Header[name] != nil })
		if proxied || !remoteOf(r).IsLoopback() {
			if _, err := a.authenticate(r, true); err != nil {
				turnAway(w, err)
				return
			}
		}
		next.ServeHTTP(w, r)
	})
}

// credentials are either the root key or a pass.
type credentials struct {
	AccessKey string `json:"access_key,omitempty"`
	SecretKey string `json:"secret_key,omitempty"`
	Pass      string `json:"pass,omitempty"`
}

type session struct {
	Token   string    `json:"token"`
	Expires time.Time `json:"expires"`
}

func (a *server) logIn(r *http.Request, given credentials) (begun session, _ error) {
	if given.Pass == "" {
		if err := a.checkKey(r, strings.TrimSpace(given.AccessKey), strings.TrimSpace(given.SecretKey), false); err != nil {
			return begun, err
		}
	} else if _, ok := a.guard.Redeem(given.Pass, linkPurpose); !ok {
		return begun, api.Refuse(http.StatusUnauthorized, "that link was used already, or is over five minutes old; `p2cstore console` prints another")
	}
	begun.Token, begun.Expires = a.guard.Begin()
	return begun, nil
}

func (a *server) logOut(r *http.Request) (done, error) {
	a.guard.End(sessionOf(r))
	return done{}, nil
}

func (a *server) consoleLink(r *http.Request) (api.SecretURL, error) {
	at, err := url.Parse(a.Addresses.Admin)
	switch {
	case sessionOf(r) != "":
		return api.SecretURL{}, api.Refuse(http.StatusForbidden, "a session cannot begin another")
	case err != nil || at.Host == "":
		return api.SecretURL{}, api.Refuse(http.StatusConflict, "no console is being served; run `p2cstore serve`, with an --admin address that is not off")
	case net.ParseIP(at.Hostname()).IsUnspecified():
		at.Host = net.JoinHostPort("127.0.0.1", at.Port())
	}
	// A fragment reaches no server and no log.
	return api.SecretURL{URL: at.String() + "/#login=" + a.guard.Issue(linkPurpose, "", linkLife)}, nil
}

func (a *server) newPass(r *http.Request) (api.SecretURL, error) {
	target, err := url.Parse(paramsOf(r).Get("target"))
	if err != nil || !(route{method: http.MethodGet, path: target.Path}).takesPass() {
		return api.SecretURL{}, api.Refuse(http.StatusBadRequest, "target must be /events, or /content with its query")
	}
	path, query := api.Root+target.Path+"?", target.Query()
	query.Set(passParameter, a.guard.Issue(path+query.Encode(), sessionOf(r), passLife))
	return api.SecretURL{URL: path + query.Encode()}, nil
}
