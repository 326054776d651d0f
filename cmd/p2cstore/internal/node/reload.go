package node

import (
	"context"
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"

	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/p2p"
	"github.com/p2cstore/p2cstore/replica"
)

var errQuota = errors.New("lend and lending.allowance must be at most 1024PiB")

// tendSettings reads the settings again whenever it is asked to, until ctx ends.
func (n *Node) tendSettings(ctx context.Context, asked <-chan os.Signal, announce func(string)) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-asked:
		}
		if err := n.reload(ctx); err != nil {
			n.logger.Error("the settings were not reloaded, and the old ones stay in force", "error", err)
			announce("The settings were not reloaded, and the old ones stay in force: " + err.Error())
			continue
		}
		n.logger.Info("the settings were reloaded")
		announce("The settings were reloaded.")
		for _, note := range n.pendingChanges() {
			n.logger.Warn(note)
		}
	}
}

// inForce returns a copy that the caller may change.
func (n *Node) inForce() Settings {
	n.mu.Lock()
	defer n.mu.Unlock()
	s := n.settings
	s.Backends, s.arguments = slices.Clone(s.Backends), slices.Clone(s.arguments)
	return s
}

func (n *Node) reload(ctx context.Context) error {
	n.changing.Lock()
	defer n.changing.Unlock()
	was := n.inForce()
	next, err := was.reread()
	if err != nil {
		return err
	}
	certificate, err := loadCertificate(next.Config)
	if err != nil {
		return err
	}
	if err := n.putInForce(ctx, next, func(t config.Tunable) bool { return t.Show(was.Config) != t.Show(next.Config) }); err != nil {
		return err
	}
	if certificate != nil && n.doors.leaf() != nil {
		n.doors.certificate.Store(certificate)
	}
	for _, warning := range next.Warnings {
		n.logger.Warn(warning)
	}
	n.notePending(next)
	return nil
}

// putInForce changes all that can change while the node runs, or fails and changes
// nothing. Of the lending limits it sets only those that are meant, as `lending set`
// may have changed the others. The caller holds n.changing.
func (n *Node) putInForce(ctx context.Context, next Settings, meant func(config.Tunable) bool) error {
	was := n.inForce()
	var changes backendChanges
	if n.store != nil {
		var err error
		if changes, err = n.compareBackends(was.AllBackends(), next.AllBackends()); err != nil {
			return err
		}
	}
	if max(next.Lend, next.Lending.Allowance) > p2p.MaxQuota {
		return errQuota
	}
	if n.store != nil {
		if err := n.store.Tune(next.tuning()); err != nil {
			return err
		}
		n.gateway.SetMaxRequests(next.MaxRequests)
	}
	n.changeLimits(next.Config, meant)

	n.mu.Lock()
	s := &n.settings
	for _, tunable := range config.Tunables() {
		tunable.Copy(&s.Config, next.Config)
	}
	s.AdminHosts, s.Policies, s.Backends, s.arguments = next.AdminHosts, next.Policies, next.Backends, next.arguments
	s.Code, s.fileCode, s.State.Code, s.hasFile = next.Code, next.fileCode, next.State.Code, next.hasFile
	if s.TLSCert != "" && next.TLSCert != "" {
		s.TLSCert, s.TLSKey = next.TLSCert, next.TLSKey
	}
	n.mu.Unlock()
	if n.store != nil {
		n.changeBackends(ctx, changes)
	}
	return nil
}

func (n *Node) changeLimits(next config.Config, meant func(config.Tunable) bool) {
	if _, lends := n.loans(); !lends {
		return
	}
	// The file's own rules, and putInForce, have checked the values.
	_ = n.currentNetwork().ChangeLimits(func(limits *p2p.Limits) {
		c := config.Config{Lend: limits.Quota, Lending: config.Lending{Upload: limits.Upload, Download: limits.Download, Allowance: limits.Allowance}}
		for _, tunable := range config.Tunables() {
			if meant(tunable) {
				tunable.Copy(&c, next)
			}
		}
		limits.Quota, limits.Upload, limits.Download, limits.Allowance = c.Lend, c.Lending.Upload, c.Lending.Download, c.Lending.Allowance
	})
}

type backendChanges struct {
	added, replaced []replica.BackendSpec
	removed         []string // locations
}

// compareBackends opens the drivers that are new. They last until Close, used or not.
func (n *Node) compareBackends(was, next []config.Backend) (changes backendChanges, _ error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	find := func(in []config.Backend, b config.Backend) int {
		return slices.IndexFunc(in, func(other config.Backend) bool { return location(other) == location(b) })
	}
	for _, b := range next {
		i := find(was, b)
		if i >= 0 && reflect.DeepEqual(was[i], b) {
			continue
		}
		spec, err := n.spec(b)
		switch {
		case err != nil:
			return changes, err
		case i >= 0:
			changes.replaced = append(changes.replaced, spec)
		default:
			changes.added = append(changes.added, spec)
		}
	}
	for _, b := range was {
		if find(next, b) < 0 {
			changes.removed = append(changes.removed, location(b))
		}
	}
	return changes, nil
}

func (n *Node) changeBackends(ctx context.Context, changes backendChanges) {
	for _, gone := range changes.removed {
		n.store.Detach(gone)
	}
	for _, spec := range changes.replaced {
		n.store.ReplaceBackend(spec)
	}
	n.store.Attach(changes.added...)
	if len(changes.added)+len(changes.replaced)+len(changes.removed) == 0 {
		return
	}
	err := n.catchUp(ctx, true)
	if err == nil {
		_, err = n.survey(ctx)
	}
	if err != nil {
		n.logger.Warn("the backends have changed, but are not all in use yet", "error", err)
	}
}

// notePending works out what of the saved settings only a restart puts in force.
func (n *Node) notePending(saved Settings) {
	proxies := func(c config.Config) []config.Backend {
		return append([]config.Backend{}, slices.DeleteFunc(slices.Clone(c.Backends), func(b config.Backend) bool { return !b.Proxy })...)
	}
	_, lends := n.loans()
	n.mu.Lock()
	defer n.mu.Unlock()
	was, next := n.settings.asked, saved.asked
	n.pending = nil
	for key, differs := range map[string]bool{
		"s3": was.S3 != next.S3, "admin": was.Admin != next.Admin, "content": was.Content != next.Content, "p2p": was.P2P != next.P2P,
		"s3_domain": was.S3Domain != next.S3Domain, "memory": was.Memory != next.Memory,
		"index": was.Index != next.Index, "index_lease": was.IndexLease != next.IndexLease,
		"tls_cert": (was.TLSCert == "") != (next.TLSCert == ""), "lend": next.Lend > 0 && !lends,
		"[network]": !reflect.DeepEqual(was.Network, next.Network), "[[mirror]]": !reflect.DeepEqual(was.Mirrors, next.Mirrors),
		"a backend with proxy": !reflect.DeepEqual(proxies(was), proxies(next)),
	} {
		if differs {
			n.pending = append(n.pending, fmt.Sprintf("the change to %s takes effect at the next start", key))
		}
	}
	slices.Sort(n.pending)
}

func (n *Node) pendingChanges() []string {
	n.mu.Lock()
	defer n.mu.Unlock()
	return slices.Clone(n.pending)
}
