package cli

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/safe"
)

func (a *app) safe() *cobra.Command {
	leave := a.namedAction("safe leave", "Forget a safe that you joined", needStore, (*api.Client).Leave,
		"The safe %s is forgotten here. What you added stays in it, and so does your role until an admin revokes it.")
	return family("safe", "Make safes, and share them with other owners",
		a.safeCreate(), a.safeLs(), a.safeInfo(), a.safeSet(),
		a.safeGrant(), a.safeRevoke(), a.safeMembers(), a.safeAccess(), a.safeJoin(), a.safeSync(), leave)
}

// manifestFlags returns what reads the flags that were given.
func manifestFlags(command *cobra.Command) func() api.ManifestChange {
	toggle := func(name, help string) func() *bool {
		value := command.Flags().Bool(name, false, help)
		return func() *bool {
			if !command.Flags().Changed(name) {
				return nil
			}
			return value
		}
	}
	description := flag(command, "description", verbatim, "a `TEXT` that all members see")
	relaxed := toggle("relaxed", "let every member who can read grant and revoke, up to its own role")
	watch := flag(command, "watch-every", config.ParseDuration, "the `DURATION` between a gateway's looks for changes (default 5s)")
	replica := flag(command, "replica-every", config.ParseDuration, "the `DURATION` between full comparisons of the mirrors (default 10m)")
	appendOnly := toggle("append-only", "let nobody delete or change a version; this cannot be undone")
	maxAge := flag(command, "max-age", config.ParseDuration, "in an append-only safe, drop versions after this `DURATION`; 0 is never")
	maxSize := flag(command, "max-size", config.ParseSize, "in an append-only safe, drop the oldest versions beyond this `SIZE`; 0 is no limit")
	budget := flag(command, "repair-budget", config.ParseSize, "the `SIZE` that a member with the role repair may place on its own peers, to replace backends that are gone")
	compress := toggle("compress", "compress new content with zstd")
	noPreviews := toggle("no-previews", "make no previews of images")
	return func() api.ManifestChange {
		return api.ManifestChange{
			Description: description.pointer(), Relaxed: relaxed(), WatchEvery: watch.pointer(), ReplicaEvery: replica.pointer(),
			AppendOnly: appendOnly(), MaxAge: maxAge.pointer(), MaxSize: maxSize.pointer(), Compress: compress(), NoPreviews: noPreviews(),
			RepairBudget: budget.pointer(),
		}
	}
}

func (a *app) safeCreate() *cobra.Command {
	command := &cobra.Command{
		Use:   "create SAFE",
		Short: "Make a safe, with a signed manifest",
		Example: `  p2cstore safe create family --description "Photos and papers"
  p2cstore safe create logs --append-only --max-age 90d --compress`,
		Args: arguments(1, 1),
	}
	manifest := manifestFlags(command)
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		return a.showSafe(ask(ctx, a, needNewStore, func(client *api.Client, ctx context.Context) (api.SafeDetails, error) {
			return client.CreateSafe(ctx, args[0], manifest())
		}))
	})
	return command
}

func (a *app) safeSet() *cobra.Command {
	command := &cobra.Command{
		Use:   "set SAFE",
		Short: "Change a safe's manifest",
		Long: `Change what the flags name in a safe's manifest, or give it one. It takes a
superadmin. A switch is turned off as in --relaxed=false.`,
		Example: `  p2cstore safe set family --watch-every 1m --compress=false`,
		Args:    arguments(1, 1),
	}
	change := manifestFlags(command)
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		return a.showSafe(ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (api.SafeDetails, error) {
			return client.SetManifest(ctx, args[0], change())
		}))
	})
	return command
}

func (a *app) safeInfo() *cobra.Command {
	return &cobra.Command{
		Use: "info SAFE", Short: "Show a safe's manifest, and your role in it", Example: "  p2cstore safe info family", Args: arguments(1, 1),
		RunE: a.run(func(ctx context.Context, args []string) error {
			return a.showSafe(ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (api.SafeDetails, error) {
				return client.Safe(ctx, args[0])
			}))
		}),
	}
}

func roleName(role safe.Role) string { return cmp.Or(string(role), "removed") }

func (a *app) showSafe(in api.SafeDetails, err error) error {
	if err != nil {
		return err
	}
	duration := func(seconds float64, unset string) string {
		return choose(seconds == 0, unset, time.Duration(seconds*float64(time.Second)).String())
	}
	return ui.Show(&a.console, in, func(t *ui.Text) {
		t.Row("Safe", in.Name)
		if in.Description != "" {
			t.Row("Description", in.Description)
		}
		t.Row("Creator", in.Creator.String()+choose(in.Joined, "", " (you)"))
		t.Row("Your role", roleName(in.Role))
		t.Row("Members", fmt.Sprint(in.Members))
		t.Row("Relaxed", choose(in.Relaxed, "yes", "no"))
		t.Row("Watch every", duration(in.WatchEvery, "the default"))
		t.Row("Replica every", duration(in.ReplicaEvery, "the default"))
		if t.Row("Append-only", choose(in.AppendOnly, "yes", "no")); in.AppendOnly {
			t.Row("Max age", duration(in.MaxAge, "none"))
			t.Row("Max size", choose(in.MaxSize == 0, "none", ui.Size(in.MaxSize)))
		}
		t.Row("Compress", choose(in.Compress, "yes", "no"))
		t.Row("Previews", choose(in.Previews, "yes", "no"))
		t.Row("Repair budget", choose(in.RepairBudget == 0, "none", ui.Size(in.RepairBudget)))
	})
}

func (a *app) safeLs() *cobra.Command {
	return &cobra.Command{
		Use: "ls", Short: "List the safes, with your role in each", Example: "  p2cstore safe ls", Args: arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			safes, err := ask(ctx, a, needStore, (*api.Client).SafesInDetail)
			if err != nil {
				return err
			}
			return ui.Show(&a.console, safes, func(t *ui.Text) {
				t.Row("SAFE", "ORIGIN", "ROLE", "MEMBERS", "DESCRIPTION")
				for _, in := range safes {
					t.Row(in.Name, choose(in.Joined, "joined", "yours"), roleName(in.Role), fmt.Sprint(in.Members), fmt.Sprintf("%.60s", in.Description))
				}
			})
		}),
	}
}

func (a *app) safeSync() *cobra.Command {
	command := &cobra.Command{
		Use:   "sync SAFE",
		Short: "Apply what the other members have written",
		Long: `Apply what the other members have written, and print what was ignored because
its writer had no right. A gateway does this by itself. Exit 3 if a problem remains.`,
		Example: "  p2cstore safe sync family",
		Args:    arguments(1, 1),
	}
	acceptLoss := command.Flags().Bool("accept-loss", false, "take over what a removed member added although part of it cannot be read")
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		report, err := ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (safe.SyncReport, error) {
			return client.Sync(ctx, args[0], *acceptLoss)
		})
		if err != nil {
			return err
		}
		return degradedIf(len(report.Problems) > 0, ui.Show(&a.console, report, func(t *ui.Text) {
			printEach(t, "Ignored", report.Ignored)
			if printEach(t, "Problem", report.Problems); len(report.Problems) == 0 {
				t.Line("The safe %s is up to date.", args[0])
			} else {
				t.Line("`p2cstore status` names any mirror that is offline.")
			}
		}))
	})
	return command
}
