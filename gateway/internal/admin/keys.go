package admin

import (
	"net/http"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/internal/api"
)

func (a *server) createKey(r *http.Request) (api.Key, error) {
	p := paramsOf(r)
	wanted := keys.Key{
		Name: p.Get("name"), Safe: p.Get("safe"), Prefix: p.Get("prefix"),
		ReadOnly: p.flag("read_only"), Account: p.flag("account"),
	}
	if p.err != nil {
		return api.Key{}, p.err
	}
	made, err := a.Keys.Create(r.Context(), wanted)
	shown := withoutSecret(made)
	shown.SecretKey = made.SecretKey
	return shown, err
}

func (a *server) listKeys(*http.Request) ([]api.Key, error) {
	var list []api.Key
	for _, key := range a.Keys.List() {
		list = append(list, withoutSecret(key))
	}
	return list, nil
}

func (a *server) removeKey(r *http.Request) (done, error) {
	return done{}, a.Keys.Remove(r.Context(), paramsOf(r).Get("name"))
}

func withoutSecret(key keys.Key) api.Key {
	return api.Key{
		Name: key.Name, AccessKey: key.AccessKey, Safe: key.Safe, Prefix: key.Prefix,
		ReadOnly: key.ReadOnly, Account: key.Account, Created: key.Created,
	}
}
