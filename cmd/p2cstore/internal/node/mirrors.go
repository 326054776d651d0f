package node

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os/user"
	"slices"
	"strings"
	"sync"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

// A login is what an access string holds for a mirror, beside its location.
// It can name no file.
type login struct {
	Region    string        `json:"region,omitempty"`
	AccessKey config.Secret `json:"access_key,omitempty"`
	SecretKey config.Secret `json:"secret_key,omitempty"`
	Username  string        `json:"username,omitempty"`
	Password  config.Secret `json:"password,omitempty"`
	HostKeys  [][]byte      `json:"host_keys,omitempty"` // in SSH's wire format
}

func (l login) hasSecret() bool { return l.SecretKey != "" || l.Password != "" }

func loginOf(b config.Backend) login {
	l := login{Region: b.Region, AccessKey: b.AccessKey, SecretKey: b.SecretKey, Username: b.Username, Password: b.Password}
	if b.Kind != config.SFTP {
		return l
	}
	if b.IdentityFile != "" {
		l.Password = "" // It may be the key's passphrase.
	}
	if me, err := user.Current(); err == nil {
		l.Username = cmp.Or(l.Username, me.Username)
	}
	l.HostKeys = trustedHostKeys(b)
	return l
}

func parseLogin(m safe.Mirror) (l login, _ error) {
	if len(m.Credentials) > 0 && json.Unmarshal(m.Credentials, &l) != nil {
		return login{}, errors.New("the access string's credentials for it are malformed")
	}
	return l, nil
}

// passOn returns what an access string gets for a mirror, and whether that has
// a secret. A joined safe's locations are a stranger's choice, so they get only
// what came with them.
func (n *Node) passOn(in *safe.Safe, m safe.Mirror) (credentials []byte, secret bool) {
	if m.Kind == replica.KindPeer {
		if !in.Joined() {
			return agents{n}.WayTo(m.Location), false
		}
		return m.Credentials, false
	}
	if !in.Joined() {
		n.mu.Lock()
		own := n.settings.AllBackends()
		n.mu.Unlock()
		if i := slices.IndexFunc(own, func(b config.Backend) bool { return location(b) == m.Location }); i >= 0 {
			m.Credentials, _ = json.Marshal(loginOf(own[i])) // Text and bytes always encode.
		}
	}
	l, _ := parseLogin(m)
	return m.Credentials, l.hasSecret()
}

// A connector owns the drivers of the joined safes' mirrors.
type connector struct {
	config config.Config
	// hostKeysDir gets the host keys that access strings bring.
	hostKeysDir string
	visit       func(safe.Mirror) (backends.Backend, error)

	mu      sync.Mutex
	drivers map[string]backends.Backend
}

// connect is safe.Options.Connect.
func (c *connector) connect(m safe.Mirror) (backends.Backend, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	key := fmt.Sprintf("%q", m)
	if made := c.drivers[key]; made != nil {
		return made, nil
	}
	if m.Kind == replica.KindPeer { // No table applies: a repair agent may have named it.
		bare, err := c.visit(m)
		if err != nil {
			return nil, err
		}
		c.drivers[key] = backends.Harden(bare, backends.Limits{})
		return c.drivers[key], nil
	}
	b, err := c.wayTo(m)
	if err != nil {
		return nil, fmt.Errorf("%w; give your own way to it in a [[mirror]] table of config.toml", err)
	}
	bare, err := driver(b)
	if err != nil {
		return nil, err
	}
	c.drivers[key] = backends.Harden(bare, limitsOf(b))
	return c.drivers[key], nil
}

// wayTo never returns a stranger's location with this owner's credentials, or
// with none where the driver would then look for some.
func (c *connector) wayTo(m safe.Mirror) (config.Backend, error) {
	kind, url, endpoint := config.Kind(m.Kind), m.Location, ""
	if kind == config.S3 || kind == config.GCS {
		url, endpoint, _ = strings.Cut(url, endpointMark)
	}
	theirs, unusable := config.ParseForeign(kind, url, endpoint)
	if unusable != nil {
		theirs = config.Backend{URL: url}
	}
	theirs.Name = m.Name
	given, malformed := parseLogin(m)
	if own, found := c.config.MirrorFor(theirs); found {
		if own.Kind != kind {
			return own.Backend, nil
		}
		if own.Password != "" || own.Host != theirs.Host { // No stranger says who may hear this owner's password.
			given.HostKeys = nil
		}
		return c.fillIn(own.Backend, given)
	}
	if err := cmp.Or(unusable, malformed); err != nil {
		return theirs, err
	}
	b, err := c.fillIn(theirs, given)
	complete := map[config.Kind]bool{
		config.Local: true, config.WebDAV: true, config.GCS: b.Endpoint != "",
		config.S3: b.AccessKey != "" && b.SecretKey != "", config.SFTP: b.Username != "" && b.Password != "",
	}
	if err == nil && !complete[kind] {
		err = errors.New("the access string has no credentials for it")
	}
	return b, err
}

// fillIn takes from an access string what b does not say.
func (c *connector) fillIn(b config.Backend, given login) (_ config.Backend, err error) {
	b.Region = cmp.Or(b.Region, given.Region)
	if !b.HasCredentials() && given.hasSecret() {
		b.AccessKey, b.SecretKey = given.AccessKey, given.SecretKey
		b.Username, b.Password = cmp.Or(b.Username, given.Username), given.Password
	}
	if b.Kind == config.SFTP && b.KnownHosts == "" && len(given.HostKeys) > 0 {
		b.KnownHosts, err = pinHostKeys(c.hostKeysDir, b.Host, given.HostKeys)
	}
	return b, err
}

func (c *connector) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, driver := range c.drivers {
		_ = driver.(io.Closer).Close() // Whatever was put is durable already.
	}
}
