package cli

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/node"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/gateway/admin"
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
when the ticket is used.`,
		Example: `  p2cstore invite
  p2cstore lend 500GB --p2p 0.0.0.0:4001 --join TICKET    # on the other machine`,
		Args: arguments(0, 0),
	}
	listen := flag(command, "p2p", config.ParseAddress, "if no node is running, the `HOST:PORT` at which it will (default: as last time)")
	command.RunE = a.run(func(ctx context.Context, _ []string) error {
		if err := readVariables(command, "p2p"); err != nil {
			return err
		}
		a.listenBriefly = func(s *node.Settings) error {
			if listen.applyTo(&s.P2P); s.P2P == config.Off && !a.home.HasP2P() {
				return node.ErrNoAddress
			}
			return nil
		}
		ticket, err := ask(ctx, a, needNewNode, (*admin.Client).Invite)
		if err != nil {
			return err
		}
		return ui.Show(&a.console, result{ticket}, func(t *ui.Text) { t.Line("%s", ticket) })
	})
	return command
}

func (a *app) peers() *cobra.Command {
	return &cobra.Command{
		Use:     "peers",
		Short:   "List the other nodes, and whether they answer",
		Example: `  p2cstore peers --json | jq -r '.[].addrs[0]'    # addresses for --bootstrap`,
		Args:    arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			peers, err := ask(ctx, a, needNode, (*admin.Client).Peers)
			if err != nil {
				return err
			}
			return ui.Show(&a.console, peers, func(t *ui.Text) {
				t.Row("NAME", "STATE", "LENDS", "ADDRESSES")
				for _, peer := range peers {
					t.Row(peer.Name, choose(peer.Online, "online", "offline"), choose(peer.Lends, "yes", "no"), strings.Join(peer.Addrs, " "))
				}
			})
		}),
	}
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
			id := node.OwnerID(key)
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
