package node

import (
	"context"
	"fmt"
	"io"
	"net/url"
	"os"
	"reflect"
	"slices"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/backends/gcs"
	"github.com/p2cstore/p2cstore/backends/local"
	"github.com/p2cstore/p2cstore/backends/s3"
	"github.com/p2cstore/p2cstore/backends/sftp"
	"github.com/p2cstore/p2cstore/backends/webdav"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	fallbackName = "home"
	// endpointMark joins a bucket's URL and its endpoint in a location.
	endpointMark = " at "
)

func driver(b config.Backend) (backends.Backend, error) {
	switch b.Kind {
	case config.Local:
		return local.New(b.Path), nil
	case config.S3:
		return s3.New(s3.Options{URL: b.URL, Endpoint: b.Endpoint, Region: b.Region, AccessKey: string(b.AccessKey), SecretKey: string(b.SecretKey)})
	case config.GCS:
		return gcs.New(gcs.Options{URL: b.URL, Endpoint: b.Endpoint, CredentialsFile: b.CredentialsFile})
	case config.WebDAV:
		return webdav.New(webdav.Options{URL: b.URL, Username: b.Username, Password: string(b.Password)})
	case config.SFTP:
		// The user may have come from a key of its own.
		at := url.URL{Scheme: "sftp", User: url.User(b.Username), Host: b.Host, Path: b.Path}
		return sftp.New(sftp.Options{URL: at.String(), IdentityFile: b.IdentityFile, Password: string(b.Password), KnownHosts: b.KnownHosts})
	}
	return nil, fmt.Errorf("unknown kind %q", b.Kind)
}

// harden wraps a driver, and has Close close it. The caller holds n.mu, or is Open.
func (n *Node) harden(bare backends.Backend, limits backends.Limits) backends.Backend {
	hardened := backends.Harden(bare, limits)
	n.drivers = append(n.drivers, hardened.(io.Closer))
	return hardened
}

// spec is called like harden.
func (n *Node) spec(b config.Backend) (replica.BackendSpec, error) {
	bare, err := driver(b)
	if err != nil {
		return replica.BackendSpec{}, badSetting("backend %s: %w", b.Name, err)
	}
	return replica.BackendSpec{
		Name: b.Name, Kind: string(b.Kind), Location: location(b), Domain: b.Domain, Tags: b.Tags,
		Price: replica.Price(b.Price), AuditBudget: b.AuditBudget,
		Driver: n.harden(bare, limitsOf(b)),
	}, nil
}

func limitsOf(b config.Backend) backends.Limits {
	return backends.Limits{StallTimeout: b.StallTimeout, Concurrency: b.Concurrency, BytesPerSecond: b.Bandwidth}
}

func location(b config.Backend) string {
	if b.Endpoint != "" && b.Kind != config.WebDAV {
		return b.URL + endpointMark + b.Endpoint
	}
	return b.URL
}

// specs opens a driver for each backend that is not a peer.
func (n *Node) specs() ([]replica.BackendSpec, error) {
	s := &n.settings
	all := s.AllBackends()
	folder := config.Backend{Name: s.freeName(fallbackName), Kind: config.Local, URL: s.Home.FallbackDir(), Path: s.Home.FallbackDir()}
	// An owner who is coming back has backends elsewhere, even if none is named.
	returning := s.State.Origin == home.Recovered || s.State.Origin == home.Adopted && (len(s.Bootstrap) > 0 || s.State.HasLog)
	fallback := (s.Home.HasFallback() || len(all) == 0 && !returning && !s.Index.Shared()) && !slices.ContainsFunc(all, folder.SameLocation)
	if fallback {
		if err := os.MkdirAll(folder.Path, 0o700); err != nil {
			return nil, err
		}
		all = append(all, folder)
	}
	specs := make([]replica.BackendSpec, len(all))
	for i, backend := range all {
		var err error
		if specs[i], err = n.spec(backend); err != nil {
			return nil, err
		}
		specs[i].Fallback = fallback && i == len(all)-1
	}
	return specs, nil
}

// survey probes the backends, and brings what the home remembers up to date.
func (n *Node) survey(ctx context.Context) (safe.Status, error) {
	status, err := n.store.Status(ctx)
	if err != nil {
		return status, err
	}
	return status, n.remember(status)
}

// remember saves the state, without the arguments that status shows to be
// drained or to have moved. They stay attached, so a reset brings one back.
func (n *Node) remember(status safe.Status) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	state := n.settings.State
	state.HasLog = state.HasLog || status.Found
	state.Backends = nil
	for i := range n.settings.arguments {
		a, forget := &n.settings.arguments[i], false
		for _, backend := range status.Backends {
			if backend.Location == location(a.Backend) && backend.Configured && backend.ID != "" {
				a.id = backend.ID
			}
		}
		for _, backend := range status.Backends {
			here := backend.Location == location(a.Backend)
			moved := !here && backend.Online && a.id != "" && backend.ID == a.id && !isOnline(status, location(a.Backend))
			forget = forget || moved || here && backend.Configured && backend.Drained
		}
		if !forget {
			state.Backends = append(state.Backends, home.Argument{Name: a.Name, URL: a.Argument(), ID: a.id})
		}
	}
	n.settings.State = state
	if saved, err := n.settings.Home.State(); err == nil && reflect.DeepEqual(saved, state) {
		return nil // A full disk must not stop a command that only reads.
	}
	return n.settings.Home.SaveState(state)
}

func isOnline(status safe.Status, location string) bool {
	return slices.ContainsFunc(status.Backends, func(b replica.BackendStatus) bool { return b.Location == location && b.Online })
}
