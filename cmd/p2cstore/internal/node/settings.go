package node

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

// A SettingError is a mistake in a flag or in the config file.
type SettingError struct{ cause error }

func (e *SettingError) Error() string { return e.cause.Error() }
func (e *SettingError) Unwrap() error { return e.cause }

func badSetting(format string, args ...any) error {
	return &SettingError{fmt.Errorf(format, args...)}
}

// Settings say how to open a home: the config file, what the home remembers,
// and what a command lays over them.
type Settings struct {
	config.Config
	Home  home.Home
	State home.State

	// LendOnly opens no store.
	LendOnly bool
	// Recovering marks the home as one that recover has made.
	Recovering bool
	// Join is a ticket to use, and Bootstrap are addresses of peers.
	Join        string
	Bootstrap   []string
	TicketFiles TicketFiles
	// AccessKey and SecretKey, if both set, replace the derived root credentials.
	AccessKey, SecretKey string

	// moving opens Index whatever the home remembers, and leaves that as it is.
	moving, keepPassword bool

	// flags is what a command has laid over the file, and asked is what that came to.
	flags func(*Settings) error
	asked config.Config
	// hasFile is set once a config file has been read or saved. If that goes missing, it is not an empty one.
	hasFile bool

	fileCode  config.Code
	arguments []argument
}

// An argument is a backend from a command line, this one or an earlier one.
type argument struct {
	config.Backend
	id string
}

// LoadSettings reads a home's state and its config file: the one named, or the
// one remembered, or the home's own.
func LoadSettings(h home.Home, configFile string) (Settings, error) {
	state, err := h.State()
	if err != nil {
		return Settings{}, err
	}
	s := Settings{Home: h, State: state}
	if err := s.loadConfig(configFile); err != nil {
		return Settings{}, err
	}
	err = s.recall()
	return s, err
}

// Overlay applies a command's flags, now and whenever the file is read again.
func (s *Settings) Overlay(flags func(*Settings) error) error {
	var parsing sync.Mutex // Flags keep their values as they are read.
	s.flags = func(onto *Settings) error {
		parsing.Lock()
		defer parsing.Unlock()
		err := flags(onto)
		onto.asked = onto.Config
		return err
	}
	return s.flags(s)
}

// File returns the path of the config file, which need not exist.
func (s *Settings) File() string { return cmp.Or(s.State.Config, s.Home.ConfigFile()) }

// over returns the settings that the same command would have with another config file.
func (s *Settings) over(file config.Config) (Settings, error) {
	next := Settings{Config: file, Home: s.Home, State: s.State}
	err := next.recall()
	if err == nil && s.flags != nil {
		err = s.flags(&next)
	}
	return next, err
}

// reread is over for the file as it is now.
func (s *Settings) reread() (Settings, error) {
	file := Settings{Home: s.Home, State: s.State}
	if err := cmp.Or(s.checkFile(), file.loadConfig("")); err != nil {
		return Settings{}, err
	}
	next, err := s.over(file.Config)
	next.hasFile = file.hasFile
	return next, err
}

func (s *Settings) checkFile() error {
	if _, err := os.Stat(s.File()); err != nil && s.hasFile {
		return badSetting("the config file is gone; put it back: %w", err)
	}
	return nil
}

// recall adds what the home remembers to a config file.
func (s *Settings) recall() error {
	s.fileCode = s.Code
	s.chooseCode(s.State.Code)
	s.asked = s.Config
	for _, remembered := range s.State.Backends {
		backend, err := config.ParseBackend(string(remembered.URL))
		if err != nil {
			return badSetting("the remembered backend %s: %w", remembered.Name, err)
		}
		backend.Name = remembered.Name
		s.addArgument(argument{backend, remembered.ID})
	}
	return nil
}

func (s *Settings) loadConfig(named string) (err error) {
	if named != "" {
		if s.State.Config, err = filepath.Abs(named); err != nil {
			return err
		}
	}
	own := s.Home.ConfigFile()
	if s.State.Config == own {
		s.State.Config = ""
	}
	if s.State.Config == "" && !s.Home.HasConfig() {
		s.Config = config.Default()
		return nil
	}
	file := s.File()
	s.Config, err = config.Load(file)
	s.hasFile = true
	switch {
	case errors.Is(err, fs.ErrNotExist) && named == "" && file != own:
		return badSetting("%s, which an earlier --config named, is gone; put it back, name another, or pass --config %s to forget it", file, own)
	case err != nil:
		return &SettingError{err}
	}
	return nil
}

// HasStore reports whether the home has ever kept files of its own.
func (s *Settings) HasStore() bool { return s.Home.HasIndex() || s.State.HasLog }

// AddBackends adds to the backends that the home remembers.
func (s *Settings) AddBackends(backends []config.Backend) {
	for _, backend := range backends {
		s.addArgument(argument{Backend: backend})
	}
}

func (s *Settings) addArgument(added argument) {
	if slices.ContainsFunc(s.Backends, added.SameLocation) {
		return
	}
	if i := slices.IndexFunc(s.arguments, func(a argument) bool { return a.SameLocation(added.Backend) }); i >= 0 {
		// Given again, it may bring a new password, but does not lose the old one.
		if known := &s.arguments[i]; added.Password != "" || added.Username != known.Username {
			added.Name = known.Name
			known.Backend = added.Backend
		}
		return
	}
	added.Name = s.freeName(added.Name)
	s.arguments = append(s.arguments, added)
}

// AllBackends returns those of the config file, then the arguments.
func (s *Settings) AllBackends() []config.Backend {
	all := slices.Clone(s.Backends)
	for _, a := range s.arguments {
		all = append(all, a.Backend)
	}
	return all
}

func (s *Settings) freeName(wanted string) string {
	all, name := s.AllBackends(), wanted
	for n := 2; slices.ContainsFunc(all, func(b config.Backend) bool { return strings.EqualFold(b.Name, name) }); n++ {
		name = fmt.Sprintf("%s-%d", wanted, n)
	}
	return name
}

// tuning returns the options that may change while the store is open.
func (s *Settings) tuning() safe.Options {
	return safe.Options{
		Code: replica.Code(s.Code), Rules: s.rules(), CacheSize: s.Cache.Size, CacheMaxAge: s.Cache.MaxAge,
		CollectGrace: s.Care.CollectGrace, OfflineGrace: s.Care.OfflineGrace, AbandonedUploads: s.Care.AbandonedUploads,
		AuditEvery: s.Care.AuditEvery, ScrubEvery: s.Care.ScrubEvery,
	}
}

func (s *Settings) rules() []safe.Rule {
	pace := map[config.Audit]time.Duration{config.AuditCritical: time.Minute, config.AuditLazy: 100 * time.Minute} // Normal is the store's own.
	var rules []safe.Rule
	for _, policy := range s.Policies {
		rule := safe.Rule{
			Safe: policy.Match.Safe, Prefix: policy.Match.Prefix, MinSize: policy.Match.MinSize, MaxSize: policy.Match.MaxSize,
			Policy: replica.Policy{Name: policy.Name, MinTolerance: policy.MinTolerance, Audit: pace[policy.Audit], MinBandwidth: policy.MinBandwidth},
		}
		for _, place := range policy.Place {
			rule.Policy.Place = append(rule.Policy.Place, replica.Place{On: place.On, Code: replica.Code(place.Code)})
		}
		rules = append(rules, rule)
	}
	return rules
}
