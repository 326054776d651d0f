package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/p2cstore/p2cstore/cmd/p2cstore/internal/ui"
	"github.com/p2cstore/p2cstore/config"
	"github.com/p2cstore/p2cstore/internal/api"
	"github.com/p2cstore/p2cstore/replica"
	"github.com/p2cstore/p2cstore/safe"
)

func (a *app) audit() *cobra.Command {
	command := &cobra.Command{
		Use:   "audit",
		Short: "Make each backend prove that it holds its shards",
		Long:  "Challenge every backend once, on a random sample of what it holds. Exit 3 on any fault.",
		Example: `  p2cstore audit
  p2cstore audit --full || p2cstore repair`,
		Args: arguments(0, 0),
	}
	full := command.Flags().Bool("full", false, "read and check every byte")
	command.RunE = a.run(func(ctx context.Context, _ []string) error {
		report, err := ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (api.AuditReport, error) {
			return client.Audit(ctx, *full)
		})
		if err != nil {
			return err
		}
		faulty := slices.ContainsFunc(report.Backends, func(r replica.AuditResult) bool { return r.Failed > 0 || r.Offline > 0 })
		return degradedIf(faulty, ui.Show(&a.console, report, func(t *ui.Text) {
			t.Row("BACKEND", "PASSED", "FAILED", "OFFLINE", "READ")
			for _, result := range report.Backends {
				t.Row(result.Name, fmt.Sprint(result.Passed), fmt.Sprint(result.Failed), fmt.Sprint(result.Offline), ui.Size(result.BytesRead), result.Problem)
			}
			if faulty {
				t.Line("Some checks did not pass. `p2cstore repair` rebuilds what is bad or missing.")
			}
		}))
	})
	return command
}

func (a *app) repair() *cobra.Command {
	return &cobra.Command{
		Use:   "repair",
		Short: "Rebuild what is missing or bad",
		Long: `Find what is missing or known to be bad, rebuild it, move data to match the
policies, and bring the mirrors level. Exit 3 if anything stays degraded or lost.`,
		Example: `  p2cstore backend reset usb && p2cstore repair`,
		Args:    arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			report, err := ask(ctx, a, needStore, (*api.Client).Repair)
			if err != nil {
				return err
			}
			degraded := report.Segments.Degraded > 0 || report.Segments.Lost > 0 || len(report.Problems) > 0
			return degradedIf(degraded, ui.Show(&a.console, report, func(t *ui.Text) {
				t.Row("Rebuilt", fmt.Sprint(report.Rebuilt))
				t.Row("Recoded", fmt.Sprint(report.Recoded))
				t.Row("Moved", fmt.Sprint(report.Moved))
				t.Row("Log blobs copied", fmt.Sprint(report.LogBlobsCopied))
				t.Row("Segments", health(report.Segments))
				printEach(t, "Problem", report.Problems)
				if degraded {
					t.Line("Not everything is whole. `p2cstore status` shows the backends, and names what is lost.")
				}
			}))
		}),
	}
}

func (a *app) gc() *cobra.Command {
	command := &cobra.Command{
		Use:   "gc",
		Short: "Free the space of deleted and expired data",
		Long: `Free the space of data that has been deleted, overwritten or expired for longer
than the grace period. Exit 3 if something could not be collected.`,
		Example: `  p2cstore gc --dry-run
  p2cstore gc --grace 0`,
		Args: arguments(0, 0),
	}
	var request api.CollectRequest
	grace := flag(command, "grace", config.ParseDuration, "keep unreferenced data for this `DURATION` (default: as configured, or 24h)")
	command.Flags().BoolVar(&request.DryRun, "dry-run", false, "only say what would be freed")
	command.Flags().BoolVar(&request.DiscardForks, "discard-forks", false, "also delete, for good, the forks of the log that status reports")
	command.RunE = a.run(func(ctx context.Context, _ []string) error {
		request.Grace = grace.pointer()
		report, err := ask(ctx, a, needStore, func(client *api.Client, ctx context.Context) (safe.CollectReport, error) {
			return client.Collect(ctx, request)
		})
		if err != nil {
			return err
		}
		return degradedIf(len(report.Problems) > 0, ui.Show(&a.console, report, func(t *ui.Text) {
			freed := "Freed"
			if request.DryRun {
				freed = "Would free"
			}
			t.Row(freed, fmt.Sprintf("%s in %s and %s", ui.Size(report.FreedBytes), ui.Count(report.Segments, "segment"), ui.Count(report.Orphans, "orphan")))
			t.Row("Within the grace period", ui.Size(report.WaitingBytes))
			t.Row("Expired files", fmt.Sprint(report.Expired))
			t.Row("Abandoned uploads", fmt.Sprint(report.AbandonedUploads))
			t.Row("Compacted segments", fmt.Sprint(report.Compacted))
			printEach(t, "Problem", report.Problems)
		}))
	})
	return command
}

