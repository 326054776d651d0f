package cli

import (
	"context"
	"fmt"
	"slices"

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
