package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/node"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
)

// listFlag is a flag that may be repeated.
func listFlag[T any](command *cobra.Command, name string, parse func(string) (T, error), help string) *setting[[]T] {
	var items []T
	return flag(command, name, func(text string) ([]T, error) {
		item, err := parse(text)
		items = append(items, item)
		return items, err
	}, help+"; may be repeated")
}

func networkFlags(command *cobra.Command) overlay {
	alias := flag(command, "alias", config.ParseAlias, "a `NAME` that peers show beside this node's own")
	admission := flag(command, "admission", config.ParseAdmission, "whom to admit: the `MODE` tickets (default), allowlist or open")
	allow := listFlag(command, "allow", config.ParseAllowed, "trust this owner's or node's `ID`, or let a range of addresses barter")
	announce := listFlag(command, "announce", config.ParseEndpoint, "an `IP:PORT` that a router forwards to --p2p")
	mdns := command.Flags().Bool("mdns", false, "look for peers on the LAN, and announce this node there")
	return func(s *node.Settings) error {
		alias.applyTo(&s.Network.Alias)
		admission.applyTo(&s.Network.Admission)
		if admission.value == "tickets" {
			s.Network.Allow = nil // The flag overrides the file's list too.
		}
		allow.applyTo(&s.Network.Allow)
		announce.applyTo(&s.Network.Announce)
		if command.Flags().Changed("mdns") {
			s.Network.MDNS = *mdns
		}
		if err := s.Network.Check(); err != nil {
			return usage("%w", err)
		}
		if (*mdns || announce.given || admission.given) && s.P2P == config.Off {
			return usage("--admission, --announce and --mdns need an address for peers; name one with --p2p HOST:PORT")
		}
		return nil
	}
}

func (a *app) removePeer() *cobra.Command {
	command := &cobra.Command{
		Use:   "rm PEER",
		Short: "Forget a peer, and refuse it from now on",
		Long: `Forget a peer, by name or id, with its owner and that owner's other nodes. They
are refused in every mode of admission, until a new ticket is used.

With --node-only and the id of a node of your own, such as a lost gateway, your
peers refuse that node too.

A peer that is a backend must be drained first. What it keeps on this node stays
until ` + "`p2cstore lending evict`.",
		Example: `  p2cstore backend drain peer-k3xwq2ab && p2cstore peers rm peer-k3xwq2ab`,
		Args:    arguments(1, 1),
	}
	nodeOnly := command.Flags().Bool("node-only", false, "refuse only this node, and keep its owner admitted")
	force := command.Flags().Bool("force", false, "cut it off although it holds shards, which repair then rebuilds if it can")
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		removed, err := ask(ctx, a, needNode, func(client *api.Client, ctx context.Context) ([]api.Peer, error) {
			return client.RemovePeer(ctx, api.Removal{Peer: args[0], NodeOnly: *nodeOnly, Force: *force})
		})
		if err != nil {
			return err
		}
		return ui.Show(&a.console, removed, func(t *ui.Text) {
			for _, peer := range removed {
				t.Line("Removed %s.", peer.Name)
			}
		})
	})
	return command
}

func (a *app) rekey() *cobra.Command {
	type result struct {
		ID string `json:"id"`
	}
	return &cobra.Command{
		Use:   "rekey",
		Short: "Replace this node's key",
		Long: `Give this node, which must be stopped, a new key and id. It keeps its name, its
peers and its shards. Peers refuse the old key once they have met the new one.
Open tickets are void.

The new key is locked with P2CSTORE_PASSPHRASE or the passphrase_file if there is
one, and bound to this machine otherwise. The old passphrase is not needed.`,
		Example: `  p2cstore peers rekey`,
		Args:    arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			id, err := a.replaceKey(ctx)
			if err != nil {
				return err
			}
			return ui.Show(&a.console, result{id}, func(t *ui.Text) {
				t.Line("The node's id is now %s. Start it, so that its peers learn of that.", id)
			})
		}),
	}
}

func (a *app) replaceKey(ctx context.Context) (id string, err error) {
	if err := a.checkHome(needNode); err != nil {
		return "", err
	}
	if !a.home.HasP2P() {
		return "", fmt.Errorf("the home %s has never had peers, so it has no node key to replace", a.home)
	}
	lock, err := a.home.Lock(ctx, home.Wait{Slow: a.noteWait, Reach: func(home.Holder) bool { return a.home.Served() }})
	if err != nil {
		return "", err
	} else if lock == nil {
		return "", a.home.InUse()
	}
	defer func() { err = errors.Join(err, lock.Release()) }()
	settings, err := a.settings(nil)
	if err != nil {
		return "", err
	}
	return node.ReplaceKey(settings)
}
