package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/p2cstore/p2cstore/backends"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/doctor"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/internal/durable"
	"github.com/p2cstore/p2cstore/p2p"
	"github.com/p2cstore/p2cstore/replica"
)

// Config implements api.Steward.
func (n *Node) Config() api.Config {
	s := n.inForce()
	shown := api.Config{File: s.File(), Notes: n.pendingChanges()}
	if loans, ok := n.loans(); ok {
		s.Lend, s.Lending = loans.Limits.Quota, config.Lending{Upload: loans.Limits.Upload, Download: loans.Limits.Download, Allowance: loans.Limits.Allowance}
	}
	for _, t := range config.Tunables() {
		shown.Settings = append(shown.Settings, api.Setting{Key: t.Key, Value: t.Show(s.Config), Default: t.Show(config.Default()), Meaning: t.Meaning})
	}
	for _, p := range s.Policies {
		shown.Policies = append(shown.Policies, api.Policy{
			Name: p.Name, Safe: p.Match.Safe, Prefix: p.Match.Prefix, MinSize: p.Match.MinSize, MaxSize: p.Match.MaxSize, Audit: string(p.Audit),
		})
	}
	return shown
}

// A revision is a config file that has been changed, and found fit to start from.
type revision struct {
	draft *config.Draft
	file  config.Config
	// atNextStart has the flags laid over the file.
	atNextStart Settings
}

func (s *Settings) revise(change func(*config.Draft) error) (r revision, err error) {
	if r.draft, err = config.NewDraft(s.File()); err == nil {
		_, err = r.draft.Parse()
	}
	if err = cmp.Or(s.checkFile(), err); err != nil {
		return r, api.Refuse(http.StatusConflict, "%v", fmt.Errorf("mend the config file first: %w", err))
	}
	if err = change(r.draft); err == nil {
		r.file, err = r.draft.Parse()
	}
	if err == nil {
		r.atNextStart, err = s.over(r.file)
	}
	if err == nil && max(r.file.Lend, r.file.Lending.Allowance) > p2p.MaxQuota {
		err = errQuota
	}
	if err != nil { // The line that it names is one of a file that was never written.
		return r, api.Refuse(http.StatusBadRequest, "%v", errors.New(withoutPlaces(err.Error(), s.File())))
	}
	return r, nil
}

func withoutPlaces(message, file string) string {
	return regexp.MustCompile(regexp.QuoteMeta(file)+`:\d+: `).ReplaceAllString(message, "")
}

// saveConfig writes through a link, and keeps the file's mode unless it now has a secret.
func (s *Settings) saveConfig(content []byte, addsSecret bool) error {
	path := s.File()
	if target, err := filepath.EvalSymlinks(path); err == nil {
		path = target
	}
	mode := fs.FileMode(0o600)
	if info, err := os.Stat(path); err == nil && !addsSecret {
		mode = info.Mode().Perm()
	}
	file, err := durable.Create(path, 0o600)
	if err == nil {
		defer file.Discard()
		_ = file.Chmod(mode) // Some file systems have no modes.
		if _, err = file.Write(content); err == nil {
			err = file.Replace()
		}
	}
	if err != nil {
		return api.Refuse(http.StatusConflict, "%v", fmt.Errorf("nothing was changed, because the config file cannot be saved: %w", err))
	}
	s.hasFile = true
	return nil
}

