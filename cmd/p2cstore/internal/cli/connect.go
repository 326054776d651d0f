package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/node"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/safe"
)

const (
	reachTimeout      = 5 * time.Second
	accessKeyVariable = "P2CSTORE_ACCESS_KEY"
	secretKeyVariable = "P2CSTORE_SECRET_KEY"
)

// A need is what a command asks of its home.
type need int

const (
	needStore      need = iota // a store that exists
	needConfigured             // a store that exists, or that the home's config.toml describes
	needNewStore               // a store, made if need be
	needNode                   // a home that exists, with or without a store
	needNewNode                // a home, made if need be
)

// ask puts one question to the home's gateway. By the time it returns, the
// home is free for the next command of a pipeline.
func ask[T any](ctx context.Context, a *app, needs need, question func(*api.Client, context.Context) (T, error)) (answer T, err error) {
	err = a.connect(ctx, needs, func(client *api.Client) (err error) {
		answer, err = question(client, ctx)
		return err
	})
	return answer, err
}

// connect calls use with a client of the process that holds the home, which is
// this one if no other does.
func (a *app) connect(ctx context.Context, needs need, use func(*api.Client) error) error {
	if needs == needConfigured && a.home.HasConfig() {
		needs = needNewStore
	}
	if err := a.checkHome(needs); err != nil {
		return err
	}
	use = a.thenRefreshLinks(ctx, use)
	var client *api.Client
	lock, err := a.home.Lock(ctx, home.Wait{Slow: a.noteWait, Reach: func(holder home.Holder) bool {
		client = reach(ctx, holder)
		return client != nil
	}})
	if err != nil {
		return err
	}
	if lock != nil {
		return errors.Join(a.direct(ctx, needs, use), lock.Release())
	}
	defer client.Close()
	if state, err := a.home.State(); err == nil && a.configFlag != "" && !a.warned {
		if named, _ := filepath.Abs(a.configFlag); named != state.Config && named != a.home.ConfigFile() {
			a.console.Note("warning: %s is not read, because a gateway is running on this home; restart it with --config", a.configFlag)
		}
	}
	return use(client)
}

func (a *app) checkHome(needs need) error {
	if a.home.Exists() {
		return nil
	}
	// A mistake in the config file comes first, and leaves no home behind.
	if _, err := a.loadSettings(nil); err != nil {
		return err
	}
	if needs == needNewStore || needs == needNewNode {
		return a.home.Create()
	}
	if a.home.Starting() {
		return nil
	}
	return a.noHome()
}

func (a *app) noHome() error {
	return fmt.Errorf("there is no p2cstore home at %s; name yours with --home, start one with `p2cstore serve` or `p2cstore add`, "+
		"or bring one back with `p2cstore recover`", a.home)
}

func (a *app) noteWait() {
	a.console.Note("Waiting for another p2cstore process to finish with %s...", a.home)
}

// running returns a client of the node that serves the home, or nil. It opens nothing.
func (a *app) running(ctx context.Context) *api.Client {
	if holder, ok := a.home.Holder(); ok {
		return reach(ctx, holder)
	}
	return nil
}

// askRunning is ask for what only a running node can answer.
func askRunning[T any](ctx context.Context, a *app, question func(*api.Client, context.Context) (T, error)) (answer T, _ error) {
	client := a.running(ctx)
	if client == nil {
		return answer, fmt.Errorf("no node answers on the home %s; start one with `p2cstore serve` or `p2cstore lend`", a.home)
	}
	defer client.Close()
	return question(client, ctx)
}

// reach returns a client of the holder, or nil if it does not answer.
func reach(ctx context.Context, holder home.Holder) *api.Client {
	ctx, cancel := context.WithTimeout(ctx, reachTimeout)
	defer cancel()
	client := api.NewClient(holder.URL, holder.Token)
	if _, err := client.ID(ctx); err != nil {
		client.Close()
		return nil
	}
	return client
}

// direct opens the home, whose lock is held, and serves the API to itself.
func (a *app) direct(ctx context.Context, needs need, use func(*api.Client) error) (err error) {
	settings, err := a.settings([]overlay{func(s *node.Settings) error {
		// A command that soon ends neither lends nor waits for peers to call.
		if s.Lend = 0; a.listenBriefly != nil {
			return a.listenBriefly(s)
		}
		s.P2P = config.Off
		return nil
	}})
	if err != nil {
		return err
	}
	if needs != needNewStore && needs != needNewNode && !a.home.Exists() {
		return a.noHome()
	}
	if settings.LendOnly = needs != needNewStore && !settings.HasStore(); settings.LendOnly && needs < needNode {
		return fmt.Errorf("the home %s has no store yet; start one with `p2cstore serve` or `p2cstore add`", a.home)
	}
	founded, unfound := !a.home.Exists(), a.home.Unfounding()
	if err := a.foundHome(); err != nil {
		return err
	}
	logger := a.logger(slog.LevelError)
	opened, err := node.Open(ctx, settings, logger)
	if err != nil {
		return leaveNoTrace(founded, unfound, err)
	}
	defer func() { err = errors.Join(err, opened.Close()) }()
	return opened.WithClient(ctx, use)
}

// loadSettings reads the config file, what the home remembers, and the flags.
func (a *app) loadSettings(overlays []overlay) (node.Settings, error) {
	settings, err := node.LoadSettings(a.home, a.configFlag)
	settings.AccessKey, settings.SecretKey = os.Getenv(accessKeyVariable), os.Getenv(secretKeyVariable)
	if err != nil {
		return settings, err
	}
	err = settings.Overlay(func(s *node.Settings) error {
		for _, overlay := range append([]overlay{a.chooseIndex}, overlays...) {
			if err := overlay(s); err != nil {
				return err
			}
		}
		return nil
	})
	return settings, err
}

// settings is loadSettings for the holder of the lock, and prints the warnings.
func (a *app) settings(overlays []overlay) (node.Settings, error) {
	settings, err := a.loadSettings(overlays)
	for _, warning := range settings.Warnings {
		if !a.warned {
			a.console.Note("warning: %s", warning)
		}
	}
	return settings, err
}

// foundHome makes a new owner for a home that has none. The lock is held.
func (a *app) foundHome() error {
	founded, err := a.home.Found(safe.NewRecoveryKey(), home.Generated)
	if founded {
		a.console.Note("Made a new home. Copy %s to another machine: without it, nothing can be recovered.", a.home.KeyFile())
	}
	return err
}

// leaveNoTrace undoes the founding of a home whose key a fleet has refused, so that the right key can be given.
func leaveNoTrace(founded bool, unfound func() error, err error) error {
	if founded && errors.Is(err, node.ErrOtherOwner) {
		return errors.Join(err, unfound())
	}
	return err
}
