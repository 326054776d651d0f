package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/node"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/p2p"
)

func (a *app) invite() *cobra.Command {
	type result struct {
		Ticket string `json:"ticket"`
	}
	command := &cobra.Command{
		Use:   "invite",
		Short: "Print a ticket that admits one peer",
		Long: `Print a ticket that admits one peer, within 24 hours. Whichever side lends
space then becomes a backend of the other. This node must be running with --p2p
when the ticket is used. If it is behind a router, the ticket names its relays.

The two owners then trust each other, and store for free. With --barter, each
may use only as much as it gives.`,
		Example: `  p2cstore invite
  p2cstore lend 500GB --join TICKET    # on the other machine`,
		Args: arguments(0, 0),
	}
	listen := flag(command, "p2p", config.ParseAddress, "if no node is running, the `HOST:PORT` at which it will (default: as last time)")
	barter := command.Flags().Bool("barter", false, "admit the peer without trust")
	validFor := flag(command, "valid-for", config.ParseDuration, "how long the ticket can be used: a `DURATION` (default 24h)")
	command.RunE = a.run(func(ctx context.Context, _ []string) error {
		if validFor.given && validFor.value == 0 {
			return usage("--valid-for must be more than 0")
		}
		if err := readVariables(command, "p2p"); err != nil {
			return err
		}
		a.listenBriefly = func(s *node.Settings) error {
			if listen.applyTo(&s.P2P); s.P2P == config.Off && !a.home.HasP2P() {
				return node.ErrNoAddress
			}
			return nil
		}
		ticket, err := ask(ctx, a, needNewNode, func(client *api.Client, ctx context.Context) (string, error) {
			return client.Invite(ctx, api.Invitation{Barter: *barter, ValidFor: validFor.value})
		})
		if err != nil {
			return err
		}
		if p2p.IsLANTicket(ticket) {
			a.console.Note("warning: this ticket works only inside this network, because the node knows no public address and no relay. " +
				"For a friend elsewhere, first join a node that has a public address, or forward a port and name it with --announce.")
		}
		return ui.Show(&a.console, result{ticket}, func(t *ui.Text) { t.Line("%s", ticket) })
	})
	return command
}

func (a *app) peers() *cobra.Command {
	command := &cobra.Command{
		Use:   "peers",
		Short: "List the other nodes, and whether they answer",
		Long: `List the other nodes, whether they answer, and by which path: lan, direct or
relay. An alias is what a peer calls itself, and proves nothing.`,
		Example: `  p2cstore peers --json | jq -r '.[].addrs[0]'    # addresses for --bootstrap`,
		Args:    arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			peers, err := ask(ctx, a, needNode, (*api.Client).Peers)
			if err != nil {
				return err
			}
			return ui.Show(&a.console, peers, func(t *ui.Text) {
				t.Row("NAME", "STATE", "LENDS", "TRUSTED", "PATH", "ALIAS", "ADDRESSES")
				for _, peer := range peers {
					t.Row(peer.Name, choose(peer.Online, "online", "offline"), choose(peer.Lends, "yes", "no"), choose(peer.Trusted, "yes", "no"),
						cmp.Or(peer.Path, "-"), choose(peer.Alias == "", "-", strconv.Quote(peer.Alias)), strings.Join(peer.Addrs, " "))
				}
			})
		}),
	}
	command.AddCommand(a.removePeer(), a.rekey())
	return command
}

func (a *app) id() *cobra.Command {
	type result struct {
		ID string `json:"id"`
	}
	return &cobra.Command{
		Use:     "id",
		Short:   "Print this owner's public id",
		Example: `  p2cstore get "$(p2cstore id)/$HASH"`,
		Args:    arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			if err := a.ensureOwner(ctx); err != nil {
				return err
			}
			key, err := a.home.Key()
			if err != nil {
				return err
			}
			id := key.ID().String()
			return ui.Show(&a.console, result{id}, func(t *ui.Text) { t.Line("%s", id) })
		}),
	}
}

// ensureOwner makes the home and its key if need be, and opens nothing.
func (a *app) ensureOwner(ctx context.Context) error {
	if err := a.checkHome(needNewNode); err != nil || a.home.Exists() {
		return err
	}
	lock, err := a.home.Lock(ctx, home.Wait{Slow: a.noteWait, Reach: func(home.Holder) bool { return a.home.Exists() }})
	if lock == nil {
		return err
	}
	return errors.Join(a.foundHome(), lock.Release())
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