// ChangeConfig implements api.Steward. Edits that were made to the file by hand are kept, and wait for a reload.
func (n *Node) ChangeConfig(ctx context.Context, changes []api.Setting) (api.Config, error) {
	n.changing.Lock()
	defer n.changing.Unlock()
	next := n.inForce()
	changed := map[string]config.Tunable{}
	revised, err := next.revise(func(draft *config.Draft) error {
		for _, change := range changes {
			t, err := config.FindTunable(change.Key)
			if _, twice := changed[t.Key]; twice {
				err = fmt.Errorf("%s is given twice", t.Key)
			}
			if err != nil {
				return err
			}
			changed[t.Key] = t
			if err := draft.Set(t, change.Value); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return api.Config{}, err
	}
	var notes []string
	for _, t := range changed {
		if t.Copy(&next.Config, revised.file); t.Show(revised.file) != t.Show(revised.atNextStart.Config) {
			notes = append(notes, fmt.Sprintf("a flag sets %s back to %s at the next start or reload", t.Key, t.Show(revised.atNextStart.Config)))
		}
	}
	if err := next.saveConfig(revised.draft.Bytes(), revised.file.Webhook != "" && changed["webhook"].Key != ""); err != nil {
		return api.Config{}, err
	}
	if err := n.putInForce(ctx, next, func(t config.Tunable) bool { return changed[t.Key].Key != "" }); err != nil {
		return api.Config{}, err
	}
	n.notePending(revised.atNextStart)
	shown := n.Config()
	shown.Notes = append(shown.Notes, slices.Sorted(slices.Values(notes))...)
	return shown, nil
}

// tryBackend returns the config file with a backend added, once that has passed its test.
func (n *Node) tryBackend(ctx context.Context, given api.NewBackend) (revision, config.Backend, error) {
	s := n.inForce()
	revised, err := s.revise(func(draft *config.Draft) error {
		draft.AddBackend(config.BackendEntry{
			Name: given.Name, URL: given.URL, Domain: given.Domain, Tags: given.Tags, Price: config.Price(given.Price),
			Endpoint: given.Endpoint, Region: given.Region, CredentialsFile: given.CredentialsFile,
			Username: given.Username, IdentityFile: given.IdentityFile, KnownHosts: given.KnownHosts,
			AccessKey: config.Secret(given.AccessKey), SecretKey: config.Secret(given.SecretKey), Password: config.Secret(given.Password),
		})
		return nil
	})
	if err != nil {
		return revised, config.Backend{}, err
	}
	added := revised.file.Backends[len(revised.file.Backends)-1]
	status, err := n.store.KnownStatus(ctx)
	if err != nil {
		return revised, added, err
	}
	if slices.ContainsFunc(s.AllBackends(), added.SameLocation) || slices.ContainsFunc(status.Backends, func(b replica.BackendStatus) bool {
		return b.Configured && (strings.EqualFold(b.Name, added.Name) || b.Location == location(added))
	}) {
		return revised, added, api.Refuse(http.StatusConflict, "%v", fmt.Errorf("a backend has the name %q or that place already", added.Name))
	}
	// Testing the mount point of a disk that is away would write to the disk below it.
	if added.Kind == config.Local && slices.ContainsFunc(status.Backends, func(b replica.BackendStatus) bool { return b.Location == location(added) }) {
		return revised, added, nil
	}
	if err := checkDirectly(ctx, added); err != nil {
		return revised, added, api.Refuse(http.StatusUnprocessableEntity, "%v", fmt.Errorf("%w. %s", err, doctor.Remedy(added.Kind, err)))
	}
	return revised, added, nil
}

// checkDirectly tests a backend that no store uses.
func checkDirectly(ctx context.Context, b config.Backend) error {
	bare, err := driver(b)
	if err != nil {
		return fmt.Errorf("%w: %w", backends.ErrRefused, err)
	}
	hardened := backends.Harden(bare, limitsOf(b))
	defer hardened.(io.Closer).Close()
	return backends.Check(ctx, hardened, "check-"+replica.NewID().String())
}

// TestBackend implements api.Steward.
func (n *Node) TestBackend(ctx context.Context, given api.NewBackend) error {
	_, _, err := n.tryBackend(ctx, given)
	return err
}

// AddBackend implements api.Steward.
func (n *Node) AddBackend(ctx context.Context, given api.NewBackend) (string, error) {
	if n.settings.Index.Shared() {
		return "", api.Refuse(http.StatusConflict, "%v", errors.New("every gateway of a fleet needs the backend; add it to each one's config file, and send each a SIGHUP"))
	}
	n.changing.Lock()
	defer n.changing.Unlock()
	revised, added, err := n.tryBackend(ctx, given)
	if err != nil {
		return "", err
	}
	next := n.inForce()
	if err := next.saveConfig(revised.draft.Bytes(), added.SecretKey != "" || added.Password != ""); err != nil {
		return "", err
	}
	next.Backends = append(next.Backends, added)
	return added.Name, n.putInForce(context.WithoutCancel(ctx), next, func(config.Tunable) bool { return false })
}

// RecoveryKey implements api.Steward. Once the key is saved, a stolen login no longer yields it.
func (n *Node) RecoveryKey() api.RecoveryKey {
	h := n.settings.Home
	key := api.RecoveryKey{Path: h.KeyFile(), Saved: h.KeySaved()}
	if !key.Saved {
		key.Text = n.key.Text()
	}
	return key
}

// MarkKeySaved implements api.Steward.
func (n *Node) MarkKeySaved() error { return n.settings.Home.MarkKeySaved() }
