package content

import (
	"encoding/json"
	"errors"
	"math"
	"net/http"
	"net/url"
	"runtime"
	"strconv"
	"strings"

	"github.com/p2cstore/p2cstore/gateway/internal/keys"
	"github.com/p2cstore/p2cstore/internal/address"
)

const (
	rpcRoot = "/api/v0/"
	// kuboVersion is the release whose RPC is followed. Clients compare it with what they need.
	kuboVersion = "0.43.0"
	maxArgs     = 1000
)

type rpcError struct {
	Message string
	Code    int
	Type    string
}

// A call is one request to Kubo's RPC. It keeps the first mistake in its options.
type call struct {
	*handler
	caller  caller
	w       pacedWriter
	r       *http.Request
	options url.Values
	err     error
}

func (h *handler) rpc(w pacedWriter, r *http.Request) error {
	who, ok := h.authenticate(r)
	if !ok {
		// A browser that was asked would keep the answer, and send it with other sites' forms.
		if r.Header.Get("Origin") == "" && r.Header.Get("Sec-Fetch-Site") == "" {
			w.Header().Set("WWW-Authenticate", `Basic realm="p2cstore"`)
		}
		return refuse(http.StatusUnauthorized, "give an access key and its secret as HTTP Basic")
	}
	c := &call{handler: h, caller: who, w: w, r: r, options: r.URL.Query()}
	command, known := map[string]struct {
		run    func() error
		writes bool
	}{
		"add": {c.add, true}, "pin/add": {c.pinAdd, true}, "pin/rm": {c.pinRemove, true},
		"cat": {c.cat, false}, "pin/ls": {c.pinList, false}, "version": {c.version, false},
	}[strings.Trim(strings.TrimPrefix(r.URL.Path, rpcRoot), "/")]
	switch {
	case !known:
		return refuse(http.StatusNotFound, "this gateway has only add, cat, pin/add, pin/ls, pin/rm and version")
	case r.Method != http.MethodPost:
		w.Header().Set("Allow", http.MethodPost)
		return refuse(http.StatusMethodNotAllowed, "the RPC takes only POST")
	case command.writes && who.ReadOnly:
		return refuse(http.StatusForbidden, "this key is read-only")
	}
	return command.run()
}

func (h *handler) authenticate(r *http.Request) (caller, bool) {
	accessKey, secret, _ := r.BasicAuth()
	key, known := h.Keys.Lookup(accessKey)
	return caller{key}, keys.SameSecret(secret, key.SecretKey) && known
}

func (c *call) reject(format string, args ...any) {
	if c.err == nil {
		c.err = refuse(http.StatusBadRequest, format, args...)
	}
}

// option returns the first of an option's spellings that was given.
func (c *call) option(names ...string) (value string, given bool) {
	for _, name := range names {
		if c.options.Has(name) {
			return c.options.Get(name), true
		}
	}
	return "", false
}

func (c *call) flag(absent bool, names ...string) bool {
	text, given := c.option(names...)
	if text == "" {
		return given || absent
	}
	value, err := strconv.ParseBool(strings.ToLower(text))
	if err != nil {
		c.reject("%s is %.40q, but must be true or false", names[0], text)
	}
	return value
}

func (c *call) number(absent, least, most int64, names ...string) int64 {
	text, given := c.option(names...)
	if !given {
		return absent
	}
	value, err := strconv.ParseInt(text, 10, 64)
	if err != nil || value < least || value > most {
		c.reject("%s is %.40q, but must be from %d to %d", names[0], text, least, most)
	}
	return value
}

// paths reads the arguments, of which there must be from least to most.
func (c *call) paths(least, most int) []address.Path {
	texts := c.options["arg"]
	if len(texts) < least || len(texts) > most {
		c.reject("there are %d values of arg, but this takes from %d to %d", len(texts), least, most)
		return nil
	}
	paths := make([]address.Path, len(texts))
	for i, text := range texts {
		var ok bool
		if paths[i], ok = address.ParsePath(text); !ok {
			c.reject("invalid path %.100q: give a CID or /ipfs/CID", text)
		}
	}
	return paths
}

func sendJSON[T any](w http.ResponseWriter, status int, values ...T) {
	w.Header().Set(contentType, "application/json")
	w.WriteHeader(status)
	encoder := json.NewEncoder(w)
	for _, value := range values {
		if encoder.Encode(value) != nil {
			return // The client is gone.
		}
	}
}

func (c *call) version() error {
	sendJSON(c.w, http.StatusOK, struct{ Version, Commit, Repo, System, Golang string }{
		Version: kuboVersion, Commit: "p2cstore", System: runtime.GOARCH + "/" + runtime.GOOS, Golang: runtime.Version(),
	})
	return nil
}

// cat reads what anyone could read at /ipfs/, whatever the key.
func (c *call) cat() error {
	paths := c.paths(1, 1)
	offset, length := c.number(0, 0, math.MaxInt64, "offset", "o"), c.number(math.MaxInt64, 0, math.MaxInt64, "length", "l")
	if c.err != nil {
		return c.err
	}
	ctx := c.r.Context()
	node, err := c.Library.reach(ctx, paths[0])
	if err != nil {
		return err
	}
	if node.IsFolder() {
		return refuse(http.StatusInternalServerError, "this dag node is a directory")
	}
	return firstSound(c.Library.published(ctx, node.File), func(found source) error {
		from := min(offset, found.Object.Size)
		size := min(length, found.Object.Size-from)
		reader, err := found.prime(ctx, from, size)
		if err != nil {
			return err
		}
		c.w.Header().Set(contentType, "text/plain")
		c.w.Header().Set("X-Stream-Output", "1")
		c.w.Header().Set("X-Content-Length", strconv.FormatInt(size, 10))
		c.w.Header().Set("Content-Length", strconv.FormatInt(size, 10))
		c.stream(c.w, c.r, reader)
		return nil
	})
}

// orElse replaces ErrNotFound with the failure that Kubo's clients expect.
func orElse(err error, format string, args ...any) error {
	if errors.Is(err, ErrNotFound) {
		return refuse(http.StatusInternalServerError, format, args...)
	}
	return err
}

// checkKeyHolds fails if the caller's key was revoked while the body came.
func (c *call) checkKeyHolds() error {
	if err := c.Library.store.Refresh(c.r.Context()); err != nil {
		return err
	}
	if _, holds := c.authenticate(c.r); !holds {
		return refuse(http.StatusUnauthorized, "the key has been revoked")
	}
	return nil
}
