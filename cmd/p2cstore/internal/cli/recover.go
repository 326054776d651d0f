package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/home"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/node"
	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/safe"
)

func (a *app) recover() *cobra.Command {
	command := &cobra.Command{
		Use:   "recover --recovery-key FILE [BACKEND...]",
		Short: "Rebuild a home from the recovery key and the backends",
		Long: `Rebuild an empty home from the recovery key and the backends: those named here,
those in the config file, and the peers that --bootstrap or the log leads to.

If too few mirrors answer to be sure that the log is whole, the exit status is 3
and the home is read-only. Run recover again with more of them, or with
--accept-loss to give up whatever only the missing ones know.

With --index, the index is built in that database. In the home of a gateway
whose database is lost, --index may also name a new one, or sqlite.`,
		Example: `  p2cstore recover --recovery-key /media/usb/recovery.key /mnt/{a,b,c,d,e,f}
  p2cstore recover --recovery-key recovery.key --config config.toml`,
	}
	keyFile := command.Flags().String("recovery-key", "", "the `FILE` with your recovery key")
	acceptLoss := command.Flags().Bool("accept-loss", false, "make the home writable although mirrors are missing")
	overlays := []overlay{storeFlags(command), peerFlags(command), func(s *node.Settings) error {
		if s.Lend = 0; len(s.AllBackends())+len(s.Bootstrap) == 0 && !a.home.HasFallback() && !a.home.HasP2P() {
			return usage("there is nowhere to recover from; name the backends, or give --config or --bootstrap")
		}
		return nil
	}}
	command.RunE = a.run(func(ctx context.Context, _ []string) error {
		if *keyFile == "" {
			return usage("recover needs --recovery-key FILE: your copy of the old home's recovery.key")
		}
		key, err := home.ReadKey(*keyFile)
		if err != nil {
			return usage("--recovery-key: %w", err)
		}
		status, err := a.rebuild(ctx, overlays, key, *acceptLoss)
		if err != nil {
			return err
		}
		return degradedIf(status.ReadOnly != "" || status.Segments.Lost > 0, ui.Show(&a.console, status, func(t *ui.Text) {
			printStatus(t, status)
			t.Line("")
			if status.ReadOnly != "" {
				t.Line("Recovered in part: the home is read-only. Run recover again with the missing backends, or with --accept-loss.")
			} else {
				t.Line("Recovered %s into %s. `p2cstore serve` starts the gateway.", ui.Count(status.Safes, "safe"), a.home)
			}
		}))
	})
	return command
}

func (a *app) rebuild(ctx context.Context, overlays []overlay, key safe.RecoveryKey, acceptLoss bool) (status api.Status, err error) {
	if err := a.prepareHome(overlays); err != nil {
		return status, err
	}
	lock, err := a.home.Lock(ctx, home.Wait{Slow: a.noteWait, Reach: func(home.Holder) bool { return a.home.Served() }})
	if err != nil {
		return status, err
	}
	if lock == nil {
		return status, a.home.InUse()
	}
	defer func() { err = errors.Join(err, lock.Release()) }()
	settings, err := a.settings(overlays)
	if err != nil {
		return status, err
	}
	before, err := a.home.State()
	if err != nil {
		return status, err
	}
	index, err := a.home.Index()
	if err != nil {
		return status, err
	}
	hadIndex, unfound := a.home.HasIndex(), a.home.Unfounding()
	founded, err := a.home.Adopt(key, home.Recovered)
	if err != nil {
		return status, err
	}
	// --accept-loss also serves a home that became read-only in another way.
	if hadIndex && !index.Shared() && before.Origin != home.Recovered && !acceptLoss {
		return status, fmt.Errorf("the home %s is not empty, and was left as it is; name an empty folder with --home", a.home)
	}
	settings.Recovering = !hadIndex || index.Shared()
	status, err = a.readLogs(ctx, settings, acceptLoss)
	if !status.Found && index.Shared() {
		return status, errors.Join(err, a.home.SetIndex(index), a.home.DiscardSQLite(), a.home.SaveState(before))
	} else if status.Found || hadIndex {
		return status, err
	}
	if founded {
		return status, errors.Join(err, unfound())
	}
	return status, errors.Join(err, a.home.DiscardStore(), a.home.SaveState(before))
}

func (a *app) readLogs(ctx context.Context, settings node.Settings, acceptLoss bool) (status api.Status, err error) {
	opened, err := node.Open(ctx, settings, a.logger(slog.LevelWarn))
	if err != nil {
		return status, err
	}
	defer func() { err = errors.Join(err, opened.Close()) }()
	if status, err = opened.Status(ctx); err != nil {
		return status, err
	}
	if !status.Found {
		return status, nothingFound(status)
	}
	if !acceptLoss || status.ReadOnly == "" {
		return status, nil
	}
	if err := opened.AcceptLoss(ctx); err != nil {
		return status, fmt.Errorf("accept the loss: %w", err)
	}
	accepted, err := opened.Status(ctx)
	if err != nil {
		return status, err
	}
	return accepted, nil
}

func nothingFound(status api.Status) error {
	lines := []string{"nothing of this key's owner was found; check the key and the backends, then run recover again"}
	for _, backend := range status.Backends {
		problem := backend.Problem
		if backend.Kind == string(config.Local) {
			if _, err := os.Stat(backend.Location); errors.Is(err, fs.ErrNotExist) {
				problem = "there is no such folder"
			}
		}
		lines = append(lines, backend.Location+": "+cmp.Or(problem, "it holds no log"))
	}
	return errors.New(strings.Join(lines, "\n  "))
}

func (a *app) recoveryKey() *cobra.Command {
	type result struct {
		Path  string `json:"path"`
		Saved bool   `json:"saved"`
	}
	command := &cobra.Command{
		Use:   "recovery-key",
		Short: "Print where the recovery key is",
		Long: `Print where the recovery key is. With it and the backends, recover brings
everything back; without it nobody can. Whoever has it can read everything.`,
		Example: `  cp "$(p2cstore recovery-key)" /media/usb/ && p2cstore recovery-key --saved`,
		Args:    arguments(0, 0),
	}
	saved := command.Flags().Bool("saved", false, "record that you have a copy elsewhere, which ends the warning")
	command.RunE = a.run(func(context.Context, []string) error {
		if !a.home.Exists() {
			return a.noHome()
		}
		if _, err := a.home.Key(); err != nil {
			return err
		}
		if *saved {
			if err := a.home.MarkKeySaved(); err != nil {
				return err
			}
		}
		return ui.Show(&a.console, result{a.home.KeyFile(), a.home.KeySaved()}, func(t *ui.Text) { t.Line("%s", a.home.KeyFile()) })
	})
	return command
}
