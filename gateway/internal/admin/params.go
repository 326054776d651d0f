package admin

import (
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/p2cstore/p2cstore/internal/api"
)

// params reads a request's query, and keeps the first mistake in it. Names
// travel there, so that they reach the store byte for byte.
type params struct {
	url.Values
	err error
}

func paramsOf(r *http.Request) *params { return &params{Values: r.URL.Query()} }

func (p *params) reject(name, want string) {
	if p.err == nil {
		p.err = api.Refuse(http.StatusBadRequest, "%s is %q, but must be %s", name, p.Get(name), want)
	}
}

func (p *params) flag(name string) bool {
	value, err := strconv.ParseBool(p.Get(name))
	if err != nil && p.Has(name) {
		p.reject(name, "true or false")
	}
	return value
}

func (p *params) size(name string) int64 {
	value, err := strconv.ParseInt(p.Get(name), 10, 64)
	if (err != nil || value < 0) && p.Has(name) {
		p.reject(name, "a number of bytes")
	}
	return value
}

func (p *params) duration(name string, absent time.Duration) time.Duration {
	if !p.Has(name) {
		return absent
	}
	value, err := time.ParseDuration(p.Get(name))
	if err != nil || value < 0 {
		p.reject(name, "a duration such as 90s or 24h")
	}
	return value
}

func (p *params) ref() api.Ref {
	return api.Ref{Text: p.Get("ref"), Safe: p.Get("safe"), Version: p.Get("version")}
}
