package cli

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/node"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/config"
)

const indexVariable = "P2CSTORE_INDEX"

// chooseIndex lays --index, or its variable, over the settings. The flag is
// plain text, since the error for a bad value would repeat a password.
func (a *app) chooseIndex(s *node.Settings) error {
	text := cmp.Or(a.indexFlag, os.Getenv(indexVariable))
	if text == "" {
		return nil
	}
	index, err := config.ParseIndex(text)
	if err != nil {
		return usage("%s: %w", choose(a.indexFlag != "", "--index", indexVariable), err)
	}
	s.SetIndex(index)
	return nil
}

// warnOfPassword is for a URL from the command line.
func (a *app) warnOfPassword(text string) {
	if index, err := config.ParseIndex(text); err == nil && index.HasPassword && !a.inShell {
		a.console.Note("warning: other users of this machine can see a password on the command line; put the URL in %s or the config file", indexVariable)
	}
}

func leaseFlag(command *cobra.Command) overlay {
	lease := flag(command, "index-lease", config.ParseLease, "how long the other gateways wait for this one if it falls silent, as a `DURATION` (default 10s)")
	return func(s *node.Settings) error {
		err := readVariables(command, "index-lease")
		lease.applyTo(&s.IndexLease)
		return err
	}
}

func (a *app) index() *cobra.Command {
	return family("index", "Move the index between SQLite and PostgreSQL", &cobra.Command{
		Use:   "move [URL|sqlite]",
		Short: "Build the index elsewhere, and switch this home to it",
		Long: `Build the index from the logs, in a PostgreSQL database or as SQLite in the home,
and switch the home to it once it is whole. Stop every gateway first. After a
failure, the old index stays in force.

With no argument, the index goes where P2CSTORE_INDEX or the config file says.`,
		Example: `  p2cstore index move postgres://p2c@db.example/p2c
  p2cstore index move sqlite`,
		Args: arguments(0, 1),
		RunE: a.run(func(ctx context.Context, args []string) error {
			moved, err := a.moveIndex(ctx, args)
			if err != nil {
				return err
			}
			return ui.Show(&a.console, moved, func(t *ui.Text) {
				if moved.From == moved.To {
					t.Line("The index is %s already.", moved.To)
				} else {
					t.Line("Moved the index of %s from %s to %s.", ui.Count(moved.Safes, "safe"), moved.From, moved.To)
				}
			})
		}),
	})
}

func (a *app) moveIndex(ctx context.Context, args []string) (moved node.Moved, err error) {
	var to config.Index
	if len(args) > 0 {
		if to, err = config.ParseIndex(args[0]); err != nil {
			return moved, usage("the new index: %w", err)
		}
		a.warnOfPassword(args[0])
	}
	if !a.home.Exists() {
		return moved, a.noHome()
	}
	lock, err := a.home.LockToServe(ctx, a.noteWait)
	if err != nil {
		return moved, err
	}
	defer func() { err = errors.Join(err, lock.Release()) }()
	settings, err := a.settings(nil)
	if err != nil {
		return moved, err
	}
	named := settings.Index
	if to = cmp.Or(to, named); to.Location == "" {
		return moved, usage("name the new index: a postgres:// URL, or sqlite")
	}
	settings.Lend, settings.P2P = 0, config.Off
	moved, err = node.MoveIndex(ctx, settings, to, a.logger(slog.LevelError))
	if err == nil && named.Location != "" && named.Location != to.Location {
		a.console.Note("warning: %s or the config file still names %v; change that before the next start", indexVariable, named)
	}
	return moved, err
}
