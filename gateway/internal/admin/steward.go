package admin

import (
	"encoding/json"
	"errors"
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/p2cstore/p2cstore/internal/api"
)

// A configPatch is a JSON object in the shape of the config file, whose keys may also be dotted.
type configPatch []api.Setting

func (p *configPatch) UnmarshalJSON(text []byte) error { return p.read("", text) }

func (p *configPatch) read(table string, text []byte) error {
	var values map[string]json.RawMessage
	if err := json.Unmarshal(text, &values); err != nil {
		return errors.New(`write one such as {"care": {"collect_grace": "48h"}}`)
	}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		var err error
		switch value := values[key]; {
		case value[0] == '{' && table == "":
			err = p.read(key+".", value)
		case value[0] == '"':
			*p = append(*p, api.Setting{Key: table + key})
			err = json.Unmarshal(value, &(*p)[len(*p)-1].Value)
		case strings.ContainsRune("-0123456789", rune(value[0])):
			*p = append(*p, api.Setting{Key: table + key, Value: string(value)})
		default:
			err = errors.New("each value must be text or a number")
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (a *server) config(*http.Request) (api.Config, error) { return a.Steward.Config(), nil }

func (a *server) changeConfig(r *http.Request, patch configPatch) (api.Config, error) {
	if len(patch) == 0 {
		return api.Config{}, api.Refuse(http.StatusBadRequest, "there is nothing to change; GET %s/config lists the keys", api.Root)
	}
	config, err := a.Steward.ChangeConfig(r.Context(), patch)
	if err == nil {
		var changed []string
		for _, setting := range patch {
			changed = append(changed, setting.Key)
		}
		a.watch.publish(Event{Kind: eventConfig, Text: "Changed " + api.QuoteFew(changed) + "."})
	}
	return config, err
}

func (a *server) testBackend(r *http.Request, backend api.NewBackend) (done, error) {
	return done{}, a.Steward.TestBackend(r.Context(), backend)
}

type addedBackend struct {
	Name string `json:"name"`
}

func (a *server) addBackend(r *http.Request, backend api.NewBackend) (addedBackend, error) {
	name, err := a.Steward.AddBackend(r.Context(), backend)
	return addedBackend{name}, err
}

func (a *server) recoveryKey(*http.Request) (api.RecoveryKey, error) {
	return a.Steward.RecoveryKey(), nil
}

func (a *server) markKeySaved(*http.Request) (api.RecoveryKey, error) {
	err := a.Steward.MarkKeySaved()
	return a.Steward.RecoveryKey(), err
}

func (a *server) diagnose(r *http.Request) ([]api.Finding, error) {
	return a.Steward.Diagnose(r.Context()), nil
}