func (a *app) policy() *cobra.Command {
	command := &cobra.Command{
		Use:     "explain SAFE/NAME",
		Short:   "Show how a file would be stored, and at what cost",
		Example: `  p2cstore policy explain certs/2026/a.pem --size 10GB`,
		Args:    arguments(1, 1),
	}
	size := flag(command, "size", config.ParseSize, "the file's `SIZE` (default: that of the stored file, or 0)")
	command.RunE = a.run(func(ctx context.Context, args []string) error {
		safeName, name := splitPath(args[0])
		bytes := int64(-1)
		size.applyTo(&bytes)
		plan, err := ask(ctx, a, needConfigured, func(client *api.Client, ctx context.Context) (api.Explanation, error) {
			return client.Explain(ctx, safeName, name, bytes)
		})
		if err != nil {
			return err
		}
		return ui.Show(&a.console, plan, func(t *ui.Text) {
			t.Row("Policy", plan.Policy)
			for _, layout := range plan.Layouts {
				t.Row("Layout", fmt.Sprintf("%s on %s: %s", layout.Code, layout.On, strings.Join(layout.Backends, ", ")))
			}
			for _, reason := range plan.LeftOut {
				t.Row("Left out", reason)
			}
			t.Row("Redundancy", survives(plan.Tolerance))
			printLoss(t, plan.Loss)
			t.Row("Writes", fmt.Sprintf("%s; they need a tolerance of %d", choose(plan.Writable, "accepted", "refused"), plan.MinTolerance))
			t.Row("Space", fmt.Sprintf("%.2f times the size", plan.Overhead))
			t.Row("Monthly cost", fmt.Sprintf(choose(plan.MonthlyCost > 0 && plan.MonthlyCost < 0.1, "%.6f", "%.2f"), plan.MonthlyCost))
			if plan.Problem != "" {
				t.Row("Problem", plan.Problem)
			}
		})
	})
	return family("policy", "Explain the policies", command)
}

func choose(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}

func (a *app) backend() *cobra.Command {
	ls := &cobra.Command{
		Use: "ls", Short: "List the backends", Example: "  p2cstore backend ls", Args: arguments(0, 0),
		RunE: a.run(func(ctx context.Context, _ []string) error {
			status, err := ask(ctx, a, needConfigured, (*api.Client).Status)
			if err != nil {
				return err
			}
			return ui.Show(&a.console, status.Backends, func(t *ui.Text) {
				printBackends(t, status.Backends)
				printEach(t, "Problem", backendProblems(status.Backends))
			})
		}),
	}
	return family("backend", "List, check, reset and drain backends", ls,
		a.namedAction("backend check", "Put, get, list and delete a test blob", needConfigured,
			(*api.Client).CheckBackend, "%s works: a test blob was put, read, listed and deleted."),
		a.namedAction("backend reset", "Accept a backend that was emptied, replaced or drained", needStore,
			(*api.Client).ResetBackend, "%s is accepted. `p2cstore repair` fills it again."),
		a.namedAction("backend drain", "Move everything off a backend, or give up a dead one", needStore,
			(*api.Client).DrainBackend, "%s is drained. It can be taken away, and out of the config file if it is there."),
	)
}

// namedAction returns a subcommand that does one thing to one name.
func (a *app) namedAction(path, short string, needs need, act func(*api.Client, context.Context, string) error, done string) *cobra.Command {
	type result struct {
		Name string `json:"name"`
		OK   bool   `json:"ok"`
	}
	_, verb, _ := strings.Cut(path, " ")
	return &cobra.Command{
		Use: verb + " NAME", Short: short, Example: "  p2cstore " + path + " backup", Args: arguments(1, 1),
		RunE: a.run(func(ctx context.Context, args []string) error {
			if err := a.connect(ctx, needs, func(client *api.Client) error { return act(client, ctx, args[0]) }); err != nil {
				return err
			}
			return ui.Show(&a.console, result{args[0], true}, func(t *ui.Text) { t.Line(done, args[0]) })
		}),
	}
}
